#include "dataplane/proxy/fetch/race.h"

#include "dataplane/proxy/fetch/outgoing.h"
#include "dataplane/proxy/fetch/rival.h"

/* What the loser may have sent by then: TCP's first window. */
#define WASTED_BYTES (16 * KIB)
#define BURST_TIME SECOND

static bool can_afford(struct fetches *fetches) {
    const struct proxy *proxy = fetches->proxy;
    uint64_t rate = load_relaxed(&proxy->store->arena.shared->cut_through_rate);
    if (rate == 0 || fetches->races_paid_until > proxy->loop->now ||
        transports_short_of_buffers(proxy->transports))
        return false;
    fetches->races_paid_until =
        max_of(fetches->races_paid_until, excess(proxy->loop->now, BURST_TIME)) +
        WASTED_BYTES * SECOND / rate;
    return true;
}

static void begin(struct fetch *fetch) {
    struct builder fields = BUILDER_ON(fetch->proxy->head_room);
    fetch->route.has_raced = true;
    if (!can_afford(fetch->all))
        return;
    put_outgoing_fields(&fields, fetch);
    fetch->proxy->stats->cut_throughs +=
        rival_send(fetch, &fetch->route.rival, (struct security){0}, built(&fields));
}

static void take_rival(struct fetch *fetch) {
    rival_take(fetch);
    route_take_rival(&fetch->route);
    fetch->result.hop = fetch->route.hop;
    fetch->proxy->stats->cut_through_wins++;
}

/* A refusal or an error is left for the chain to give. */
static void look_at_rival(struct fetch *fetch) {
    enum reception reception = upstream_receive(&fetch->rival);
    uint16_t status = upstream_response(&fetch->rival)->status;
    if (reception == RECEIVED_FINAL && status >= 200 && status < 400)
        take_rival(fetch);
    else if (reception != RECEIVED_NOTHING)
        rival_end(fetch);
}

tick_t race_run(struct fetch *fetch) {
    tick_t start_at = fetch->since + fetch->request->settings->routing.head_start;
    if (!upstream_is_silent(&fetch->upstream) || fetch->interim_count > 0)
        rival_end(fetch);
    else if (fetch->has_rival)
        look_at_rival(fetch);
    else if (!fetch->route.has_raced && fetch->proxy->loop->now < start_at)
        return start_at;
    else if (!fetch->route.has_raced)
        begin(fetch);
    return 0;
}
