/* The two cursors of a single-producer, single-consumer ring. The slots are an array beside it,
 * whose size is a power of two. Each side moves its cursor with one store, after touching the
 * slot, so a ring stays sound when either side is killed. */
#pragma once

#include "cache/base/base.h"

struct ring {
    alignas(CACHE_LINE) uint32_t produced;
    alignas(CACHE_LINE) uint32_t consumed;
};

static inline uint32_t ring_count(const struct ring *ring) {
    uint32_t consumed = load_acquire(&ring->consumed);
    return load_acquire(&ring->produced) - consumed;
}

static inline void ring_produce(struct ring *ring) {
    store_release(&ring->produced, ring->produced + 1);
}

static inline void ring_consume(struct ring *ring, uint32_t count) {
    store_release(&ring->consumed, ring->consumed + count);
}

#define RING_AT(slots, cursor) (&(slots)[(cursor) % COUNT_OF(slots)])

/* The slot to fill before ring_produce(), or NULL if the ring is full. */
#define RING_VACANT(ring, slots) \
    (ring_count(ring) < COUNT_OF(slots) ? RING_AT(slots, (ring)->produced) : NULL)

/* The slot to read before ring_consume(), or NULL if the ring is empty. */
#define RING_OLDEST(ring, slots) (ring_count(ring) > 0 ? RING_AT(slots, (ring)->consumed) : NULL)
