/* Asking the origin: from its name to the head of its answer. */
#include "cache/rules/validation.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/steps.h"

/* With other addresses left to try, a silent one gets no longer than this. */
#define FALLBACK_AFTER (2 * SECOND)
/* A request that cannot be sent twice takes no connection that the origin may be about to close. */
#define IDLE_MAX_WITHOUT_RETRY (500 * MILLISECOND)
#define INTERIM_MAX 16

static bool may_contact(const struct request *request, const struct address *address) {
    const struct proxy *proxy = request->proxy;
    return request->listener.mode == MODE_REVERSE ||
           prefix_list_contains(&proxy->settings->access.origins, address) ||
           (address_is_public(address) && !net_has(proxy->tcp->net, address));
}

static enum step screen_addresses(struct request *request) {
    struct address_list *addresses = &request->name.addresses;
    if (addresses->count == 0)
        return refuse(request, 502, "the origin's name could not be resolved");
    uint32_t kept = 0;
    for (uint32_t i = 0; i < addresses->count; i++)
        if (may_contact(request, &addresses->each[i]))
            addresses->each[kept++] = addresses->each[i];
    if (kept == 0)
        return refuse(request, 403, "the origin's address is not public, nor in access.origins");
    addresses->count = kept;
    request->next_address = 0;
    return go(request, REQUEST_CONNECT);
}

/* RFC 9110, 7.6.2. */
static bool hops_left(const struct head *head, uint64_t *hops) {
    return (head->method == METHOD_OPTIONS || head->method == METHOD_TRACE) &&
           text_to_number(field_value(&head->fields, FIELD_MAX_FORWARDS), hops);
}

enum step on_resolve(struct request *request) {
    struct proxy *proxy = request->proxy;
    uint64_t hops;
    if (hops_left(&request->asked.head, &hops) && hops == 0)
        return refuse(request, request->asked.head.method == METHOD_OPTIONS ? 200 : 501,
                      "Max-Forwards is 0, so the request went no further");
    struct authority origin = request->url.authority;
    if (request->listener.mode == MODE_REVERSE)
        authority_parse(text_of(request->listener.origin), &origin);
    request->origin_port = origin.port;

    struct text host = authority_bare_host(&origin);
    if (address_parse(host, &request->name.addresses.each[0])) {
        request->name.addresses.count = 1;
    } else if (!resolver_find(&proxy->resolver, &request->name, host, request_task(request))) {
        tick_t limit = proxy->settings->timeouts.dns, waited = proxy->loop->now - request->since;
        if (waited >= limit)
            return refuse(request, 504, "DNS gave no answer within timeouts.dns");
        return park(request, min_of(waited + RESOLVER_ASK_AGAIN, limit));
    }
    return screen_addresses(request);
}

static bool may_send_twice(const struct request *request) {
    return request->asked.head.method <= METHOD_DELETE && !request->has_body;
}

static enum step try_next_address(struct request *request, enum tcp_error error) {
    upstream_release(&request->upstream, &request->proxy->origins);
    request->proxy->stats->origin_connect_failures++;
    if (++request->next_address < request->name.addresses.count)
        return go(request, REQUEST_CONNECT);
    switch (error) {
    case TCP_TIMED_OUT:
        return refuse(request, 504, "the origin did not accept within timeouts.connect");
    case TCP_NO_ROOM:
        return refuse(request, 503, "there is no room for another connection");
    case TCP_UNREACHABLE:
        return refuse(request, 502, "there is no route to the origin, or its next hop is silent");
    default:
        return refuse(request, 502, "the origin refused the connection");
    }
}

enum step on_connect(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct endpoint origin = {request->name.addresses.each[request->next_address],
                              request->origin_port};
    if (net_has(proxy->tcp->net, &origin.address))
        return listener_on(proxy->settings, origin.port) != NULL
                   ? refuse(request, 508, "forwarding loop: the origin is this cache")
                   : try_next_address(request, TCP_REFUSED);

    tick_t idle_max = may_send_twice(request) ? UINT64_MAX : IDLE_MAX_WITHOUT_RETRY;
    struct tcp_conn *conn = origins_take(&proxy->origins, &origin, request->retried ? 0 : idle_max,
                                         request_task(request));
    request->reused = conn != NULL;
    proxy->stats->origin_reuses += request->reused;
    enum tcp_error error;
    if (conn == NULL &&
        (conn = tcp_connect(proxy->tcp, &origin, request_task(request), &error)) == NULL)
        return try_next_address(request, error);
    request->upstream = (struct upstream){.conn = conn};
    return go(request, REQUEST_AWAIT_OPEN);
}

static void put_request_line(struct builder *out, const struct request *request) {
    put(out, head_method(&request->asked.head));
    put(out, TEXT(" "));
    struct text path = request->url.path;
    if (request->asked.head.method == METHOD_OPTIONS &&
        (path.len == 0 || text_equal(path, TEXT("*"))))
        put(out, TEXT("*"));
    else
        put_path(out, path);
    /* The origin is told the name that the key was made from, and no other. */
    put(out, TEXT(" HTTP/1.1\r\nHost: "));
    put_authority(out, &request->url.authority);
    put(out, TEXT("\r\n"));
}

static void put_request(struct builder *out, const struct request *request) {
    const struct head *head = &request->asked.head;
    field_set omit = FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH);
    put_request_line(out, request);
    if (request->purpose != PURPOSE_FETCH)
        omit |= CACHE_CONDITIONS;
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
    put(out, TEXT("\r\n"));
}

/* Nothing is sent until the connection is open, so that another address can still be tried. */
enum step on_await_open(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn *conn = request->upstream.conn;
    tick_t limit = proxy->settings->timeouts.connect;
    if (request->next_address + 1 < request->name.addresses.count)
        limit = min_of(limit, FALLBACK_AFTER);
    if (conn->error != TCP_OK)
        return try_next_address(request, conn->error);
    if (conn->state != TCP_OPEN)
        return has_waited(request, limit) ? try_next_address(request, TCP_TIMED_OUT)
                                          : park(request, limit);

    struct builder out = BUILDER_ON(proxy->head_room);
    put_request(&out, request);
    ASSERT(!out.overflowed);
    if (!tcp_write(conn, built(&out)))
        return refuse(request, 503, "workers.buffers is used up");
    proxy->stats->origin_requests++;
    request->requested = proxy->loop->wall;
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
    if (request->asked.head.minor_version == 1 && !request->responding) {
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
    request->proxy->stats->origin_retries++;
    request->retried = true;
    return go(request, REQUEST_CONNECT);
}

static enum step await_more_answer(struct request *request, enum pump uploading) {
    const struct settings *settings = request->proxy->settings;
    if (tcp_drained(request->upstream.conn))
        return on_origin_gone(request);
    bool for_client =
        uploading == PUMP_NEEDS_INPUT &&
        (request->interim_count > 0 || !fields_have(&request->asked.head.fields, FIELD_EXPECT));
    tick_t limit = for_client ? settings->timeouts.stall : settings->timeouts.response;
    if (!has_waited(request, limit))
        return uploading == PUMP_NEEDS_BUFFERS ? poll_later(request) : park(request, limit);
    return for_client ? refuse(request, 408, "the body stalled for longer than timeouts.stall")
                      : refuse(request, 504, "the origin did not answer within timeouts.response");
}

enum step refuse_answer(struct request *request, const char *fault) {
    char room[256];
    struct builder why = BUILDER_ON(room);
    put_format(&why, "in the origin's response, %s", fault);
    request->proxy->stats->origin_malformed++;
    return refuse(request, 502, room);
}

enum step on_await_head(struct request *request) {
    const struct head *answer = &request->answer.head;
    enum pump uploading = upload(request);
    if (uploading == PUMP_MALFORMED)
        return refuse(request, 400, "a chunk of the body is malformed");
    if (uploading == PUMP_CUT)
        return refuse(request, 400, "the request ended inside its body");

    switch (head_receive(&request->answer, &request->proxy->head_buffers, request->upstream.conn)) {
    case PARSE_MORE:
        return await_more_answer(request, uploading);
    case PARSE_REFUSED:
        return answer->refusal.status == 503 ? refuse(request, 503, answer->refusal.why)
                                             : refuse_answer(request, answer->refusal.why);
    case PARSE_DONE:
        break;
    }
    if (answer->status == 101)
        return refuse_answer(request, "protocols are switched unasked");
    if (answer->status >= 200)
        return on_answer(request);
    return relay_interim(request) ? STEP_AGAIN
                                  : refuse_answer(request, "there are too many interim responses");
}
