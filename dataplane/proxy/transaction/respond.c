#include "dataplane/proxy/transaction/respond.h"

#include "cache/rules/stored_head.h"
#include "dataplane/proxy/common/forwarding.h"
#include "dataplane/proxy/transaction/from_peer.h"
#include "dataplane/proxy/transaction/limiting.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/prefetch.h"

static void put_cache_status(struct builder *out, const struct transaction *transaction,
                             const char *details) {
    put(out, transaction->all->cache_status);
    if (transaction->response.forwarded != NULL) {
        put(out, TEXT("fwd="));
        put(out, text_of(transaction->response.forwarded));
        put(out, details[0] != '\0' ? TEXT("; ") : TEXT(""));
    }
    put(out, text_of(details));
    put(out, TEXT("\r\n"));
}

static void put_fields_for_peer(struct builder *out, const struct transaction *transaction) {
    const struct request *request = transaction->request;
    if (transaction->response.echoes_namespace)
        put_format(out, NAMESPACE_FIELD ": %lu\r\n", request->namespace_id);
    const struct object *object = transaction->reader.object;
    if (request->pool_role != AS_CLIENTS_OWN && object != NULL &&
        !(object->freshness.flags & CONFIDENTIAL && must_withhold(transaction)))
        put_format(out, POOL_FIELD ": lifetime=%u\r\n", object->freshness.lifetime);
    routers_put_response_fields(transaction->all->routers, &request->fields, out);
}

/* A peer makes the edits itself. */
static struct text edited(const struct transaction *transaction, struct text head) {
    const struct request *request = transaction->request;
    if (request->ruling == NULL || !request->ruling->edits_response ||
        transaction->response.echoes_namespace)
        return head;
    struct builder out = BUILDER_ON(transaction->proxy->edit_room);
    put_edited_head(&out, head, response_edits(request->site, request->ruling));
    ASSERT(!out.overflowed);
    return built(&out);
}

static bool respond(struct transaction *transaction, struct reply reply) {
    reply.head = edited(transaction, reply.head);
    reply.ends_session |= !transaction->response.is_admitted;
    if (is_limited_client(transaction))
        shape_response(transaction->all, asker_of(transaction),
                       transaction->response.is_from_cache);
    transaction->request->has_begun =
        transaction->stream->ops->respond(transaction->stream, &reply);
    if (is_logging(transaction->proxy) || transaction->request->site != NULL)
        log_head(transaction, reply.head);
    return transaction->request->has_begun;
}

bool send_head(struct transaction *transaction, struct builder *out, enum body_kind body,
               const char *details) {
    struct proxy *proxy = transaction->proxy;
    if (body != BODY_TUNNEL) {
        if (unlikely(transaction->rights.is_peer))
            put_fields_for_peer(out, transaction);
        if (transaction->fetch != NULL)
            fetch_note_served(transaction->fetch);
        put_cache_status(out, transaction, details);
        histogram_add(transaction->response.forwarded != NULL ? &proxy->stats->miss_delay
                                                              : &proxy->stats->hit_delay,
                      proxy->loop->now - transaction->request->http.began);
    }
    ASSERT(!out->overflowed);
    return respond(transaction, (struct reply){.head = built(out), .body = body});
}

static void count_refusal(struct stats *stats, uint16_t status) {
    stats->refused_malformed += status == 400 || status == 414 || status == 431 || status == 505;
    stats->refused_access += status == 403;
    stats->refused_slow += status == 408;
    stats->refused_rate += status == 429;
    stats->refused_unsupported += status == 501;
    stats->refused_overload += status == 503;
    stats->refused_misdirected += status == 421;
    stats->refused_loop += status == 508;
    stats->gateway_errors += status == 502;
    stats->gateway_timeouts += status == 504;
}

static const char *reason_phrase(uint16_t status) {
    static const struct refusal phrases[] = {
        {200, "OK"},
        {301, "Moved Permanently"},
        {302, "Found"},
        {303, "See Other"},
        {307, "Temporary Redirect"},
        {308, "Permanent Redirect"},
        {400, "Bad Request"},
        {403, "Forbidden"},
        {404, "Not Found"},
        {408, "Request Timeout"},
        {414, "URI Too Long"},
        {421, "Misdirected Request"},
        {429, "Too Many Requests"},
        {431, "Request Header Fields Too Large"},
        {501, "Not Implemented"},
        {502, "Bad Gateway"},
        {503, "Service Unavailable"},
        {504, "Gateway Timeout"},
        {505, "HTTP Version Not Supported"},
        {508, "Loop Detected"},
    };
    for (size_t i = 0; i < COUNT_OF(phrases); i++)
        if (phrases[i].status == status)
            return phrases[i].why;
    return "Error";
}

static void put_location(struct builder *out, const struct request *request) {
    const struct ruling *ruling = request->ruling;
    struct text to = relative_text(&ruling->redirect.to);
    struct text path = stripped_path(ruling, request->http.url.path);
    put(out, TEXT("Location: "));
    put(out, text_first(to, to.len - (ruling->redirect.keep_path && text_end(to)[-1] == '/')));
    if (ruling->redirect.keep_path) {
        /* After a bare "/", two slashes would name a host of the client's choice. */
        while (path.len > 0 && (path.data[0] == '/' || path.data[0] == '\\'))
            path = text_after(path, 1);
        put_path(out, path);
    }
    put(out, TEXT("\r\n"));
}

static bool send_own_response(struct transaction *transaction, uint16_t status, struct text body) {
    const struct request *request = transaction->request;
    struct builder head = BUILDER_ON(transaction->proxy->head_room);
    put_status_line(&head, status, text_of(reason_phrase(status)));
    put_date_now(&head, transaction->proxy);
    put_field(&head, TEXT("Content-Type"), TEXT("text/plain"));
    put_field(&head, TEXT("Cache-Control"), TEXT("no-store"));
    if (status / 100 == 3)
        put_location(&head, request);
    if (status == 429) /* a token is never further off, as the least rate is one a second */
        put_field(&head, TEXT("Retry-After"), TEXT("1"));
    if (transaction->response.is_denied) /* RFC 9209. A child does not then go round us. */
        put_format(&head, "Proxy-Status: %.*serror=" DENIED_BY_PROXY "\r\n",
                   TEXT_ARGS(text_after(transaction->all->cache_status, strlen("Cache-Status: "))));
    put_length(&head, body.len);
    put_via(&head, request, HTTP_1_1);
    put_age(&head, 0);
    put_cache_status(&head, transaction, "detail=generated");
    transaction->response.body_bytes = body.len;
    return respond(transaction,
                   (struct reply){built(&head), BODY_SIZED, status == 400 || status == 503}) &&
           (request->http.method == METHOD_HEAD ||
            stream_send(transaction->stream->bodies, body, NULL));
}

enum step respond_with_text(struct transaction *transaction, uint16_t status, struct text body) {
    return transaction_end(
        transaction, send_own_response(transaction, status, body) ? STREAM_COMPLETE : STREAM_RESET);
}

enum step refuse(struct transaction *transaction, uint16_t status, const char *why) {
    struct stats *stats = transaction->proxy->stats;
    if (transaction->stream == NULL) {
        prefetch_fail(transaction, why);
        return complete(transaction);
    }
    if (transaction->request->has_begun) {
        stats->responses_cut++;
        return transaction_end(transaction, STREAM_CUT);
    }
    count_refusal(stats, status);
    if (status == 403)
        transaction->log.result = RESULT_DENIED;
    char room[512];
    struct builder body = BUILDER_ON(room);
    put_format(&body, "%u %s from the cache %s: %s.\n", status, reason_phrase(status),
               transaction->request->settings->name, why);
    return respond_with_text(transaction, status, built(&body));
}

enum step refuse_broken_body(struct transaction *transaction) {
    if (transaction->claim.slot != NULL) /* for `umbelctl explain` */
        claim_settle(&transaction->claim, VERDICT_FAILED, false, transaction->proxy->loop->now);
    return refuse(transaction, 502, BROKEN_BODY);
}
