#include "control/multicast/heard_channels.h"

#include "control/multicast/node_state.h"
#include "control/multicast/prefixes.h"
#include "control/multicast/trouble.h"

const struct heard_channel *heard_channel_at(const struct filter *filter, uint32_t group) {
    CHANNEL_EACH(channel, filter)
        if (channel->group == group)
            return channel;
    return NULL;
}

const struct heard_channel *heard_channel_for(const struct filter *filter, struct text url) {
    const struct heard_channel *best = NULL;
    CHANNEL_EACH(channel, filter)
        if (channel->is_allowed && (best == NULL || channel->prefix.len > best->prefix.len) &&
            text_starts(url, prefix_text(&channel->prefix)))
            best = channel;
    return best;
}

void put_tuned_ids(struct builder *out, const struct filter *filter) {
    CHANNEL_EACH(channel, filter)
        if (channel->session != NULL)
            put(out, BYTES_OF(&channel->id));
}

static void take_notice(struct multicast_node *node, const struct remote_node *pump,
                        const struct channel_notice *notice, const struct url_prefix *prefix,
                        bool is_sealed) {
    struct filter *filter = &node->filter;
    CHANNEL_EACH(other, filter)
        other->is_replaced |= other->pump == pump->id && other->id != notice->id &&
                              is_same_prefix(&other->prefix, prefix);
    struct heard_channel *channel = filter->channels;
    while (channel < filter->channels + filter->count &&
           (channel->pump != pump->id || channel->id != notice->id))
        channel++;
    if (channel == filter->channels + CHANNELS_HEARD_MAX) {
        multicast_note_trouble(node, "over %u channels are announced, and the rest are ignored",
                               CHANNELS_HEARD_MAX);
        return;
    }
    if (channel == filter->channels + filter->count)
        filter->channels[filter->count++] = (struct heard_channel){.pump = pump->id,
                                                                   .id = notice->id,
                                                                   .prefix = *prefix,
                                                                   .group = notice->group,
                                                                   .is_sealed = is_sealed};
    channel->heard_at = node->now;
    channel->next_serial = notice->next_serial;
}

bool heard_channels_update(struct multicast_node *node, const struct remote_node *pump,
                           bool are_sealed, struct text notices) {
    const struct multicast_settings *settings = &node->settings->multicast;
    while (notices.len > 0) {
        struct channel_notice notice;
        struct url_prefix prefix;
        if (!take_bytes(&notices, &notice, sizeof notice) ||
            !take_prefix(&notices, notice.prefix_len, &prefix))
            return false;
        struct address group = group_address(settings, notice.group);
        if (prefix_contains(&settings->addresses, &group) &&
            notice.group != announcement_group(settings))
            take_notice(node, pump, &notice, &prefix, are_sealed);
        else
            multicast_note_trouble(node, "%s has a channel outside multicast.addresses",
                                   pump->certificate.name);
    }
    return true;
}
