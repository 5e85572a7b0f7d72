/* The table of channels that other nodes' pumps have announced. */
#pragma once

#include "control/multicast/transport.h"

struct filter;
struct multicast_node;
struct remote_node;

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

#define CHANNEL_EACH(channel, filter)                                 \
    for (typeof(&(filter)->channels[0]) channel = (filter)->channels; \
         channel < (filter)->channels + (filter)->count; channel++)

/* False if it is malformed. Every node listens, as a pump must know the addresses of the others. */
bool heard_channels_update(struct multicast_node *node, const struct remote_node *pump,
                           struct text notices);

/* The pump that has a channel at that address, or 0. */
uint64_t pump_using_group(const struct filter *filter, uint32_t group);

/* The most specific that we may take, or NULL. */
const struct heard_channel *heard_channel_for(const struct filter *filter, struct text url);

void put_tuned_ids(struct builder *out, const struct filter *filter);
