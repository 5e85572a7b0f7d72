/* The table of channels that other nodes' pumps have announced. */
#pragma once

#include "control/multicast/seal.h"
#include "control/multicast/transport.h"

struct filter;
struct multicast_node;
struct remote_node;

#define CHANNELS_HEARD_MAX 512
/* NORM may complete this many objects while an earlier one waits for a repair. */
#define SERIALS_REMEMBERED 8192

enum tuning_reason { NOT_TUNED, TUNED_BY_DEMAND, TUNED_FOR_GUEST, TUNED_BY_HAND };

struct heard_channel {
    uint64_t pump, id, next_serial;
    struct url_prefix prefix;
    uint32_t group;
    tick_t heard_at;
    bool is_replaced; /* by another with the same pump and prefix */
    bool is_sealed, has_key;
    struct channel_key key;
    bool is_allowed;
    double interest;

    enum tuning_reason reason;
    struct channel_session *session; /* NULL unless it is tuned */
    uint16_t partition;
    uint64_t lowest_serial, end_serial; /* `seen` has a bit for each serial in this range */
    uint64_t seen[SERIALS_REMEMBERED / 64];
    uint64_t received, received_bytes, used_bytes;
};

#define CHANNEL_EACH(channel, filter)                                 \
    for (typeof(&(filter)->channels[0]) channel = (filter)->channels; \
         channel < (filter)->channels + (filter)->count; channel++)

/* Records a pump's channel notices. False if they are malformed. Nodes that are not filters do this
 * too, because a pump must avoid other pumps' addresses. */
bool heard_channels_update(struct multicast_node *node, const struct remote_node *pump,
                           bool are_sealed, struct text notices);

/* NULL if no other pump has one at that address. */
const struct heard_channel *heard_channel_at(const struct filter *filter, uint32_t group);

/* The most specific allowed channel that covers the URL, or NULL. */
const struct heard_channel *heard_channel_for(const struct filter *filter, struct text url);

void put_tuned_ids(struct builder *out, const struct filter *filter);
