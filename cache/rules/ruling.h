/* What the operator has decided for some URLs. Zeroed, it changes nothing. */
#pragma once

#include "cache/base/relative.h"

#define FIELD_EDITS_MAX 16 /* in each list */
#define KEYED_NAMES_MAX 32

enum rule_action { ACTION_CACHE, ACTION_BYPASS, ACTION_DENY, ACTION_REDIRECT };

/* Of a field, a cookie or a query parameter. */
struct short_name {
    char string[64];
};

/* "Name: value" */
struct field_line {
    char string[512];
};

struct field_edits {
    struct relative_array set, add; /* of struct field_line */
    struct relative_array remove;   /* of struct short_name */
};

struct status_lifetime {
    uint64_t status;
    tick_t lifetime;
};

/* What a hit reads comes first. */
struct ruling {
    uint64_t action, drop_query, ignore_scheme;
    bool filters_query, keys_fields, edits_response, ignores_directives; /* derived */
    uint16_t partition_tag;                                              /* 0 if it has none */
    char group[32]; /* stands for the host in the key, if not empty */
    char partition[32];
    uint64_t quota;                /* the partition's */
    tick_t lifetime, max_lifetime; /* 0 to leave it to the origin */

    /* The rest is for sites only. */
    struct relative_array lifetimes;               /* of struct status_lifetime */
    tick_t stale_while_revalidate, stale_if_error; /* 0 to leave it to the origin */
    uint64_t heed_no_cache, follow_redirects;
    struct {
        struct relative_array query, ignore_query, fields, cookies; /* of struct short_name */
    } cache_key;
    struct field_edits request, response;
    struct relative_array origin_host, origin_path, strip_path; /* strings */
    struct {
        struct relative_array to; /* a string */
        uint64_t status, keep_path;
    } redirect;
};

/* Then one URL's error or redirect says nothing of the others that have its key. */
static inline bool merges_urls(const struct ruling *ruling) {
    return ruling->drop_query || ruling->filters_query || ruling->ignore_scheme ||
           ruling->group[0] != '\0';
}

/* NULL if the operator has given that status no lifetime. */
static inline const struct status_lifetime *lifetime_for_status(const struct ruling *ruling,
                                                                uint16_t status) {
    RELATIVE_EACH(each, &ruling->lifetimes, const struct status_lifetime)
        if (each->status == status)
            return each;
    return NULL;
}

/* 0 if there is none. */
static inline tick_t forced_lifetime(const struct ruling *ruling, uint16_t status) {
    const struct status_lifetime *own = lifetime_for_status(ruling, status);
    return own != NULL ? own->lifetime : ruling->lifetime;
}
