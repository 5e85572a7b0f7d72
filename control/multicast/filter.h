/* Hearing of channels, tuning in to those that our own requests match, and storing their pushes. */
#pragma once

#include "cache/affinity/popularity.h"
#include "control/multicast/push.h"
#include "control/multicast/transport.h"
#include "control/replacement/ledger.h"

#define CHANNELS_HEARD_MAX 512
/* NORM may finish so many objects while one waits for a repair. */
#define SERIALS_REMEMBERED 8192

enum tuning_reason { NOT_TUNED, TUNED_BY_DEMAND, TUNED_FOR_GUEST, TUNED_BY_HAND };

struct heard_channel {
    uint64_t pump, id, next_serial;
    struct url_prefix prefix;
    uint32_t group;
    tick_t heard_at;
    bool is_allowed;
    double interest;

    enum tuning_reason reason;
    struct channel_session *session; /* NULL unless it is tuned */
    uint16_t partition;
    uint64_t lowest_serial, end_serial; /* those in between have a bit in `seen` */
    uint64_t seen[SERIALS_REMEMBERED / 64];
    uint64_t received, received_bytes, used_bytes;
};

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

#define CHANNEL_EACH(channel, filter)                                 \
    for (typeof(&(filter)->channels[0]) channel = (filter)->channels; \
         channel < (filter)->channels + (filter)->count; channel++)

/* filter.c */
void filter_start(struct multicast_node *node);
void filter_stop(struct multicast_node *node);
void filter_note_demand(struct multicast_node *node, const struct demand *demand);
void filter_review(struct multicast_node *node);

struct remote_node;
/* False if it is malformed. Every node listens, as a pump must know the addresses of the others. */
bool heard_channels_update(struct multicast_node *node, const struct remote_node *pump,
                           struct text notices);

/* The pump that has a channel at that address, or 0. */
uint64_t pump_using_group(const struct filter *filter, uint32_t group);

/* The most specific that we may take, or NULL. */
const struct heard_channel *heard_channel_for(const struct filter *filter, struct text url);

void put_tuned_ids(struct builder *out, const struct filter *filter);

/* intake.c */
bool may_push(const struct settings *settings, const char *pump, struct text stored_url);
void intake_receive(struct multicast_node *node, const struct channel_session *session,
                    struct text bytes);
/* Returns whether more are waiting. */
bool intake_store_some(struct multicast_node *node);
void intake_drop_arrivals(struct multicast_node *node);
