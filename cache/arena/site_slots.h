/* Each site has a slot, by which its accounts and its latest purges are found. A slot belongs to a
 * namespace until umbeld stops, so it outlasts reloads and restarts of either plane. */
#pragma once

#include "cache/arena/arena.h"

#define SITE_SLOTS 131072
#define NO_SLOT 0

/* One worker's counts for one site. A hit writes only the first cache line. */
struct account {
    alignas(2 * CACHE_LINE) uint64_t requests;
    uint64_t hits, bytes_sent;
    uint64_t statuses[5]; /* 1xx to 5xx */
    uint64_t origin_requests, origin_bytes, origin_retries, peer_bytes;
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
