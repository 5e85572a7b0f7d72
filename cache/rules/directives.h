/* Cache-Control (RFC 9111, 5.2). */
#pragma once

#include "cache/rules/fields.h"

#define DIRECTIVES(X)                                   \
    X(MAX_AGE, "max-age")                               \
    X(S_MAXAGE, "s-maxage")                             \
    X(MAX_STALE, "max-stale")                           \
    X(MIN_FRESH, "min-fresh")                           \
    X(STALE_WHILE_REVALIDATE, "stale-while-revalidate") \
    X(STALE_IF_ERROR, "stale-if-error")                 \
    X(MUST_REVALIDATE, "must-revalidate")               \
    X(MUST_UNDERSTAND, "must-understand")               \
    X(NO_CACHE, "no-cache")                             \
    X(NO_STORE, "no-store")                             \
    X(ONLY_IF_CACHED, "only-if-cached")                 \
    X(PRIVATE, "private")                               \
    X(PROXY_REVALIDATE, "proxy-revalidate")             \
    X(PUBLIC, "public")

#define AS_DIRECTIVE_ID(id, name) CC_##id,
enum directive { DIRECTIVES(AS_DIRECTIVE_ID) DIRECTIVE_COUNT };

#define SECONDS_MAX (UINT32_C(1) << 31)

struct directives {
    uint32_t present;
    bool targeted; /* they are from CDN-Cache-Control, which also overrides Expires */
    uint32_t seconds[CC_STALE_IF_ERROR + 1]; /* the first given; 0 if it is not a number */
};

/* `private` and `no-cache` with field names count as if they had none, which is stricter. */
struct directives directives_parse(const struct fields *fields);

static inline bool has_directives(const struct fields *fields) {
    return fields->present & (FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(PRAGMA));
}

static inline struct directives directives_of(const struct fields *fields) {
    return has_directives(fields) ? directives_parse(fields) : (struct directives){0};
}

/* A reverse proxy acts for the origin, and so takes CDN-Cache-Control first (RFC 9213). */
struct directives response_directives(const struct fields *fields, bool acts_for_origin);

static inline bool says(const struct directives *directives, enum directive directive) {
    return directives->present >> directive & 1;
}

/* A delta-seconds value, at most SECONDS_MAX; 0 if it is not one. */
uint32_t seconds_in(struct text value);
