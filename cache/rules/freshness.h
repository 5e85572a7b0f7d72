/* What a shared cache may store, and when it may reuse it (RFC 9111, sections 3 and 4). */
#pragma once

#include "cache/rules/directives.h"
#include "cache/rules/verdict.h"

/* When a response may be reused without asking the origin. It is part of the stored formats. */
struct freshness {
    wall_t born;       /* when its age was zero */
    uint32_t lifetime; /* seconds */
    uint32_t flags;
};

enum {
    NEVER_STALE = 1 << 0,     /* must-revalidate, proxy-revalidate or s-maxage */
    ALWAYS_VALIDATE = 1 << 1, /* no-cache */
    FOR_AUTHORISED = 1 << 2,  /* may answer requests that carry Authorization */
    WITH_COOKIES = 1 << 3,    /* its Set-Cookie is stored too */
    IGNORES_RANGES = 1 << 4,  /* its origin sent all of it when asked for part */
    FROM_DISK = 1 << 5,       /* this very head was read from a disk */
    PUSHED = 1 << 6,          /* it came by multicast, unasked */
    SOFT_PURGED = 1 << 7,     /* it is stale, whatever its lifetime */
    CONFIDENTIAL = 1 << 8,    /* it came by HTTPS, and may not go to another cache in the clear */
};

#define NEEDS_VALIDATION (ALWAYS_VALIDATE | SOFT_PURGED)

/* A response to GET, with the request that drew it. */
struct exchange {
    const struct fields *request, *response;
    uint16_t status;
    wall_t requested, received;
    uint32_t age; /* the response's Age field */
    bool acts_for_origin, shares_cookies;
    bool ignores_directives; /* those of the request */
    bool drops_cookies;      /* no client will be sent the response's */
};

/* The operator's say in lifetimes. Times are in seconds. */
struct lifetimes {
    uint32_t heuristic_percent, heuristic_max; /* of the time since Last-Modified */
    uint32_t forced, most;                     /* 0 for none */
    bool has_status_lifetime;                  /* `forced` is for this very status, and may be 0 */
};

uint32_t age_field(const struct fields *response);

/* Whether a response with that status answers something in its request that is not in the key. */
bool is_for_one_request(uint16_t status);

/* Whether it may be stored and could be reused. */
enum verdict may_store(const struct exchange *exchange, struct lifetimes lifetimes,
                       struct freshness *freshness);

/* For a redirect that the cache follows: whether all clients may be given what it leads to. Lowers
 * `*fresh_until` to the end of any lifetime that it states. */
bool may_share_redirect(const struct exchange *exchange, wall_t *fresh_until);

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
    return !(freshness->flags & NEEDS_VALIDATION) && now < lifetime_end(freshness);
}

static inline uint32_t seconds_between(wall_t from, wall_t to) {
    return to > from ? (uint32_t)min_of((to - from) / 1000, SECONDS_MAX) : 0;
}

static inline uint32_t age_at(const struct freshness *freshness, wall_t now) {
    return seconds_between(freshness->born, now);
}
