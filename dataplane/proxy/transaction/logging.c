#include "dataplane/proxy/transaction/logging.h"

#include "cache/rules/stored_head.h"

void log_head(struct transaction *transaction, struct text head) {
    struct log_state *log = &transaction->log;
    struct builder type = BUILDER_ON(log->type);
    put(&type, text_first(stored_type(head), type.capacity));
    log->status = stored_status(head);
    log->type_len = (uint8_t)type.len;
}

/* The URL is the one that was asked for, and not its key's. */
static void write_entry(struct proxy *proxy, struct access *access, const struct http_request *http,
                        bool has_url, struct text type) {
    struct builder target = BUILDER_ON(proxy->url_room);
    const struct url *url = &http->url;
    if (has_url && http->method == METHOD_CONNECT)
        put_format(&target, "%.*s:%u", TEXT_ARGS(url->authority.host), url->authority.port);
    else if (has_url)
        put_url(&target, url);
    struct text said[SAID_COUNT] = {
        [SAID_METHOD] = http->method_name, [SAID_URL] = built(&target), [SAID_TYPE] = type};
    if (proxy->settings->log.format != LOG_SQUID) {
        said[SAID_REFERER] = field_named(http->fields->lines, TEXT("Referer"));
        said[SAID_AGENT] = field_named(http->fields->lines, TEXT("User-Agent"));
    }
    access->ended = proxy->loop->wall;
    access->minor_version = http->version;
    proxy->stats->log_dropped += !log_ring_write(&proxy->store->area->log_ring, access, said);
}

void log_transaction(struct transaction *transaction, bool is_whole) {
    const struct log_state *log = &transaction->log;
    const struct http_request *http = &transaction->request->http;
    struct stream_progress sent = transaction->stream->ops->progress(transaction->stream);
    struct access access = {
        .bytes = sent.bytes,
        .body_bytes = excess(sent.bytes, sent.head_bytes),
        .client = transaction->client,
        .elapsed_ms = (uint32_t)min_of((transaction->proxy->loop->now - http->began) / MILLISECOND,
                                       UINT32_MAX),
        .status = log->status,
        .result = log->result,
        .aborted = !is_whole,
    };
    if (transaction->fetch != NULL) {
        access.origin = fetch_result(transaction->fetch)->server;
        access.hop = fetch_result(transaction->fetch)->hop;
    }
    /* A client that was sent no head, as on an sni listener, was sent no type either. */
    write_entry(transaction->proxy, &access, http, log->has_url,
                (struct text){log->type, sent.head_bytes > 0 ? log->type_len : 0});
}

void log_plain_hit(struct proxy *proxy, const struct session *session,
                   const struct http_request *http, const struct object *object,
                   size_t head_bytes) {
    uint64_t body_bytes = http->method == METHOD_HEAD ? 0 : object->record.length;
    struct access access = {.bytes = head_bytes + body_bytes,
                            .body_bytes = body_bytes,
                            .client = session->ops->ends(session).client->address,
                            .status = object->status,
                            .result = RESULT_HIT};
    write_entry(proxy, &access, http, true, stored_type(object_head(object)));
}
