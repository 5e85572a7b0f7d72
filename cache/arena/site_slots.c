#include "cache/arena/site_slots.h"

/* The namespace's own, or else the empty one that it would take. */
static uint32_t *bucket_for(struct site_slots *slots, uint64_t namespace_id) {
    for (uint64_t at = namespace_id >> 1;; at++) {
        uint32_t *bucket = RING_AT(slots->buckets, at), slot = load_acquire(bucket);
        if (slot == NO_SLOT || slots->namespaces[slot] == namespace_id)
            return bucket;
    }
}

uint32_t site_slot_find(const struct arena *arena, uint64_t namespace_id) {
    uint32_t slot = load_acquire(bucket_for(arena->site_slots, namespace_id));
    return arena->site_slots->namespaces[slot] == namespace_id ? slot : NO_SLOT;
}

uint32_t site_slot_take(const struct arena *arena, uint64_t namespace_id) {
    struct site_slots *slots = arena->site_slots;
    uint32_t *bucket = bucket_for(slots, namespace_id);
    if (*bucket == NO_SLOT && slots->count + 1 < SITE_SLOTS) {
        slots->namespaces[slots->count + 1] = namespace_id;
        store_release(&slots->count, slots->count + 1);
        store_release(bucket, slots->count);
    }
    return *bucket;
}

bool site_slots_suffice(const struct arena *arena, const struct sites *sites) {
    uint32_t needed = arena->site_slots->count;
    for (uint32_t i = 0; i < site_count(sites); i++)
        needed += site_slot_find(arena, site_at(sites, i)->namespace_id) == NO_SLOT;
    return needed < SITE_SLOTS;
}

struct account account_total(const struct arena *arena, uint64_t namespace_id) {
    uint32_t slot = site_slot_find(arena, namespace_id);
    union {
        struct account account;
        uint64_t counts[sizeof(struct account) / sizeof(uint64_t)];
    } total = {.counts = {0}};
    for (uint32_t worker = 0; slot != NO_SLOT && worker < arena->worker_count; worker++) {
        const uint64_t *counts = (const uint64_t *)&arena->site_slots->accounts[worker][slot];
        for (size_t i = 0; i < COUNT_OF(total.counts); i++)
            total.counts[i] += load_relaxed(&counts[i]);
    }
    return total.account;
}
