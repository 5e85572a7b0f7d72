/* What multicast would have done for a log: its clients are dealt to filters that never evict,
 * under one pump. Groups and tuning are the appliance's own code, and a push takes no time. */
#pragma once

#include "cache/affinity/popularity.h"
#include "sim/workload.h"

#define AFFINITY_FILTERS_MAX 64

struct affinity_rules {
    uint64_t filters, light, heavy;
    tick_t window, resend;
    struct grouping grouping;
};

struct group_outcome {
    struct url_prefix prefix;
    uint64_t requests, pushes, pushed_bytes, first_hits, first_hit_bytes;
    tick_t lasted;
    uint64_t tuned; /* a bit for each filter */
    bool is_active;
};

/* Zeroed to begin with, but for `rules`. */
struct affinity {
    struct affinity_rules rules;
    struct workload workload;
    struct popularity pump, filters[AFFINITY_FILTERS_MAX];
    struct groups groups;
    tick_t reviewed_at;
    struct catalogue prefixes; /* which number the outcomes */
    struct group_outcome *outcomes;
    uint64_t outcome_capacity;
    size_t active_count;
    uint32_t active[2 * GROUPS_MAX];
    struct spread {
        uint64_t holders, askers; /* a bit for each filter */
        tick_t resend_at;
        uint32_t pushed_by;
    } * objects;
    uint64_t object_capacity;

    /* A first request is one for an object that its filter has not been asked for before. */
    uint64_t first_requests, first_request_bytes, first_hits, first_hit_bytes;
    uint64_t pushed_bytes, delivered_bytes; /* the latter to filters that lacked them */
};

/* False if there are too many objects or bytes to count. */
bool affinity_feed(struct affinity *affinity, const struct logged *logged);
