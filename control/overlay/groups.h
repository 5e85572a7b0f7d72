/* The table of groups that this node is in, or may join: one for each large object and each page.
 * It adds groups as objects arrive, and makes a group due for review when its objects change. */
#pragma once

#include "control/overlay/group_lookup.h"
#include "control/replacement/inventory.h"

#define OVERLAY_GROUPS_MAX 16384

struct resource {
    struct key key;
    struct text url; /* from malloc() */
    tick_t seen_at;
};

struct overlay_group {
    struct link in_chain; /* unlinked while the slot is unused */
    struct link counting;
    struct group_name name;
    uint64_t namespace_id;
    struct resource own;
    struct resource *resources; /* in the order in which they were first asked for */
    uint64_t resource_count, resource_capacity;
    struct list bodies;

    tick_t due_at;
    uint64_t worth; /* the bytes offered, plus a fixed amount for each object */
    uint64_t contents, offered_bytes, indexed_count;
    /* The stored manifest's hash and size. The size is 0 if there is none. */
    struct blake entries_hash;
    uint32_t manifest_bytes;

    struct group_lookup *lookup; /* set while publishing.c counts the holders */
    bool is_member;
    uint64_t announced; /* the contents in our last record */
    tick_t announce_at; /* when to renew that record, or try again to join */
    tick_t repeat_at;   /* when to put the same record again */
    char record[sizeof(struct overlay_header) + sizeof(struct holds_body) +
                sizeof(struct endorsement)];
};

struct overlay_groups {
    struct watcher watcher;
    struct overlay_group *each;
    size_t extent, count, member_count;
    struct list chains[OVERLAY_GROUPS_MAX], counting;
    uint64_t resource_bytes, manifest_bytes;
    uint32_t *watches; /* by a hash of a key or body id: a tag plus a group's index */
    tick_t soonest_due;
    struct overlay_group *in_review;
    bool may_publish; /* we hold a token from `join_rate` */
    struct {
        uint64_t cursor;
        tick_t at;
        bool has_ended; /* the last step completed a pass over the store */
    } sweep;
};

#define GROUP_EACH(group, groups)                                                                 \
    for (struct overlay_group *group = (groups)->each; group < (groups)->each + (groups)->extent; \
         group++)                                                                                 \
        if (is_linked(&group->in_chain))

void groups_init(struct overlay *overlay);
void groups_destroy(struct overlay *overlay);
void groups_clear(struct overlay *overlay);

/* Reads the workers' page referrals, and sweeps the store for objects that should have a group. */
void groups_gather(struct overlay *overlay);

/* NULL if there is none. */
struct overlay_group *group_named(struct overlay *overlay, const struct group_name *name);
void group_discard(struct overlay *overlay, struct overlay_group *group);
void group_due_by(struct overlay *overlay, struct overlay_group *group, tick_t time);

/* Makes the group due whenever a record with that key, or a slice of that body, comes or goes. */
void group_watch(struct overlay *overlay, const struct overlay_group *group, uint64_t key_or_body);

/* Samples a few groups with that `is_member`. Returns the one worth least, or NULL. */
struct overlay_group *group_of_least_worth(struct overlay *overlay, bool is_member);
