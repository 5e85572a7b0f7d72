#include "dataplane/proxy/hop/cut_through.h"

#include "dataplane/proxy/hop/finder.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/upstream/forward.h"

/* What the loser may have sent by then: TCP's first window. */
#define WASTED_BYTES (16 * KIB)
#define BURST_TIME SECOND

static bool is_eligible(struct request *request) {
    const struct cache_peer *parent =
        request->routing.hop == HOP_PARENT ? peer_in_use(request) : NULL;
    return parent != NULL && parent->settings.is_found &&
           request->proxy->settings->routing.root.port != 0 && !request->routing.has_raced &&
           suits_siblings(request) && !is_background(request) &&
           !fields_have(&request->asked.head.fields,
                        FIELD_VIA); /* or a cache below us has done it */
}

static bool can_afford(struct proxy *proxy) {
    uint64_t rate = load_relaxed(&proxy->view->arena.board->cut_through_rate);
    if (rate == 0 || proxy->cut_through_paid_until > proxy->loop->now ||
        buffers_low(proxy->tcp->buffers))
        return false;
    proxy->cut_through_paid_until =
        max_of(proxy->cut_through_paid_until, excess(proxy->loop->now, BURST_TIME)) +
        WASTED_BYTES * SECOND / rate;
    return true;
}

void end_race(struct request *request) {
    if (request->routing.rival != NULL)
        tcp_abort(request->routing.rival);
    request->routing.rival = NULL;
}

static void begin_race(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct routing *routing = &request->routing;
    const struct endpoint *root = &proxy->settings->routing.root;
    struct builder out = BUILDER_ON(proxy->head_room);
    routing->has_raced = true;
    if (!can_afford(proxy))
        return;
    routing->rival = origins_take(&proxy->origins, root, UINT64_MAX, request_task(request));
    if (routing->rival == NULL)
        routing->rival =
            tcp_connect(proxy->tcp, root, request_task(request), &(enum tcp_error){TCP_OK});
    put_request(&out, request);
    put(&out, TEXT("\r\n"));
    if (routing->rival != NULL && !tcp_write(routing->rival, built(&out)))
        end_race(request);
    proxy->stats->cut_throughs += routing->rival != NULL;
}

/* A refusal or an error is left for the chain to give. */
static bool is_good_news(struct text start) {
    return text_starts(start, TEXT("HTTP/1.1 2")) || text_starts(start, TEXT("HTTP/1.1 3"));
}

static void take_rival(struct request *request) {
    struct routing *routing = &request->routing;
    tcp_abort(request->upstream.conn);
    request->upstream = (struct upstream){.conn = routing->rival, .hop = HOP_ROOT};
    request->account.hop = routing->hop = HOP_ROOT;
    request->account.origin = routing->rival->remote.address;
    routing->peer = routing->rival->remote;
    routing->rival = NULL;
    request->reused = false;
    request->proxy->stats->cut_through_wins++;
}

tick_t run_race(struct request *request) {
    struct tcp_conn *rival = request->routing.rival;
    tick_t head_start = request->proxy->settings->routing.head_start;
    bool parent_spoke =
        request->upstream.conn->incoming.bytes + request->answer.len + request->interim_count > 0;
    bool rival_spoke = rival != NULL && rival->incoming.bytes > 0;
    bool rival_left = rival != NULL && (rival->error != TCP_OK || tcp_drained(rival));
    if (!parent_spoke && rival_spoke && is_good_news(tcp_peek(rival))) {
        take_rival(request);
    } else if (parent_spoke || rival_spoke || rival_left) {
        end_race(request);
    } else if (is_eligible(request)) {
        if (!has_waited(request, head_start))
            return head_start;
        begin_race(request);
    }
    return UINT64_MAX;
}
