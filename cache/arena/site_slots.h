/* Each site has a slot, by which its accounts and its latest purges are found. A slot belongs to a
 * namespace until umbeld stops, so it outlasts reloads and restarts of either plane. */
#pragma once

#include "cache/arena/arena.h"

#define SITE_SLOTS 131072
#define NO_SLOT 0

/* One worker's counts for one site. A hit writes the first cache line, and `rtt`. */
struct account {
    alignas(2 * CACHE_LINE) uint64_t requests;
    uint64_t hits, bytes_sent;
    uint64_t statuses[5]; /* 1xx to 5xx */
    uint64_t origin_requests, origin_bytes, origin_retries, peer_bytes;
    struct histogram rtt, goodput;
};

struct site_slots {
    uint32_t count;
    uint64_t namespaces[SITE_SLOTS];
    uint32_t buckets[2 * SITE_SLOTS];
    struct account accounts[][SITE_SLOTS]; /* for each worker */
};

static inline size_t site_slots_size(uint32_t worker_count) {
    return sizeof(struct site_slots) + worker_count * sizeof(struct account[SITE_SLOTS]);
}

/* NO_SLOT if it has none. Thread: any. */
uint32_t site_slot_find(const struct arena *arena, uint64_t namespace_id);

/* Gives it one if need be. NO_SLOT if none is left. Thread: the publisher of snapshots. */
uint32_t site_slot_take(const struct arena *arena, uint64_t namespace_id);

/* Whether there is one for each of those sites. */
bool site_slots_suffice(const struct arena *arena, const struct sites *sites);

/* The sum over all workers. Thread: any. */
struct account account_total(const struct arena *arena, uint64_t namespace_id);

/* `status` is 0 if none was sent. */
static inline void account_request(struct account *account, uint16_t status, bool is_hit,
                                   uint64_t body_bytes) {
    account->requests++;
    account->hits += is_hit;
    account->bytes_sent += body_bytes;
    if (likely(status >= 100))
        account->statuses[min_of(status / 100, COUNT_OF(account->statuses)) - 1]++;
}

/* A shorter body says more of the round trip than of the line's rate. */
#define GOODPUT_BODY_MIN (64 * KIB)
#define BYTES_PER_KILOBIT 125

/* Of the client's connection, at the end of a response. Either figure is 0 if it is not known. */
static inline void account_line(struct account *account, uint32_t rtt, uint64_t goodput,
                                uint64_t body_bytes) {
    if (rtt != 0)
        histogram_add(&account->rtt, rtt);
    if (body_bytes >= GOODPUT_BODY_MIN && goodput != 0)
        histogram_add(&account->goodput, goodput / BYTES_PER_KILOBIT);
}
