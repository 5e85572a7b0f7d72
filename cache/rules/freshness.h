/* What a shared cache may store, and when it may reuse it (RFC 9111, sections 3 and 4). */
#pragma once

#include "cache/rules/directives.h"
#include "cache/rules/verdict.h"
#include "cache/store/record.h"

/* A response to GET, with the request that drew it. */
struct transaction {
    const struct fields *request, *response;
    uint16_t status;
    wall_t requested, received;
    uint32_t age; /* the response's Age field */
    bool acts_for_origin, shares_cookies;
};

/* The operator's say in lifetimes. Times are in seconds. */
struct lifetimes {
    uint32_t heuristic_percent, heuristic_max; /* of the time since Last-Modified */
    uint32_t forced, most;                     /* 0 for none */
};

uint32_t age_field(const struct fields *response);

/* Whether it may be stored and could be reused. */
enum verdict may_store(const struct transaction *transaction, struct lifetimes lifetimes,
                       struct freshness *freshness);

enum reuse {
    REUSE_FRESH,
    REUSE_STALE,    /* only after validation */
    REUSE_DECLINED, /* fresh, but the request wants it validated */
    REUSE_NEVER,    /* not for this request, even then */
};

enum reuse may_reuse(const struct freshness *freshness, const struct fields *request,
                     const struct directives *wanted, wall_t now);

enum excuse { EXCUSE_REVALIDATING, EXCUSE_ERROR, EXCUSE_UNREACHABLE };

struct staleness {
    const struct freshness *freshness;
    struct directives given, wanted;
    uint32_t unreachable_max; /* seconds */
};

/* RFC 9111, 4.2.4 and RFC 5861. */
bool may_serve_stale(const struct staleness *staleness, enum excuse excuse, wall_t now);

static inline wall_t lifetime_end(const struct freshness *freshness) {
    return freshness->born + (wall_t)freshness->lifetime * 1000;
}

static inline bool is_fresh(const struct freshness *freshness, wall_t now) {
    return !(freshness->flags & ALWAYS_VALIDATE) && now < lifetime_end(freshness);
}

/* Until when a peer could use it; 0 if never. It would leave an error for the origin to confirm. */
static inline wall_t worth_asking_until(const struct object *object) {
    const struct freshness *freshness = &object->freshness;
    bool never = object->record.partition == NEVER_EVICTED || object->status >= 400 ||
                 freshness->flags & ALWAYS_VALIDATE;
    return never ? 0 : lifetime_end(freshness);
}

static inline uint32_t seconds_between(wall_t from, wall_t to) {
    return to > from ? (uint32_t)min_of((to - from) / 1000, SECONDS_MAX) : 0;
}

static inline uint32_t age_at(const struct freshness *freshness, wall_t now) {
    return seconds_between(freshness->born, now);
}
