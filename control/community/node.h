/* One node of a community: it finds a parent, or becomes one.
 *
 * A child moves only to a parent that outranks its own, and a parent is its own child. Parents
 * invite all whom they have known, so any two that can reach each other soon become one.
 *
 * It has no socket and no clock: the caller sets `post.now` and `post.wall` before each call.
 * Thread: one. */
#pragma once

#include "control/community/child.h"
#include "control/community/parent.h"

/* What a node tells others of itself, or how it finds them. A change makes it start again. */
struct node_setup {
    char community[NODE_NAME_MAX + 1];
    struct endpoint first_parent;
    struct endpoint http, lookups;
    bool relays;
    struct candidacy candidacy;
};

/* Zeroed to begin with, but for what `post` asks. Must not be moved. */
struct node {
    struct post post;
    struct arena arena;
    const struct community_settings *settings;
    bool running;
    struct node_setup setup;
    struct contacts contacts;
    struct child child;
    struct parent *parent; /* NULL unless we are it */

    bool may_take_over;     /* as it has been a member, or has been asked to be a parent */
    bool has_followed_lead; /* in this round */
    tick_t round_at;
    tick_t deferred_at; /* when it last had a parent, or heard of a better candidate */
    uint64_t published_changes;
    struct member_table member_table;
};

/* Both must outlive it. */
void node_init(struct node *node, const struct arena *arena,
               const struct community_settings *settings);
void node_release(struct node *node);

/* Starts it, or starts it again if the setup has changed. Also follows new revocations. */
void node_start(struct node *node, const struct node_setup *setup);

/* Unless it is for good, the others will look for it again. */
void node_stop(struct node *node, bool for_good);

void node_receive(struct node *node, const struct endpoint *from, struct text message);

/* Every few milliseconds, and after what has been received. */
void node_tick(struct node *node);

/* As the parent. */
void node_invite(struct node *node, const struct endpoint *address);
