/* What a port's receive-side scaling does with a TCP packet, worked out in software. */
#pragma once

#include "cache/base/address.h"

#define RSS_INPUT_MAX 36
#define RSS_KEY_MIN (RSS_INPUT_MAX + 4)
#define RSS_TABLE_MAX 2048

struct rss {
    uint32_t share[RSS_INPUT_MAX][256]; /* what each value of each input byte adds to the hash */
    uint32_t table_size;                /* a power of two */
    uint16_t queues[RSS_TABLE_MAX];
};

void rss_set_key(struct rss *rss, const uint8_t key[RSS_KEY_MIN]);

/* The Toeplitz hash. */
uint32_t rss_hash(const struct rss *rss, const struct endpoint *from, const struct endpoint *to);

static inline uint32_t rss_queue(const struct rss *rss, const struct endpoint *from,
                                 const struct endpoint *to) {
    return rss->queues[rss_hash(rss, from, to) & (rss->table_size - 1)];
}
