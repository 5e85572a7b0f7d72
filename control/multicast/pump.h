/* The pump: multicasting each affinity group's objects as clients request them. Each channel has a
 * queue of its own, so that a large push delays no other. */
#pragma once

#include "cache/affinity/popularity.h"
#include "control/multicast/seal.h"
#include "control/multicast/transport.h"
#include "control/replacement/inventory.h"

#define PUMPED_MAX (GROUPS_MAX + TUNED_MAX)
#define PUSHES_WAITING_MAX 4096

struct multicast_node;

struct pumped_channel {
    uint64_t id, next_serial;
    struct url_prefix prefix;
    uint32_t group;
    struct channel_session *session;
    unsigned listeners;
    uint64_t pushes, pushed_bytes;

    /* A change of any of this takes a new channel, with a new key. */
    struct sealing {
        bool is_on;
        uint64_t namespace_id; /* of the HTTPS site that it is for, or 0 */
        uint64_t revocations;  /* how many there were */
    } sealing;
    struct channel_key key;
    tick_t kept_until; /* while the filters of the one that it replaces come over */

    struct push_queue {
        uint32_t first, end;
        struct waiting_push {
            struct key key;
            tick_t since;
        } each[PUSHES_WAITING_MAX];
    } * waiting;
};

struct pumping {
    struct watcher watcher;
    struct multicast_node *node;
    struct popularity popularity;
    struct groups groups;
    size_t count;
    struct pumped_channel channels[PUMPED_MAX];
    struct past_push {
        uint32_t name, second;
    } * past;
};

#define PUMPED_EACH(channel, pump)                                \
    for (typeof(&(pump)->channels[0]) channel = (pump)->channels; \
         channel < (pump)->channels + (pump)->count; channel++)

void pump_start(struct multicast_node *node);
void pump_stop(struct multicast_node *node);
void pump_note_demand(struct multicast_node *node, const struct demand *demand);

/* Returns whether more pushes are waiting. */
bool pump_send_some(struct multicast_node *node);
