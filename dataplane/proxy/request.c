#include "dataplane/proxy/request.h"

#include "dataplane/proxy/decide.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/fill/storing.h"
#include "dataplane/proxy/hop/community.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/hop/peers.h"
#include "dataplane/proxy/intake.h"
#include "dataplane/proxy/reports/logging.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/services/from_peer.h"
#include "dataplane/proxy/services/purge.h"
#include "dataplane/proxy/services/tunnel.h"
#include "dataplane/proxy/services/warming.h"
#include "dataplane/proxy/steps.h"
#include "dataplane/proxy/stored/deliver.h"
#include "dataplane/proxy/stored/from_disk.h"
#include "dataplane/proxy/stored/stale.h"
#include "dataplane/proxy/upstream/answer.h"
#include "dataplane/proxy/upstream/dial.h"
#include "dataplane/proxy/upstream/forward.h"
#include "dataplane/proxy/upstream/relay.h"

#define POLL_MAX (16 * MILLISECOND)

bool client_awaits_us(const struct request *request) {
    const struct tcp_conn *conn = request->client->conn;
    return request->state > REQUEST_READ_HELLO && request->state != REQUEST_TUNNEL &&
           conn->outgoing.bytes == 0 &&
           (body_ended(&request->asked.head.body) || conn->incoming.bytes > 0);
}

enum step park(struct request *request, tick_t limit) {
    struct tcp_conn *conn = request->client->conn;
    conn->awaits_us = client_awaits_us(request);
    if (request->state <= REQUEST_READ_HELLO || request->state == REQUEST_TUNNEL ||
        !body_ended(&request->asked.head.body))
        tcp_expect_more(conn);
    timer_set(request->proxy->loop, &request->client->timed.timer,
              limit != 0 ? request->since + limit : 0);
    return STEP_STOP;
}

enum step poll_later(struct request *request) {
    tick_t waited = request->proxy->loop->now - request->since;
    return park(request, waited + clamp(waited / 4, MILLISECOND, POLL_MAX));
}

void leave_filler(struct request *request) {
    if (request->filler != NULL)
        request->filler->starter = NULL;
    request->filler = NULL;
}

static enum step end(struct request *request, enum sequel sequel, bool whole) {
    struct proxy *proxy = request->proxy;
    struct client *client = request->client;
    if (is_logging(proxy) && !is_background(request))
        log_request(request, whole);
    if (unlikely(request->warming != NULL))
        warming_end(request);
    leave_disks(request);
    leave_filler(request);
    claim_release(&request->claim);
    reader_close(proxy->view, &request->reader);
    icp_end(&proxy->icp, &request->routing.icp, false);
    inquiry_end(&proxy->community, &request->routing.inquiry, false);
    ticket_cancel(&proxy->overlay_tickets, &request->routing.overlay.ticket);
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
    return end(request, request->keep_alive ? SEQUEL_KEEP : SEQUEL_CLOSE, true);
}

enum step break_off(struct request *request) {
    return end(request, SEQUEL_RESET, false);
}

/* What is left unread of a body would be taken for the next request. */
static void settle_keep_alive(struct request *request) {
    request->keep_alive &= body_ended(&request->asked.head.body) &&
                           request->framing != FRAMING_CLOSE && !request->proxy->is_draining;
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
    if (unlikely(request->client->is_peer))
        put_fields_for_peer(out, request);
    if (unlikely(request->routing.overlay.ticket.must_check))
        report_check(request);
    put_ending(out, request->proxy, built(&parameters), &request->asked.head, request->keep_alive);
    ASSERT(!out->overflowed);
    account_head(request, built(out));
    note_delay(request->forwarded != NULL ? &request->proxy->stats->miss_delay
                                          : &request->proxy->stats->hit_delay,
               request->proxy->loop->now - request->account.began);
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

static bool has_stale(const struct request *request) {
    return request->reader.object != NULL && request->purpose <= PURPOSE_VALIDATE &&
           request->state >= REQUEST_ROUTE && request->state <= REQUEST_AWAIT_HEAD;
}

enum step refuse(struct request *request, uint16_t status, const char *why) {
    struct proxy *proxy = request->proxy;
    if ((status == 502 || status == 504) && may_fall_through(request))
        return fall_through(request, is_sibling(request->routing.hop) ||
                                         request->state <= REQUEST_AWAIT_OPEN ||
                                         request->upstream.conn->error != TCP_OK ||
                                         request->upstream.conn->outgoing.bytes > 0);
    if ((status == 502 || status == 504) && request->state >= REQUEST_ROUTE)
        settle(request, VERDICT_FAILED);
    warming_fail(request, why);
    if (is_background(request))
        return complete(request);
    if ((status == 502 || status == 504) && has_stale(request)) {
        if (stale_will_do(request, EXCUSE_UNREACHABLE))
            return deliver_stale(request, "detail=unreachable");
        request->account.result = RESULT_FAILED_ERROR;
        if (request->reader.object->freshness.flags & NEVER_STALE) /* RFC 9111, 5.2.2.2 */
            status = 504;
    }
    if (request->responding) {
        /* A length or a missing last chunk shows the cut. Where a close is the end, only a reset
         * does. */
        proxy->stats->responses_cut++;
        return end(request, request->framing == FRAMING_CLOSE ? SEQUEL_RESET : SEQUEL_CLOSE, false);
    }
    count_refusal(proxy->stats, status);
    if (status == 403)
        request->account.result = RESULT_DENIED;
    if (request->listener.mode == MODE_SNI) {
        refuse_hello(request, status);
        return complete(request);
    }
    request->framing = FRAMING_LENGTH;
    request->keep_alive &= status != 400 && status != 503 && request->purpose != PURPOSE_TUNNEL;
    settle_keep_alive(request);
    char room[96];
    struct builder parameters = BUILDER_ON(room), out = BUILDER_ON(proxy->head_room);
    put_parameters(&parameters, request, "detail=generated");
    put_own_response(&out, proxy, (struct refusal){status, why}, built(&parameters),
                     &request->asked.head, request->keep_alive);
    account_head(request, built(&out));
    return tcp_write(request->client->conn, built(&out)) ? complete(request) : break_off(request);
}

static step_fn *const steps[REQUEST_STATE_COUNT] = {
    [REQUEST_READ_HEAD] = on_read_head,
    [REQUEST_READ_HELLO] = on_read_hello,
    [REQUEST_LOOKUP] = on_lookup,
    [REQUEST_AWAIT_DISK] = on_await_disk,
    [REQUEST_AWAIT_RESTORED] = on_await_restored,
    [REQUEST_PURGE] = on_purge,
    [REQUEST_AWAIT_ERASURE] = on_await_erasure,
    [REQUEST_ROUTE] = on_route,
    [REQUEST_AWAIT_ICP] = on_await_icp,
    [REQUEST_AWAIT_MIRROR] = on_await_mirror,
    [REQUEST_AWAIT_OVERLAY] = on_await_overlay,
    [REQUEST_RESOLVE] = on_resolve,
    [REQUEST_CONNECT] = on_connect,
    [REQUEST_AWAIT_OPEN] = on_await_open,
    [REQUEST_AWAIT_HEAD] = on_await_head,
    [REQUEST_AWAIT_BODY] = on_await_body,
    [REQUEST_STORE] = on_store,
    [REQUEST_CATCH_UP] = on_catch_up,
    [REQUEST_DELIVER] = on_deliver,
    [REQUEST_FOLLOW] = on_follow,
    [REQUEST_WARM] = on_warm,
    [REQUEST_RELAY] = on_relay,
    [REQUEST_RELAY_PART] = on_relay_part,
    [REQUEST_TUNNEL] = on_tunnel,
};

void request_run(struct request *request) {
    account_bytes(request);
    if (request->client->conn->error != TCP_OK) {
        request->proxy->stats->clients_gone += request->state != REQUEST_TUNNEL;
        break_off(request);
        return;
    }
    while (steps[request->state](request) == STEP_AGAIN)
        continue;
}

struct request *request_create(struct client *client) {
    struct proxy *proxy = client->proxy;
    struct request *request = pool_take(&proxy->requests);
    ASSERT(request != NULL); /* there is one for every client */
    memset(request, 0, offsetof(struct request, parts.ranges.each));
    request->proxy = proxy;
    request->client = client;
    request->destination = client->conn->local;
    if (client->listener != NULL)
        request->listener = *client->listener;
    head_start(&request->asked.head, HEAD_REQUEST);
    head_start(&request->answer.head, HEAD_RESPONSE);
    account_open(request);
    client->request = request;
    go(request, request->listener.mode == MODE_SNI ? REQUEST_READ_HELLO : REQUEST_READ_HEAD);
    return request;
}

void request_begin(struct client *client, const struct key *key, peer_set claims) {
    struct request *request = request_create(client);
    request->has_key = request->routing.probed = key != NULL;
    request->routing.by_digest = claims;
    if (key != NULL)
        request->key = *key;
    request_run(request);
}
