/* Moving some clients' interests to another filter, for `umbelctl channels move`. That filter keeps
 * each prefix for a while as a guest, and tunes in to its channel. */
#pragma once

#include "cache/affinity/popularity.h"
#include "cache/base/log.h"
#include "control/multicast/messages.h"

#define GUESTS_MAX 256
#define MOVED_PREFIXES_MAX 32

struct multicast_node;
struct remote_node;

struct mobility {
    struct interest {
        struct address client;
        uint64_t directory;
        struct score score;
    } * interests; /* set-associative; a new interest replaces the weakest of its set */
    size_t guest_count;
    struct guest {
        struct url_prefix prefix;
        tick_t until;
    } guests[GUESTS_MAX];

    /* Only one move runs at a time. */
    struct move {
        enum { MOVE_NONE, MOVE_ASKING, MOVE_DONE, MOVE_UNANSWERED } state;
        struct move_notice notice;
        struct prefix clients;
        tick_t began_at;
        size_t count;
        struct group prefixes[MOVED_PREFIXES_MAX];
    } move;
};

void mobility_start(struct mobility *mobility);
void mobility_stop(struct mobility *mobility);
void mobility_note(struct multicast_node *node, const struct address *client, uint64_t directory,
                   double weight);
void mobility_review(struct multicast_node *node);

/* False if the message is malformed. */
bool mobility_hear(struct multicast_node *node, const struct remote_node *from,
                   enum announcement_type type, struct text body);

/* Starts a move to the node called `name`. We keep the interests until that node answers. */
bool mobility_move(struct multicast_node *node, const struct prefix *clients, struct text name,
                   struct error *error);
