/* The finished records that the control plane knows to be in the index, and their places in the
 * order of replacement.
 *
 * An object is ranked as one item with the slices that it cannot do without. Until it is finished,
 * those are loose. A sparse object's slices are items of their own.
 *
 * Each entry's rank is saved beside the arena, under the entry's number. The next control plane
 * gives a record the number that it had, and so finds its rank. */
#pragma once

#include "cache/base/memory.h"
#include "cache/mappings.h"
#include "cache/pool/heat.h"
#include "control/replacement/pages.h"
#include "control/replacement/partitions.h"

struct entry {
    struct item item; /* its link is in a policy, in one of the inventory's lists, or in none */
    struct link in_page;
    struct record *record; /* NULL while the entry is unused */
};

_Static_assert(sizeof(struct entry) == CACHE_LINE, "a use should touch one line of the inventory");

enum entry_event { ARRIVED, EVICTED, REMOVED };

/* An object as a summary sees it, in memory or elsewhere. */
struct holding {
    const struct key *key;
    uint8_t *marks;
    wall_t fresh_until; /* 0 if no peer should ask for it */
    bool used;
};

/* Each function is optional. */
struct watcher {
    struct link link;
    /* Of each complete record, as it comes and before it goes. */
    void (*notice)(struct watcher *watcher, struct entry *entry, enum entry_event entry_event);
    /* Likewise of each object that is held outside memory. */
    void (*notice_disk_only)(struct watcher *watcher, struct holding holding, bool present);
    /* Of the first use of one that is outside the default partition. */
    void (*notice_use)(struct watcher *watcher, const struct entry *entry);
    /* Whether it must not be evicted yet. */
    bool (*needs)(struct watcher *watcher, const struct entry *entry);
    /* Whether a sparse object's slice can be had again without the origin. */
    bool (*has_copy)(struct watcher *watcher, const struct entry *entry);
};

/* The objects that are held outside memory. */
struct disk_only {
    uint64_t extent; /* the steps of one walk */
    /* From a cursor of 0 until it returns false. `holding->key` is NULL if a step finds none. */
    bool (*step)(struct disk_only *disk_only, uint64_t *cursor, struct holding *holding);
};

struct inventory {
    struct arena arena;
    struct pages pages;
    struct partitions partitions;
    struct list watchers;
    struct disk_only *disk_only; /* NULL if there is none */
    tick_t now;
    struct list set_aside;       /* victims that were in use */
    struct list loose, suspects; /* slices that await their object; those that nobody was filling */
    struct list orphans; /* slices whose object is gone, to be evicted once nobody reads them */
    struct list cold_replicas; /* oldest first; each is dropped once it has been sent */
    struct heat heat;
    struct entry *entries;
    uint64_t extent; /* entries ever used */
    struct list unused;
    uint64_t objects, slices, replicas_kept;

    /* What a later record may inherit from an earlier one. A collision only loses that. */
    struct memo {
        uint32_t about, value;
    } uses_by_name[4096], names_by_body[65536];
};

/* Whether it is an object that is of no use without its slices. */
static inline bool has_bound_slices(const struct record *record) {
    const struct object *object = as_object(record);
    return record->kind == RECORD_OBJECT && object->body_id != 0 && !object->sparse;
}

void inventory_init(struct inventory *inventory, const struct arena *arena);
void inventory_destroy(struct inventory *inventory);

static inline struct partition *partition_of(struct inventory *inventory,
                                             const struct entry *entry) {
    return &inventory->partitions.each[entry->item.group];
}

/* NULL if the record is not known. */
struct entry *inventory_find(const struct inventory *inventory, const struct record *record);

/* Takes in a finished record, unless it is known already. `requested` is false if it was only
 * found. */
struct entry *inventory_adopt(struct inventory *inventory, struct record *record, bool requested);

/* As inventory_find(), but it also takes in a record that an earlier control plane knew, so that a
 * use counts although the rescan has yet to come to it. */
struct entry *inventory_find_or_inherit(struct inventory *inventory, struct record *record);

/* For an entry that an earlier control plane used, and whose record has not been found. */
void inventory_release(struct inventory *inventory, struct entry *entry);

/* For a record that has left the index. `evicted` is for a policy's victim. */
void inventory_forget(struct inventory *inventory, struct entry *entry, bool evicted);

bool inventory_is_needed(struct inventory *inventory, const struct entry *entry);
void inventory_tell_disk_only(struct inventory *inventory, struct holding holding, bool present);

/* It never had an entry, but a worker may have found it in the index a moment ago. */
void inventory_note_discard(struct inventory *inventory, const struct record *record);

void inventory_note_use(struct inventory *inventory, struct entry *entry);
void inventory_note_move(struct inventory *inventory, struct entry *entry, struct record *moved);
