#include "control/overlay/overlay.h"

#include "cache/rules/fields.h"

#include <inttypes.h>

#define PROBES_MAX (BAYS / 2)
#define ABSENT_FOR (10 * SECOND)
#define PATIENCE_MIN (250 * MILLISECOND)

static void tell_workers(struct overlay *overlay) {
    store_release(&overlay->board->bays_changed, overlay->board->bays_changed + 1);
}

static bool is_disowned(const struct overlay *overlay, const struct bay *bay) {
    return load_acquire(&bay->state) == BAY_RUNNING &&
           bay->incarnation != load_acquire(&overlay->keeper->view.arena.header->incarnation);
}

void trips_init(struct overlay *overlay) {
    list_init(&overlay->trips.probes);
    for (size_t i = 0; i < BAYS; i++) {
        overlay->trips.each[i].bay = &overlay->board->bays[i];
        if (load_acquire(&overlay->board->bays[i].state) > BAY_DONE)
            store_relaxed(&overlay->board->bays[i].cancelled, true);
    }
    tell_workers(overlay);
}

/* The first, so that few bays' memory is ever touched. */
static struct trip *unused_trip(struct overlay *overlay) {
    for (struct trip *trip = overlay->trips.each; trip < overlay->trips.each + BAYS; trip++)
        if (trip->holder == NULL &&
            (load_acquire(&trip->bay->state) <= BAY_DONE || is_disowned(overlay, trip->bay)))
            return trip;
    return NULL;
}

void put_realm_field(struct builder *fields, uint64_t realm) {
    put_format(fields, REALM_FIELD ": %" PRIu64 "\r\n", realm);
}

struct trip *trip_begin(struct overlay *overlay, struct list *owner, struct holder *holder,
                        struct text target, struct text fields, uint32_t expected) {
    struct trip *trip = unused_trip(overlay);
    if (trip == NULL)
        return NULL;
    struct bay *bay = trip->bay;
    struct builder request = BUILDER_ON(bay->request);
    if (target.len > 0)
        put_format(&request,
                   "GET %.*s HTTP/1.1\r\nHost: %s\r\nCache-Control: only-if-cached\r\n%.*s"
                   "Connection: " REALM_FIELD "\r\n\r\n",
                   TEXT_ARGS(target), endpoint_name(&holder->endpoint).string, TEXT_ARGS(fields));
    ASSERT(!request.overflowed);
    bay->request_len = (uint32_t)request.len;
    bay->holder = holder->endpoint;
    bay->rtt = bay->received = bay->status = bay->head_len = 0;
    bay->cancelled = false;
    /* One worker has all of a holder's connections, so that each is used again. */
    store_release(&bay->state,
                  BAY_ORDERED + (uint32_t)(holder->id % overlay->keeper->view.arena.worker_count));
    tell_workers(overlay);
    *trip = (struct trip){.holder = holder,
                          .bay = bay,
                          .began_at = overlay->now,
                          .progress_at = overlay->now,
                          .expected = expected};
    list_append(owner, &trip->link);
    holder->trip_count++;
    holder->awaited_bytes += expected;
    overlay->trips.count++;
    return trip;
}

static void stop(struct overlay *overlay, struct trip *trip) {
    trip->holder->awaited_bytes -= excess(trip->expected, trip->received);
    trip->over_at = overlay->now;
    if (load_acquire(&trip->bay->state) == BAY_DONE)
        return;
    store_relaxed(&trip->bay->cancelled, true);
    tell_workers(overlay);
}

void trip_end(struct overlay *overlay, struct trip *trip) {
    /* It has to answer a probe before it is relied on again. */
    if (trip->over_at == 0 && trip->received == 0 &&
        overlay->now - trip->began_at > trip_patience(trip))
        trip->holder->measured_at = 0;
    if (trip->over_at == 0)
        stop(overlay, trip);
    if (trip->bay->request_len == 0) {
        trip->holder->probed_at = 0;
        overlay->trips.probe_count--;
    }
    trip->holder->trip_count--;
    trip->holder = NULL;
    list_remove(&trip->link);
    overlay->trips.count--;
}

void trips_end(struct overlay *overlay, struct list *owner) {
    LIST_EACH(trip, owner, struct trip, link)
        trip_end(overlay, trip);
}

void trip_to_probe(struct overlay *overlay, struct holder *holder) {
    if (holder->probed_at != 0 || overlay->trips.probe_count == PROBES_MAX ||
        trip_begin(overlay, &overlay->trips.probes, holder, TEXT(""), TEXT(""), 0) == NULL)
        return;
    holder->probed_at = overlay->now;
    overlay->trips.probe_count++;
}

tick_t trip_patience(const struct trip *trip) {
    return max_of(4 * (tick_t)trip->holder->rtt, PATIENCE_MIN);
}

static void note_progress(struct overlay *overlay, struct trip *trip) {
    uint32_t more = load_relaxed(&trip->bay->received) - trip->received;
    if (trip->received > 0)
        holder_note_flow(overlay, trip->holder, more);
    trip->holder->awaited_bytes -= min_of(more, excess(trip->expected, trip->received));
    trip->received += more;
    trip->progress_at = more > 0 ? overlay->now : trip->progress_at;
}

static void take_result(struct overlay *overlay, struct trip *trip) {
    const struct bay *bay = trip->bay;
    struct holder *holder = trip->holder;
    bool has_answered = bay->request_len == 0 ? bay->rtt != 0 : bay->status != 0;
    trip->status = bay->status;
    trip->body = (struct text){overlay->board->bodies[bay - overlay->board->bays], bay->received};
    holder->rtt = has_answered ? bay->rtt : holder->rtt;
    holder->measured_at = has_answered ? overlay->now : 0;
    holder->absent_until = has_answered ? 0 : overlay->now + ABSENT_FOR;
}

static void follow(struct overlay *overlay, struct trip *trip) {
    bool is_done = load_acquire(&trip->bay->state) == BAY_DONE;
    note_progress(overlay, trip);
    if (is_done)
        take_result(overlay, trip);
    /* A worker that runs gives up sooner. */
    if (is_done || is_disowned(overlay, trip->bay) ||
        overlay->now - trip->progress_at > 2 * overlay->settings->timeouts.peer)
        stop(overlay, trip);
}

void trips_tick(struct overlay *overlay) {
    struct trips *trips = &overlay->trips;
    for (struct trip *trip = trips->each; trips->count > 0 && trip < trips->each + BAYS; trip++)
        if (trip->holder != NULL && trip->over_at == 0)
            follow(overlay, trip);
    LIST_EACH(probe, &trips->probes, struct trip, link)
        if (probe->over_at != 0)
            trip_end(overlay, probe);
}
