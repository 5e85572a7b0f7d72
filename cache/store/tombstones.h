/* Purging a site's objects in constant time, wherever they lie.
 *
 * A purge only leaves a tombstone, with a serial number. An object has the serial that was the
 * latest when it was asked for, and is purged if a later tombstone covers it. That is judged when
 * it enters the index, as from a disk, and at each look-up until the control plane's sweep of the
 * index has passed.
 *
 * Thread: any may judge, and only the control plane adds. No call blocks or allocates. */
#pragma once

#include "cache/arena/site_slots.h"
#include "cache/store/record.h"

#define TOMBSTONE_SETS 131072
#define TOMBSTONE_WAYS 16
#define PURGED_PREFIX_MAX 1024

/* A serial is the time in microseconds since 1970, or one more than the last if that is greater. */
struct purge_serials {
    uint64_t hard, soft;
};

struct tombstones {
    uint64_t latest;
    uint64_t swept;      /* no object in the index is left to be judged by those up to this */
    uint64_t everything; /* a hard purge of all sites, for when tombstones have been lost */
    uint64_t count;      /* of the entries in use */
    bool is_loading;     /* from their file, and until then no site's object is served */
    /* A bit for each set that is not empty. Even reading an empty one would take a page for it. */
    alignas(CACHE_LINE) uint64_t used_sets[TOMBSTONE_SETS / 64];
    struct site_tombstones {
        uint64_t latest, latest_tag, prefix_lengths;
        struct purge_serials whole;
    } sites[SITE_SLOTS];
    alignas(CACHE_LINE) struct tombstone_entry {
        uint64_t namespace_id, subject; /* the first is 0 while it is vacant */
        struct purge_serials serials;
    } sets[TOMBSTONE_SETS][TOMBSTONE_WAYS];
};

/* A stored URL without its scheme, port and keyed fields. It may borrow from `room`. */
struct text place_of_url(struct text stored, struct builder *room);

/* Each `place` is a URL's, or else a path, which is then for all hosts. */
struct tombstone tombstone_of_url(uint64_t namespace_id, struct text place);
struct tombstone tombstone_of_prefix(uint64_t namespace_id, struct text place);
struct tombstone tombstone_of_tag(uint64_t namespace_id, struct text tag);

/* If its set is full, an old one makes way. That one's site then loses all that is older still, so
 * nothing comes back. */
void tombstones_add(const struct arena *arena, const struct tombstone *tombstone, uint64_t serial);

static inline uint64_t tombstones_latest(const struct arena *arena) {
    return load_acquire(&arena->tombstones->latest);
}

static inline uint64_t tombstones_next_serial(const struct arena *arena, wall_t now) {
    return max_of(tombstones_latest(arena) + 1, (uint64_t)now * 1000);
}

/* Gives tombstones that together purge all that those so far do. More may be added meanwhile. */
void tombstones_list(const struct arena *arena,
                     void (*take)(void *context, const struct tombstone *tombstone,
                                  uint64_t serial),
                     void *context);

/* The serial of a copy that another cache fetched. Its Age was in whole seconds. */
static inline uint64_t serial_by_birth(const struct freshness *freshness) {
    return freshness->born > 1000 ? (uint64_t)(freshness->born - 1000) * 1000 : 0;
}

enum purged { NOT_PURGED, PURGED_SOFT, PURGED_HARD };

struct purgeable {
    uint64_t namespace_id, serial;
    struct text url, head;
};

enum purged tombstones_judge(const struct arena *arena, const struct purgeable *response);

/* Of a response with these optional fields. */
uint64_t serial_in(struct text options, const struct freshness *freshness);

/* Judges a site's object by the tombstones after `since`, and marks it if the purge is soft. */
enum purged tombstones_apply(const struct arena *arena, const struct object *object,
                             uint64_t since);

/* When the latest soft purge that covers it was made. */
wall_t soft_purged_at(const struct arena *arena, const struct object *object);

/* For an object that is in the index. */
static inline bool is_hidden_by_tombstone(const struct arena *arena, const struct object *object) {
    if (object->namespace_id == 0)
        return false;
    const struct tombstones *all = arena->tombstones;
    uint64_t swept = load_acquire(&all->swept);
    return unlikely(load_acquire(&all->is_loading) || swept != load_acquire(&all->latest)) &&
           tombstones_apply(arena, object, swept) == PURGED_HARD;
}
