/* A node's link to its parent, and its copy of the member list. Who that parent is, is node.c's to
 * say.
 */
#pragma once

#include "cache/arena/member_table.h"
#include "control/community/contacts.h"
#include "control/community/pusher.h"

/* Zeroed to begin with, but for the first three. */
struct child {
    struct post *post;
    struct contacts *contacts;
    const struct community_settings *settings;

    struct offer_pair offer; /* for the next parent */
    bool joined;
    struct signed_session session;
    struct welcome welcome;
    struct certificate parent;
    tick_t joined_at, beat_at;
    uint64_t local_hits, quasi_hits; /* for the parent to show; the owner sets them */
    uint64_t changes;                /* counts those that workers must hear of */

    uint64_t member_list_version;
    struct member_list_entry member_list[MEMBER_SLOTS];
    uint32_t member_count;

    struct pusher pusher;
    uint64_t unpushed; /* objects that have come or gone; the owner adds to it */
    tick_t unpushed_since, lacks_room_since;
    uint32_t pulls;
    bool pulled;
};

void child_send_join(struct child *child, const struct endpoint *to, const struct endpoint *http);

/* Whether it is our present one. */
bool child_made_offer(const struct child *child, const struct offer *offer);
bool child_join(struct child *child, const struct endpoint *from, const struct welcome *welcome,
                const struct certificate *parent);

/* With `bye`, the parent is told. */
void child_leave(struct child *child, const struct bye *bye);

/* False if it is malformed. */
bool child_take_news(struct child *child, struct text body);

/* Whether it has been joined for long enough that the others will have too. */
static inline bool child_has_settled(const struct child *child) {
    return child->joined && child->post->now - child->joined_at >= LOST_AFTER;
}

/* While it is joined. */
void child_tick(struct child *child);

void child_describe(const struct child *child, struct member_table *member_table);
