/* The parent's side of each child's link: its member slot, its mirror table, and the member list
 * that all are sent. */
#pragma once

#include "cache/arena/arena.h"
#include "cache/base/list.h"
#include "cache/bloom/tables.h"
#include "control/community/post.h"

#define PARENTS_SLOT 0
#define TESTER_LASTS (3600 * SECOND)

/* A member slot is taken with the first sealed message, which a replayed JOIN cannot follow up. */
enum slot_state { SLOT_FREE, SLOT_OFFERED, SLOT_TAKEN };

struct member_slot {
    enum slot_state state;
    struct certificate certificate;
    struct join join;
    struct offer offer; /* ours */
    struct signed_session session;
    struct beat beat; /* the last */
    struct news news;
    bool is_owed_news;
    tick_t joined_at, patched_at;
    uint64_t false_hits_before,
        false_hits_at_pull; /* the shared state's count, on joining and then */
};

struct member_list_line {
    struct link link; /* in order of version */
    struct member_list_entry entry;
};

struct parent {
    struct post *post;
    const struct community_settings *settings;
    struct community_shared *shared;
    struct endpoint lookups;
    bool relays;

    uint64_t changes; /* with those of `tables`, counts those that workers must hear of */
    struct member_slot slots[MEMBER_SLOTS];
    struct tables tables;
    uint64_t member_list_version;
    struct list member_list;
    struct member_list_line lines[MEMBER_SLOTS];
    struct seal_key tester_key;
    tick_t tester_until;
};

struct parent *parent_create(struct post *post, const struct community_settings *settings,
                             const struct arena *arena);

/* Tells the children. */
void parent_destroy(struct parent *parent, const struct bye *bye);

void parent_take_join(struct parent *parent, const struct endpoint *from, const struct join *join,
                      const struct certificate *sender);

/* NULL if that member slot is free. */
struct signed_session *parent_session(struct parent *parent, uint16_t slot);

/* What open_sealed() has passed. False if it is malformed. */
bool parent_take_sealed(struct parent *parent, uint16_t slot, enum message_type type,
                        struct text body);

/* Drops the silent and pulls from the inaccurate. The caller publishes any changes before
 * parent_send_news(). */
void parent_tick(struct parent *parent);
void parent_send_news(struct parent *parent);

void parent_expel_revoked(struct parent *parent);
bool parent_has_admitted(const struct parent *parent, const struct endpoint *address);
uint64_t parent_false_hits(const struct parent *parent, uint16_t slot);

/* A new key, which lasts TESTER_LASTS. */
void parent_admit_tester(struct parent *parent);

void parent_describe(const struct parent *parent, struct member_table *member_table);
