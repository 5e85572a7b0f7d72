/* The pump: keeping a channel for each affinity group, and multicasting the group's objects as
 * clients request them. */
#pragma once

#include "cache/affinity/popularity.h"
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
};

struct pumping {
    struct watcher watcher;
    struct multicast_node *node;
    struct popularity popularity;
    struct groups groups;
    size_t count;
    struct pumped_channel channels[PUMPED_MAX];
    uint32_t first, end;
    struct waiting_push {
        struct key key;
        tick_t since;
    } waiting[PUSHES_WAITING_MAX];
    struct past_push {
        uint32_t name, second;
    } * past;
};

void pump_start(struct multicast_node *node);
void pump_stop(struct multicast_node *node);
void pump_note_demand(struct multicast_node *node, const struct demand *demand);
void pump_review(struct multicast_node *node);
void pump_announce(struct multicast_node *node);

/* Returns whether more pushes are waiting. */
bool pump_send_some(struct multicast_node *node);
