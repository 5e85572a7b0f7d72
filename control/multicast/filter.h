/* Hearing of channels, tuning in to those that our own requests match, and storing their pushes. */
#pragma once

#include "cache/affinity/popularity.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/push.h"
#include "control/replacement/ledger.h"

struct filter {
    struct watcher watcher;
    struct multicast_node *node;
    struct popularity popularity;
    size_t count;
    struct heard_channel channels[CHANNELS_HEARD_MAX];
    struct list arrivals; /* that are verified, and wait for pages */
    uint64_t arriving_bytes;
    uint32_t sweeps;
    wall_t swept_at;
};

void filter_start(struct multicast_node *node);
void filter_stop(struct multicast_node *node);
void filter_note_demand(struct multicast_node *node, const struct demand *demand);
void filter_review(struct multicast_node *node);
