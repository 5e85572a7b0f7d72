/* The other nodes that one has heard of: where an orphan looks for a parent, and whom a parent
 * invites. */
#pragma once

#include "control/community/messages.h"

#define CONTACTS_MAX (2 * MEMBER_SLOTS)
#define CONTACT_KEPT_FOR (SECOND * 7 * 86400)

struct contact {
    struct endpoint address;
    struct candidacy candidacy;
    tick_t noted_at, invited_at;
};

/* Zeroed to begin with. */
struct contacts {
    uint32_t count, turn;
    struct contact each[CONTACTS_MAX];
};

/* A candidacy that is not known leaves the one that was. If there is no room, the oldest goes. */
struct contact *contacts_note(struct contacts *contacts, const struct endpoint *address,
                              struct candidacy candidacy, tick_t now);
void contacts_forget(struct contacts *contacts, const struct endpoint *address);

/* Drops the old ones, and puts the best candidacy first. */
void contacts_tidy(struct contacts *contacts, tick_t now);

/* Each in turn. There is at least one. */
static inline struct contact *contacts_next(struct contacts *contacts) {
    return &contacts->each[contacts->turn++ % contacts->count];
}
