/* What an operator can choose about replacement. */
#pragma once

#include "cache/base/base.h"

#define POLICIES(X) \
    X(LRU, lru)     \
    X(LFUDA, lfuda) X(GDSF, gdsf) X(SIEVE, sieve) X(S3FIFO, s3fifo) X(TDIF, tdif) X(GDTIME, gdtime)

#define AS_POLICY_KIND(id, name) POLICY_##id,
enum policy_kind { POLICIES(AS_POLICY_KIND) POLICY_COUNT, POLICY_AUTO = POLICY_COUNT };

/* What `auto` is to save upstream. */
enum objective { OBJECTIVE_BYTES, OBJECTIVE_REQUESTS, OBJECTIVE_TIME, OBJECTIVE_COUNT };

/* Each ends with NULL. */
extern const char *const policy_names[POLICY_AUTO + 2], *const objective_names[OBJECTIVE_COUNT + 1];

struct tuning {
    tick_t tdif_threshold;  /* h: a fetch that takes less is near */
    uint64_t tdif_boundary; /* p, in percent */
    bool by_entries;        /* capacity counts items and not bytes, as in the TDIF paper */
};

struct choice {
    enum policy_kind policy;
    enum objective objective;
    struct tuning tuning;
    uint64_t capacity; /* that the items have between them */
};
