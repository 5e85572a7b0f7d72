/* The groups that this node is in, or may join: one for each large object, and for each page.
 *
 *     groups.c      the table, and what puts a group in it or makes it due
 *     review.c      hashing what is held, and storing the manifest
 *     publishing.c  counting the holders, and joining and leaving at a bounded rate */
#pragma once

#include "control/overlay/group_lookup.h"
#include "control/replacement/ledger.h"

#define OVERLAY_GROUPS_MAX 16384

struct resource {
    struct key key;
    struct text url; /* from malloc() */
    tick_t seen_at;
};

struct overlay_group {
    struct link in_chain; /* in none while it is unused */
    struct link counting;
    struct group_name name;
    uint64_t realm;
    struct resource own;
    struct resource *resources; /* in the order in which they were first asked for */
    uint64_t resource_count, resource_capacity;
    struct list bodies;

    tick_t due_at;
    uint64_t worth; /* the bytes that a look-up would find, and more for each object */
    uint64_t contents, offered_bytes, indexed_count;
    struct blake entries_hash; /* of the stored manifest, whose size is next; 0 if there is none */
    uint32_t manifest_bytes;

    struct group_lookup *lookup; /* while it is counting */
    bool is_member;
    uint64_t announced; /* the contents in our last record */
    tick_t announce_at; /* when that is to be renewed, or joining tried again */
    tick_t repeat_at;   /* when it is to be put once more, as it is */
    char record[sizeof(struct overlay_header) + sizeof(struct holds_body) +
                sizeof(struct endorsement)];
};

struct overlay_groups {
    struct watcher watcher;
    struct overlay_group *each;
    size_t extent, count, member_count;
    struct list chains[OVERLAY_GROUPS_MAX], counting;
    uint64_t resource_bytes, manifest_bytes;
    uint32_t *watches; /* by a hash of a key or a body: a tag, and the group that cares */
    tick_t soonest_due;
    struct overlay_group *in_review;
    bool may_publish; /* one record has been paid for */
    struct {
        uint64_t cursor;
        tick_t at;
        bool has_ended; /* a whole lap since the overlay was last in use */
    } sweep;
};

#define GROUP_EACH(group, groups)                                                                 \
    for (struct overlay_group *group = (groups)->each; group < (groups)->each + (groups)->extent; \
         group++)                                                                                 \
        if (is_linked(&group->in_chain))

void groups_init(struct overlay *overlay);
void groups_destroy(struct overlay *overlay);
void groups_clear(struct overlay *overlay);

/* Takes in the workers' referrals, and walks the store for what has been overlooked. */
void groups_gather(struct overlay *overlay);

/* NULL if there is none. */
struct overlay_group *group_named(struct overlay *overlay, const struct group_name *name);
void group_discard(struct overlay *overlay, struct overlay_group *group);
void group_due_by(struct overlay *overlay, struct overlay_group *group, tick_t time);

/* Makes it due when a record with that key, or a slice of that body, comes or goes. */
void group_watch(struct overlay *overlay, const struct overlay_group *group, uint64_t key_or_body);

/* Of a few that are drawn by lot, and are members or are not; NULL if none is drawn. */
struct overlay_group *group_of_least_worth(struct overlay *overlay, bool is_member);
