/* Looking up a group in the DHT, and keeping the result: its members and their manifests. Requests
 * for the same group within a few seconds share one lookup. */
#pragma once

#include "cache/base/rate.h"
#include "control/overlay/holder_requests.h"
#include "control/overlay/manifest.h"

#define GROUP_LOOKUPS_MAX 8192
#define MANIFESTS_PER_LOOKUP 3

/* One bit for each slot of a lookup's `members`. */
typedef uint64_t slot_set;

struct group_lookup {
    struct link in_chain, by_age, at_work;
    struct group_name name;
    uint64_t namespace_id;
    struct text url;
    unsigned users; /* the lookup is not freed while it has users */

    bool is_searching, is_timed;
    tick_t searched_at, found_at; /* found_at is 0 until the search names a holder */
    tick_t asked_at;              /* when a client last wanted the URL itself; 0 if none has */
    unsigned member_count;
    struct group_member {
        uint64_t id, stamp, contents;
        bool has_left;
    } members[HOLDERS_MAX];

    tick_t wanted_until; /* manifest_fetch.c tries for another manifest until then */
    uint32_t rtt_limit;
    slot_set asked;
    struct list requests;
    tick_t read_at; /* when the first manifest arrived */
    unsigned manifest_count;
    struct manifest *manifests[MANIFESTS_PER_LOOKUP];

    size_t preloaded; /* entries of the first manifest that preloading has passed */
    unsigned preload_count;
    uint64_t preloaded_bytes;
    char url_room[];
};

struct group_lookups {
    struct list chains[GROUP_LOOKUPS_MAX], by_age, at_work;
    size_t count, manifest_bytes;
    uint32_t lookup_count, lookup_times[256]; /* the last few, in microseconds */
};

void group_lookups_init(struct group_lookups *lookups);
void group_lookups_clear(struct overlay *overlay);
void group_lookups_expire(struct overlay *overlay);
void group_lookups_hear(struct overlay *overlay, const struct dht_event *event);

/* NULL if there is none. */
struct group_lookup *group_lookup_named(struct overlay *overlay, const struct group_name *name);

/* Starts a search, or reuses a recent one. Pass `rate` for a client's lookup, and otherwise NULL.
 * Returns NULL if the rate, the table or the DHT has no room. */
struct group_lookup *group_lookup_open(struct overlay *overlay, uint64_t namespace_id,
                                       struct text url, struct rate *rate);

/* Whether more members may yet be found in time. */
bool group_lookup_is_growing(const struct overlay *overlay, const struct group_lookup *lookup);

/* NULL if the member in that slot has left, or is no longer in the table of holders. */
struct holder *group_lookup_holder(struct overlay *overlay, const struct group_lookup *lookup,
                                   unsigned slot);
