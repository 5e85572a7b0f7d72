/* The filter: tuning in to the channels that our clients' requests match, and giving each a
 * partition of memory. */
#pragma once

#include "cache/affinity/popularity.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/push.h"
#include "control/replacement/inventory.h"

struct filter {
    struct watcher watcher;
    struct multicast_node *node;
    struct popularity popularity;
    size_t count;
    struct heard_channel channels[CHANNELS_HEARD_MAX];
    struct list arrivals; /* verified pushes that wait for pages */
    uint64_t arriving_bytes;
};

void filter_start(struct multicast_node *node);
void filter_stop(struct multicast_node *node);
void filter_note_demand(struct multicast_node *node, const struct demand *demand);
void filter_review(struct multicast_node *node);
