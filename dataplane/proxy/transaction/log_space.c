#include "dataplane/proxy/transaction/log_space.h"

#define LEAST_SHARE (64 * KIB)

struct line {
    struct link link;
    struct charge charge;
    uint32_t end; /* in the ring */
};

void log_space_init(struct log_space *space, struct ledger *ledger, struct log_ring *ring) {
    space->ledger = ledger;
    space->ring = ring;
    pool_init(&space->lines, sizeof(struct line), LOG_RING_BYTES / sizeof(struct access));
    list_init(&space->unwritten);
    ledger_set_limit(ledger, RESOURCE_log_space, LOG_RING_BYTES, LEAST_SHARE);
}

void log_space_destroy(struct log_space *space) {
    pool_destroy(&space->lines);
}

void log_space_follow(struct log_space *space) {
    LIST_EACH(line, &space->unwritten, struct line, link) {
        if ((int32_t)(line->end - load_acquire(&space->ring->ring.consumed)) > 0)
            return;
        list_remove(&line->link);
        charge_close(space->ledger, &line->charge);
        pool_give(&space->lines, line);
    }
}

static struct idleness idleness(const struct charge *charge, enum resource_id resource) {
    (void)charge, (void)resource;
    return (struct idleness){0};
}

bool log_space_write(struct log_space *space, struct payer payer, struct access *access,
                     const struct text said[SAID_COUNT]) {
    static const struct charge_ops ops = {.idleness = idleness};
    const struct ring *ring = &space->ring->ring;
    uint32_t start = ring->produced;
    /* Lines cannot be taken back, so each must leave as much for others as it holds. */
    uint64_t held = max_of(tenant_holds(payer.on[CLIENT_SIDE], RESOURCE_log_space),
                           tenant_holds(payer.on[ORIGIN_SIDE], RESOURCE_log_space));
    struct supply supply = {LOG_RING_BYTES - ring_count(ring), max_of(held, LOG_RING_BYTES / 8)};
    if (!fairness_admits(space->ledger, RESOURCE_log_space, payer, supply) ||
        !log_ring_write(space->ring, access, said))
        return false;
    struct line *line = pool_take(&space->lines);
    if (line != NULL) {
        line->end = ring->produced;
        list_append(&space->unwritten, &line->link);
        charge_open(space->ledger, &line->charge, RESOURCE_log_space, &ops, payer,
                    line->end - start);
    }
    return true;
}
