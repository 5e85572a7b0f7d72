/* One thread's share of a run: its stack, its callers and its origin. Like a worker, it has no
 * device and no clock. */
#pragma once

#include "dataplane/http/h2/hpack.h"
#include "dataplane/stack.h"
#include "dataplane/tls/handshake.h"
#include "load/caller.h"
#include "load/origin.h"
#include "load/tally.h"

enum phase {
    PHASE_OPENING, /* the connections */
    PHASE_PRIMING,
    PHASE_WARMING,
    PHASE_MEASURING,
    PHASE_DRAINING, /* so that every request sent is answered, or counted as a fault */
    PHASE_DONE,
    PHASE_INTERRUPTED, /* before anything was measured */
    PHASE_UNREACHABLE, /* not one connection opened: see `connect_error` */
};

struct generator {
    struct stack stack;
    const struct plan *plan;
    enum phase phase;
    tick_t began_at;   /* the phase; when draining, the measuring */
    uint64_t issued;   /* in this phase */
    uint64_t sequence; /* its place in the objects that are taken in turn */

    struct caller *callers;
    uint32_t caller_count, settled_count; /* the second have opened, or failed to */
    struct h2_connection *connections;    /* these two are for HTTP/2 */
    struct hpack_memory hpack;
    struct list idle[2]; /* by whether they speak HTTP/2 */
    struct list busy;    /* the longest busy comes first */
    struct random random;
    uint32_t drawn[BURST], drawn_count; /* many at once, so that their cache misses overlap */

    struct origin origin;
    struct head_buffers head_buffers;
    enum transport_error connect_error;
    struct stats stats;
    uint64_t faults[FAULT_COUNT]; /* of every phase, where the tally is of the measuring alone */
    struct tally tally;
    char request_room[REQUEST_BYTES_MAX];
    struct handshakes handshakes; /* if the plan has TLS */
};

/* `generator` starts zeroed, and keeps `plan`. */
void generator_init(struct generator *generator, const struct plan *plan,
                    const struct settings *settings, const struct stack_setup *setup);
void generator_destroy(struct generator *generator);

/* As worker_turn(). Other threads may read `phase` and `tally.responses` meanwhile. */
bool generator_turn(struct generator *generator, const struct rx_frame frames[], size_t count,
                    tick_t now, wall_t wall);

/* Ends the run early, with what has been measured so far. */
void generator_wind_up(struct generator *generator);
