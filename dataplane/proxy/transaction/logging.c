#include "dataplane/proxy/transaction/logging.h"

#include "cache/rules/stored_head.h"

void log_head(struct transaction *transaction, struct text head) {
    struct log_state *log = &transaction->log;
    struct builder type = BUILDER_ON(log->type);
    if (is_logging(transaction->proxy))
        put(&type, text_first(stored_type(head), type.capacity));
    log->status = stored_status(head);
    log->type_len = (uint8_t)type.len;
}

/* The URL is the one that was asked for, and not its key's. */
static void write_entry(struct transactions *all, struct access *access,
                        const struct http_request *http, const struct site *site, bool has_url,
                        struct text type) {
    struct proxy *proxy = all->proxy;
    struct builder target = BUILDER_ON(proxy->url_room);
    const struct url *url = &http->url;
    if (has_url && http->method == METHOD_CONNECT)
        put_format(&target, "%.*s:%u", TEXT_ARGS(url->authority.host), url->authority.port);
    else if (has_url)
        put_url(&target, url);
    struct text said[SAID_COUNT] = {
        [SAID_METHOD] = http->method_name, [SAID_URL] = built(&target), [SAID_TYPE] = type};
    if (site != NULL)
        said[SAID_SITE] = site_name(site);
    if (proxy->settings->log.format != LOG_SQUID || proxy->settings->log.pattern[0] != '\0') {
        said[SAID_REFERER] = field_named(http->fields->lines, TEXT("Referer"));
        said[SAID_AGENT] = field_named(http->fields->lines, TEXT("User-Agent"));
    }
    access->ended = proxy->loop->wall;
    access->version = http->version == HTTP_2 ? 20 : 10 + http->version;
    if (likely(!log_is_behind(&all->log_space))) {
        proxy->stats->log_dropped += !log_ring_write(all->log_space.ring, access, said);
        return;
    }
    struct tenants *tenants = &proxy->ledger->tenants;
    struct payer payer = {{tenant_of_client(tenants, &access->client),
                           has_url ? origin_tenant(tenants, site, url) : NULL}};
    proxy->stats->log_dropped += !log_space_write(&all->log_space, payer, access, said);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        tenant_release(tenants, payer.on[side]);
}

static bool is_hit(enum cache_result result) {
    return result >= RESULT_HIT && result <= RESULT_STALE_HIT;
}

/* What a peer takes is counted at that peer, when it sends it on. */
static void account_transaction(const struct transaction *transaction, uint64_t most_bytes) {
    const struct site *site = transaction->request->site;
    struct transport transport = transaction->transport;
    if (site == NULL || transaction->response.echoes_namespace)
        return;
    struct account *account = account_of(transaction->proxy, site);
    uint64_t body_bytes = min_of(transaction->response.body_bytes, most_bytes);
    account_request(account, transaction->log.status, is_hit(transaction->log.result), body_bytes);
    if (transport_exists(transport))
        account_line(account, transport_rtt(transport)->smoothed, transport_goodput(transport),
                     body_bytes);
}

static void describe_line(struct access *access, struct transport transport) {
    if (!transport_exists(transport))
        return;
    access->rtt = transport_rtt(transport)->smoothed;
    access->goodput = transport_goodput(transport);
}

void log_transaction(struct transaction *transaction, bool is_whole) {
    const struct log_state *log = &transaction->log;
    const struct http_request *http = &transaction->request->http;
    struct stream_progress sent = transaction->stream->ops->progress(transaction->stream);
    account_transaction(transaction, excess(sent.bytes, sent.head_bytes));
    if (!is_logging(transaction->proxy))
        return;
    struct access access = {
        .bytes = sent.bytes,
        .body_bytes = excess(sent.bytes, sent.head_bytes),
        .client = transaction->request->client,
        .elapsed_ms = (uint32_t)min_of((transaction->proxy->loop->now - http->began) / MILLISECOND,
                                       UINT32_MAX),
        .status = log->status,
        .result = log->result,
        .aborted = !is_whole,
    };
    describe_line(&access, transaction->transport);
    if (transaction->fetch != NULL) {
        access.origin = fetch_result(transaction->fetch)->server;
        access.hop = fetch_result(transaction->fetch)->hop;
    }
    /* A client that was sent no head, as on an sni listener, was sent no type either. */
    write_entry(transaction->all, &access, http, transaction->request->site, log->has_url,
                (struct text){log->type, sent.head_bytes > 0 ? log->type_len : 0});
}

void log_quick_hit(struct transactions *all, const struct burst_entry *offer,
                   const struct quick_hit *hit, size_t head_bytes) {
    struct session_ends ends = offer->session->ops->ends(offer->session);
    uint64_t body_bytes = hit->body.end - hit->body.start;
    struct access access = {.bytes = head_bytes + body_bytes,
                            .body_bytes = body_bytes,
                            .client = ends.client->address,
                            .status = hit->status,
                            .result = (uint8_t)hit->result};
    describe_line(&access, ends.transport);
    write_entry(all, &access, offer->request, offer->site, true, stored_type(hit->head));
}
