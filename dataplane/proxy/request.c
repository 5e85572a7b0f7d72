#include "cache/rules/validation.h"
#include "dataplane/proxy/filler.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/steps.h"

#define POLL_MAX (16 * MILLISECOND)

/* Whether the next move is ours or the origin's, so that the client is not to blame for the wait.
 */
static bool client_awaits_us(const struct request *request) {
    const struct tcp_conn *conn = request->client->conn;
    return request->state != REQUEST_READ_HEAD && conn->outgoing.bytes == 0 &&
           (body_ended(&request->asked.head.body) || conn->incoming.bytes > 0);
}

enum step park(struct request *request, tick_t limit) {
    struct tcp_conn *conn = request->client->conn;
    conn->awaits_us = client_awaits_us(request);
    if (request->state == REQUEST_READ_HEAD || !body_ended(&request->asked.head.body))
        tcp_expect_more(conn);
    timer_set(request->proxy->loop, &request->client->timed.timer,
              limit != 0 ? request->since + limit : 0);
    return STEP_STOP;
}

enum step poll_later(struct request *request) {
    tick_t waited = request->proxy->loop->now - request->since;
    return park(request, waited + clamp(waited / 4, MILLISECOND, POLL_MAX));
}

static enum step end(struct request *request, enum sequel sequel) {
    struct proxy *proxy = request->proxy;
    struct client *client = request->client;
    if (request->filler != NULL)
        request->filler->starter = NULL;
    reader_close(proxy->view, &request->reader);
    resolver_cancel(&request->name);
    end_attempts(request);
    upstream_release(&request->upstream, &proxy->origins);
    head_reset(&request->asked, &proxy->head_buffers, HEAD_REQUEST);
    head_reset(&request->answer, &proxy->head_buffers, HEAD_RESPONSE);
    pool_give(&proxy->requests, request);
    client->request = NULL;
    client->conn->awaits_us = false;
    client_continue(client, sequel);
    return STEP_STOP;
}

enum step complete(struct request *request) {
    return end(request, request->keep_alive ? SEQUEL_KEEP : SEQUEL_CLOSE);
}

/* What is left unread of a body would be taken for the next request. */
static void settle_keep_alive(struct request *request) {
    request->keep_alive &=
        body_ended(&request->asked.head.body) && request->framing != FRAMING_CLOSE;
}

static void put_parameters(struct builder *out, const struct request *request,
                           const char *details) {
    if (request->forwarded != NULL) {
        put(out, TEXT("fwd="));
        put(out, text_of(request->forwarded));
        put(out, details[0] != '\0' ? TEXT("; ") : TEXT(""));
    }
    put(out, text_of(details));
}

bool send_head(struct request *request, struct builder *out, const char *details) {
    char room[96];
    struct builder parameters = BUILDER_ON(room);
    put_parameters(&parameters, request, details);
    settle_keep_alive(request);
    put_ending(out, request->proxy, built(&parameters), &request->asked.head, request->keep_alive);
    ASSERT(!out->overflowed);
    request->responding = tcp_write(request->client->conn, built(out));
    return request->responding;
}

static void count_refusal(struct stats *stats, uint16_t status) {
    stats->refused_malformed += status == 400 || status == 414 || status == 431 || status == 505;
    stats->refused_access += status == 403;
    stats->refused_slow += status == 408;
    stats->refused_unsupported += status == 501;
    stats->refused_overload += status == 503;
    stats->refused_loop += status == 508;
    stats->gateway_errors += status == 502;
    stats->gateway_timeouts += status == 504;
}

enum step refuse(struct request *request, uint16_t status, const char *why) {
    struct proxy *proxy = request->proxy;
    if (request->responding) {
        /* A length or a missing last chunk shows the cut. Where a close is the end, only a reset
         * does. */
        proxy->stats->responses_cut++;
        return end(request, request->framing == FRAMING_CLOSE ? SEQUEL_RESET : SEQUEL_CLOSE);
    }
    count_refusal(proxy->stats, status);
    request->framing = FRAMING_LENGTH;
    request->keep_alive &= status != 400 && status != 503;
    settle_keep_alive(request);
    char room[96];
    struct builder parameters = BUILDER_ON(room), out = BUILDER_ON(proxy->head_room);
    put_parameters(&parameters, request, "detail=generated");
    put_own_response(&out, proxy, (struct refusal){status, why}, built(&parameters),
                     &request->asked.head, request->keep_alive);
    return tcp_write(request->client->conn, built(&out)) ? complete(request)
                                                         : end(request, SEQUEL_RESET);
}

struct text request_url(struct request *request) {
    struct builder url = BUILDER_ON(request->proxy->url_room);
    put_url(&url, &request->url);
    return built(&url);
}

static enum step await_more_head(struct request *request) {
    const struct kept_head *asked = &request->asked;
    tick_t limit = request->proxy->settings->timeouts.request_head;
    bool only_blank_lines = asked->head.fields_at == 0 && asked->head.len == asked->len;
    if (only_blank_lines && (tcp_drained(request->client->conn) || has_waited(request, limit)))
        return end(request, SEQUEL_CLOSE);
    if (tcp_drained(request->client->conn))
        return refuse(request, 400, "the request ended inside its header");
    if (has_waited(request, limit))
        return refuse(request, 408, "the header took longer than timeouts.request_head");
    return park(request, limit);
}

static enum step on_read_head(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct client *client = request->client;
    const struct head *head = &request->asked.head;
    if (client->listener == NULL)
        return end(request, SEQUEL_CLOSE);
    if (!client->permitted) { /* before its header can take up a buffer */
        proxy->stats->requests++;
        return refuse(request, 403, "your address is not in access.clients");
    }
    enum parse result = head_receive(&request->asked, &proxy->head_buffers, client->conn);
    if (result == PARSE_MORE)
        return await_more_head(request);
    proxy->stats->requests++;
    if (result == PARSE_REFUSED)
        return refuse(request, head->refusal.status, head->refusal.why);

    request->listener = *client->listener;
    request->keep_alive = head->keep_alive;
    request->has_body = !body_ended(&head->body);
    struct refusal refusal = admit_request(client, head, request->listener.origin, &request->url);
    if (refusal.status != 0) {
        request->keep_alive = false;
        return refuse(request, refusal.status, refusal.why);
    }
    return go(request, REQUEST_LOOKUP);
}

static enum step forward(struct request *request, const char *reason) {
    struct directives wanted = directives_of(&request->asked.head.fields);
    if (says(&wanted, CC_ONLY_IF_CACHED))
        return refuse(request, 504, "only-if-cached was asked, and no fresh copy is stored");
    if (buffers_low(
            request->proxy->tcp->buffers)) /* what is left is for hits, and for work in hand */
        return refuse(request, 503, "workers.buffers is nearly used up");
    request->client->conn->awaits_us = client_awaits_us(request); /* dialling may evict */
    request->forwarded = reason;
    request->proxy->stats->cache_miss += request->purpose == PURPOSE_FETCH;
    return go(request, REQUEST_RESOLVE);
}

static enum step deliver_hit(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    bool filling = load_acquire(&object->record.state) == RECORD_FILLING;
    proxy->stats->cache_hit += !filling;
    proxy->stats->fill_joined += filling;
    request->from_cache = true;
    request->forwarded = filling ? "uri-miss" : NULL;
    struct builder out = BUILDER_ON(proxy->head_room);
    put(&out, object_head(object));
    return begin_delivery(request, &out, object->head_has_length,
                          age_at(&object->freshness, proxy->loop->wall),
                          filling ? "collapsed" : "hit");
}

static bool can_validate(const struct request *request, const struct object *object) {
    struct fields stored;
    fields_of_head(&stored, object_head(object));
    return has_validator(&stored) && load_acquire(&object->record.state) == RECORD_COMPLETE &&
           request->asked.head.method == METHOD_GET;
}

static enum step on_lookup(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *head = &request->asked.head;
    if (!request_is_cacheable(head))
        return forward(request, head->method <= METHOD_HEAD ? "bypass" : "method");

    struct text url = request_url(request);
    if (!request->has_key)
        request->key = key_of_url(url);
    struct directives wanted = directives_of(&head->fields);
    struct match match =
        find_match(proxy->view, store_search(proxy->view, &request->key, url),
                   request->listener.realm, &head->fields, &wanted, proxy->loop->wall);
    if (match.object == NULL || fill_has_gone_quiet(match.object, proxy->loop->wall))
        return forward(request, match.other_variant ? "vary-miss" : "uri-miss");
    if (match.reuse == REUSE_FRESH)
        return reader_open(proxy->view, &request->reader, match.object) ? deliver_hit(request)
                                                                        : forward(request, "miss");
    if (match.reuse != REUSE_NEVER && can_validate(request, match.object) &&
        reader_open(proxy->view, &request->reader, match.object))
        request->purpose = PURPOSE_VALIDATE;
    return forward(request, match.reuse == REUSE_STALE ? "stale" : "request");
}

static step_fn *const steps[REQUEST_STATE_COUNT] = {
    [REQUEST_READ_HEAD] = on_read_head,   [REQUEST_LOOKUP] = on_lookup,
    [REQUEST_RESOLVE] = on_resolve,       [REQUEST_CONNECT] = on_connect,
    [REQUEST_AWAIT_OPEN] = on_await_open, [REQUEST_AWAIT_HEAD] = on_await_head,
    [REQUEST_AWAIT_BODY] = on_await_body, [REQUEST_STORE] = on_store,
    [REQUEST_CATCH_UP] = on_catch_up,     [REQUEST_DELIVER] = on_deliver,
    [REQUEST_RELAY] = on_relay,
};

void request_run(struct request *request) {
    if (request->client->conn->error != TCP_OK) {
        request->proxy->stats->clients_gone++;
        end(request, SEQUEL_RESET);
        return;
    }
    while (steps[request->state](request) == STEP_AGAIN)
        continue;
}

void request_begin(struct client *client, const struct key *key) {
    struct proxy *proxy = client->proxy;
    struct request *request = pool_take(&proxy->requests);
    ASSERT(request != NULL); /* there is one for every client */
    *request = (struct request){.proxy = proxy, .client = client, .has_key = key != NULL};
    if (key != NULL)
        request->key = *key;
    head_start(&request->asked.head, HEAD_REQUEST);
    head_start(&request->answer.head, HEAD_RESPONSE);
    client->request = request;
    go(request, REQUEST_READ_HEAD);
    request_run(request);
}
