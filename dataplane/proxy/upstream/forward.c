#include "dataplane/proxy/upstream/forward.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/hop/cut_through.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/hop/to_peer.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/services/tunnel.h"
#include "dataplane/proxy/upstream/answer.h"

#define INTERIM_MAX 16

enum step forward(struct request *request, const char *reason) {
    struct proxy *proxy = request->proxy;
    if (is_only_if_cached(&request->asked.head))
        return refuse(request, 504, "only-if-cached was asked, and no fresh copy is stored");
    if (buffers_low(proxy->tcp->buffers)) /* what is left is for hits, and for work in hand */
        return refuse(request, 503, "workers.buffers is nearly used up");
    request->client->conn->awaits_us = client_awaits_us(request); /* dialling may evict */
    request->forwarded = reason;
    request->account.result = request->purpose == PURPOSE_TUNNEL ? RESULT_TUNNEL : RESULT_MISS;
    proxy->stats->cache_miss += request->purpose == PURPOSE_FETCH;
    return go(request, REQUEST_ROUTE);
}

enum step ask_again_plainly(struct request *request) {
    struct proxy *proxy = request->proxy;
    upstream_release(&request->upstream, &proxy->origins);
    reader_close(proxy->view, &request->reader);
    proxy->stats->cache_miss += request->purpose != PURPOSE_FETCH;
    request->purpose = PURPOSE_FETCH;
    request->asks_range = request->origin_ranged = false;
    return go(request, is_sibling(request->routing.hop) ? REQUEST_ROUTE : REQUEST_CONNECT);
}

static void put_request_line(struct builder *out, const struct request *request) {
    put(out, is_background(request) ? TEXT("GET") : head_method(&request->asked.head));
    put(out, TEXT(" "));
    struct text path = request->url.path;
    bool whole_server = request->asked.head.method == METHOD_OPTIONS &&
                        (path.len == 0 || text_equal(path, TEXT("*")));
    if (!is_direct(request)) {
        put(out, TEXT(HTTP_SCHEME));
        put_authority(out, &request->url.authority);
    }
    if (!whole_server)
        put_path(out, path);
    else if (is_direct(request))
        put(out, TEXT("*"));
    /* The origin is told the name that the key was made from, and no other. */
    put(out, TEXT(" HTTP/1.1\r\nHost: "));
    put_authority(out, &request->url.authority);
    put(out, TEXT("\r\n"));
}

static void put_connect(struct builder *out, const struct request *request) {
    const struct authority *to = &request->url.authority;
    put_format(out, "CONNECT %.*s:%u HTTP/1.1\r\nHost: %.*s:%u\r\n", TEXT_ARGS(to->host), to->port,
               TEXT_ARGS(to->host), to->port);
    put_fields(out, &request->asked.head.fields, ~FIELD_BIT(VIA));
    put_via(out, request->proxy, 1);
}

void put_request(struct builder *out, const struct request *request) {
    const struct head *head = &request->asked.head;
    field_set omit = FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH);
    put_request_line(out, request);
    if (request->purpose != PURPOSE_FETCH ||
        is_sibling(request->routing.hop)) /* we want its copy */
        omit |= CACHE_CONDITIONS;
    if (request->purpose >= PURPOSE_RESUME || is_background(request))
        omit |= FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE);
    if (request->asks_range) {
        omit |= FIELD_BIT(RANGE);
        put_range_field(out, request->wanted);
    }
    if (wants_upgrade(head))
        put_upgrade(out, head);
    if (request->purpose == PURPOSE_VALIDATE) {
        struct fields stored;
        fields_of_head(&stored, object_head(request->reader.object));
        put_conditions(out, &stored);
    }
    uint64_t hops;
    if (hops_left(head, &hops)) {
        omit |= FIELD_BIT(MAX_FORWARDS);
        put_format(out, "Max-Forwards: %u\r\n", (unsigned)min_of(hops - 1, INT32_MAX));
    }
    put_fields(out, &head->fields, omit | (head->minor_version == 0 ? FIELD_BIT(EXPECT) : 0));
    put_via(out, request->proxy, head->minor_version);
    if (head->body.framing == FRAMING_LENGTH)
        put_length(out, head->body.left);
    else if (head->body.framing == FRAMING_CHUNKED)
        put_open_framing(out, head);
}

enum step send_request(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn *conn = request->upstream.conn;
    request->account.origin = conn->remote.address;
    request->account.hop = request->upstream.hop = request->routing.hop;
    if (request->purpose == PURPOSE_TUNNEL && is_direct(request))
        return begin_tunnel(request);
    request->interim_count = 0;
    struct builder out = BUILDER_ON(proxy->head_room);
    (request->purpose == PURPOSE_TUNNEL ? put_connect : put_request)(&out, request);
    if (!is_direct(request))
        put_peer_fields(&out, request);
    put(&out, TEXT("\r\n"));
    ASSERT(!out.overflowed);
    if (!tcp_write(conn, built(&out)))
        return refuse(request, 503, OUT_OF_BUFFERS);
    proxy->stats->origin_requests += is_direct(request);
    request->requested = proxy->loop->wall;
    request->purges = load_acquire(store_purge_count(proxy->view, &request->key));
    head_reset(&request->answer, &proxy->head_buffers, HEAD_RESPONSE);
    return go(request, REQUEST_AWAIT_HEAD);
}

enum pump upload(struct request *request) {
    struct body *body = &request->asked.head.body;
    if (request->uploaded)
        return PUMP_DONE;
    if (request->upstream.conn->error != TCP_OK)
        return PUMP_NEEDS_ROOM;
    uint64_t moved = 0;
    enum pump result =
        body_pump(body, request->client->conn, request->upstream.conn, body->framing, &moved);
    request->uploaded = result == PUMP_DONE;
    if (moved > 0)
        request->since = request->proxy->loop->now;
    return result;
}

/* False if there have been too many, or it could not be queued. */
static bool relay_interim(struct request *request) {
    struct proxy *proxy = request->proxy;
    const struct head *interim = &request->answer.head;
    struct builder out = BUILDER_ON(proxy->head_room);
    if (request->asked.head.minor_version == 1 && !request->responding &&
        !is_sibling(request->routing.hop)) {
        put_status_line(&out, interim);
        put_fields(&out, &interim->fields, FIELD_BIT(CONTENT_LENGTH));
        put_via(&out, proxy, interim->minor_version);
        put(&out, TEXT("\r\n"));
    }
    head_reset(&request->answer, &proxy->head_buffers, HEAD_RESPONSE);
    return ++request->interim_count <= INTERIM_MAX && tcp_write(request->client->conn, built(&out));
}

static enum step on_origin_gone(struct request *request) {
    bool silent = request->answer.len == 0 && request->interim_count == 0;
    if (request->upstream.conn->error == TCP_TIMED_OUT)
        return refuse(request, 504, "the origin stopped taking the request");
    if (!silent || !request->reused || !may_send_twice(request))
        return refuse(request, 502, "the origin closed the connection without a whole header");
    /* It closed an idle connection just as we used it. */
    upstream_release(&request->upstream, &request->proxy->origins);
    request->proxy->stats->origin_retries += is_direct(request);
    end_race(request);
    request->retried = true;
    return go(request, REQUEST_CONNECT);
}

static enum step await_more_answer(struct request *request, enum pump uploading, tick_t race_at) {
    const struct settings *settings = request->proxy->settings;
    if (tcp_drained(request->upstream.conn))
        return on_origin_gone(request);
    bool for_client =
        uploading == PUMP_NEEDS_INPUT &&
        (request->interim_count > 0 || !fields_have(&request->asked.head.fields, FIELD_EXPECT));
    tick_t limit = for_client ? settings->timeouts.stall : patience_of(request);
    if (!has_waited(request, limit))
        return uploading == PUMP_NEEDS_BUFFERS ? poll_later(request)
                                               : park(request, min_of(limit, race_at));
    return for_client ? refuse(request, 408, "the body stalled for longer than timeouts.stall")
                      : refuse(request, 504, "the origin did not answer within timeouts.response");
}

enum step refuse_answer(struct request *request, const char *fault) {
    char room[256];
    struct builder why = BUILDER_ON(room);
    put_format(&why, "in the origin's response, %s", fault);
    request->proxy->stats->origin_malformed += is_direct(request);
    return refuse(request, 502, room);
}

enum step on_await_head(struct request *request) {
    const struct head *answer = &request->answer.head;
    enum pump uploading = request->purpose == PURPOSE_TUNNEL ? PUMP_DONE : upload(request);
    if (uploading == PUMP_MALFORMED)
        return refuse(request, 400, "a chunk of the body is malformed");
    if (uploading == PUMP_CUT)
        return refuse(request, 400, "the request ended inside its body");

    tick_t race_at = request->routing.hop == HOP_PARENT ? run_race(request) : UINT64_MAX;
    switch (head_receive(&request->answer, &request->proxy->head_buffers, request->upstream.conn)) {
    case PARSE_MORE:
        return await_more_answer(request, uploading, race_at);
    case PARSE_REFUSED:
        return answer->refusal.status == 503 ? refuse(request, 503, answer->refusal.why)
                                             : refuse_answer(request, answer->refusal.why);
    case PARSE_DONE:
        break;
    }
    if (answer->status == 101)
        return wants_upgrade(&request->asked.head)
                   ? begin_tunnel(request)
                   : refuse_answer(request, "protocols are switched unasked");
    if (answer->status >= 200)
        return on_answer(request);
    return relay_interim(request) ? STEP_AGAIN
                                  : refuse_answer(request, "there are too many interim responses");
}
