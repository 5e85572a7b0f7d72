/* What a shared cache may store, and when it may reuse it (RFC 9111, sections 3 and 4). */
#pragma once

#include "cache/rules/directives.h"
#include "cache/store/record.h"

/* A response to GET, with the request that drew it. */
struct transaction {
    const struct fields *request, *response;
    uint16_t status;
    wall_t requested, received;
    uint32_t age; /* the response's Age field */
};

/* For responses that state no lifetime: a share of the time since Last-Modified. */
struct heuristic {
    uint32_t percent, max_seconds;
};

uint32_t age_field(const struct fields *response);

/* False if the response must not be stored, or could never be reused. */
bool may_store(const struct transaction *transaction, struct heuristic heuristic,
               struct freshness *freshness);

enum reuse {
    REUSE_FRESH,
    REUSE_STALE,    /* only after validation */
    REUSE_DECLINED, /* fresh, but the request wants it validated */
    REUSE_NEVER,    /* not for this request, even then */
};

enum reuse may_reuse(const struct freshness *freshness, const struct fields *request,
                     const struct directives *wanted, wall_t now);

static inline uint32_t age_at(const struct freshness *freshness, wall_t now) {
    return now > freshness->born ? (uint32_t)min_of((now - freshness->born) / 1000, SECONDS_MAX)
                                 : 0;
}
