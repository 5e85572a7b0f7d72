#include "control/multicast/pump_channels.h"

#include "cache/base/memory.h"
#include "control/multicast/announce.h"
#include "control/multicast/channel_keys.h"
#include "control/multicast/prefixes.h"
#include "control/multicast/trouble.h"

#include <stdlib.h>

#define GROUPS_TRIED_MAX 1024

static bool is_taken(const struct multicast_node *node, uint32_t group) {
    for (size_t i = 0; i < node->pump.count; i++)
        if (node->pump.channels[i].group == group)
            return true;
    return heard_channel_at(&node->filter, group) != NULL;
}

/* Picks a free multicast address at random. 0 if it finds none. */
static uint32_t choose_group(const struct multicast_node *node) {
    const struct multicast_settings *settings = &node->settings->multicast;
    uint32_t count = UINT32_MAX >> (settings->addresses.length - IPV4_PREFIX_BASE),
             start = randombytes_uniform(count);
    for (uint32_t i = 0; i < count && i < GROUPS_TRIED_MAX; i++) {
        uint32_t group = announcement_group(settings) | htonl(1 + (start + i) % count);
        if (!is_taken(node, group))
            return group;
    }
    return 0;
}

/* A channel is plain only for the sake of a filter that cannot seal, and never for an HTTPS site.
 */
static struct sealing sealing_for(const struct multicast_node *node,
                                  const struct url_prefix *prefix) {
    const struct settings *settings = node->settings;
    uint64_t namespace_id = namespace_of(
        confidential_site_of(settings, namespace_of_prefix(settings, prefix), prefix_text(prefix)));
    bool may_be_plain = namespace_id == 0 && settings->trust.encrypt != ENCRYPT_ALL &&
                        text_starts(prefix_text(prefix), TEXT(HTTP_SCHEME));
    REMOTE_NODE_EACH(remote, node)
        if (may_be_plain && remote->beacon.filtering == IS_FILTER)
            return (struct sealing){0};
    return (struct sealing){true, namespace_id, node->credentials.revoked.count};
}

static bool is_sealed_as_wanted(const struct multicast_node *node,
                                const struct pumped_channel *channel) {
    struct sealing wanted = sealing_for(node, &channel->prefix);
    return wanted.is_on == channel->sealing.is_on &&
           wanted.namespace_id == channel->sealing.namespace_id &&
           wanted.revocations == channel->sealing.revocations;
}

/* Gives it a new id and key. False, with no session, if it fails. */
static bool open_channel(struct multicast_node *node, struct pumped_channel *channel) {
    channel->sealing = sealing_for(node, &channel->prefix);
    randombytes_buf(&channel->id, sizeof channel->id);
    randombytes_buf(&channel->key, sizeof channel->key);
    channel->session = node->transport->open(
        node->transport, (struct channel_end){channel->group, sender_number(multicast_own_id(node)),
                                              true, channel->sealing.is_on ? &channel->key : NULL});
    if (channel->session == NULL)
        multicast_note_trouble(
            node, "cannot open another channel; see the sysctl net.ipv4.igmp_max_memberships");
    else
        multicast_beacon_soon(node);
    return channel->session != NULL;
}

/* At another address if there is one, so that the old key's filters hear nothing more. */
static bool renew_channel(struct multicast_node *node, struct pumped_channel *channel) {
    uint32_t group = choose_group(node);
    node->transport->close(channel->session);
    channel->group = group != 0 ? group : channel->group;
    channel->listeners = 0;
    channel->kept_until = node->now + SILENCE_MAX;
    return open_channel(node, channel);
}

static void create_channel(struct multicast_node *node, const struct url_prefix *prefix) {
    struct pumping *pump = &node->pump;
    const struct multicast_settings *settings = &node->settings->multicast;
    size_t by_demand = 0;
    for (size_t i = 0; i < pump->count; i++) {
        if (is_same_prefix(&pump->channels[i].prefix, prefix))
            return;
        by_demand += !prefixes_have(&settings->channels, &pump->channels[i].prefix);
    }
    if (!is_url_prefix(prefix_text(prefix)))
        return;
    if (pump->count == PUMPED_MAX ||
        (by_demand >= GROUPS_MAX && !prefixes_have(&settings->channels, prefix))) {
        multicast_note_trouble(node, "a group has no channel, as the pump has all that it can");
        return;
    }
    struct pumped_channel channel = {.prefix = *prefix, .group = choose_group(node)};
    if (channel.group == 0) {
        multicast_note_trouble(node, "multicast.addresses has none left for another channel");
    } else if (open_channel(node, &channel)) {
        channel.waiting = memory_zeroed(1, sizeof *channel.waiting);
        pump->channels[pump->count++] = channel;
    }
}

static void retire_channel(struct multicast_node *node, struct pumped_channel *channel) {
    if (channel->session != NULL)
        node->transport->close(channel->session);
    free(channel->waiting);
    *channel = node->pump.channels[--node->pump.count];
}

void pump_retire_all(struct multicast_node *node) {
    while (node->pump.count > 0)
        retire_channel(node, node->pump.channels);
}

/* If two pumps choose the same address, the one with the higher id gives it up. So does a sealed
 * channel to a plain one, whose pump may not know of such. */
static bool must_yield(const struct multicast_node *node, const struct pumped_channel *channel) {
    const struct heard_channel *rival = heard_channel_at(&node->filter, channel->group);
    return rival != NULL &&
           (rival->is_sealed != channel->sealing.is_on ? channel->sealing.is_on
                                                       : rival->pump < multicast_own_id(node));
}

/* A channel stays while any filter is tuned to it, because we no longer see that filter's hits. */
static bool is_wanted(const struct multicast_node *node, const struct pumped_channel *channel) {
    const struct groups *groups = &node->pump.groups;
    bool wanted = channel->listeners > 0 || node->now < channel->kept_until ||
                  prefixes_have(&node->settings->multicast.channels, &channel->prefix);
    for (size_t i = 0; i < groups->count; i++)
        wanted |= is_same_prefix(&groups->each[i].prefix, &channel->prefix);
    return wanted && node->settings->multicast.pump && !must_yield(node, channel);
}

void pump_review(struct multicast_node *node) {
    const struct multicast_settings *settings = &node->settings->multicast;
    struct pumping *pump = &node->pump;
    pump->popularity.window = settings->window;
    if (settings->pump)
        find_groups(&pump->popularity,
                    (struct grouping){settings->popular, settings->share_percent}, &pump->groups,
                    node->now);
    for (size_t i = pump->count; i-- > 0;) {
        struct pumped_channel *channel = &pump->channels[i];
        channel->listeners = 0;
        REMOTE_NODE_EACH(remote, node)
            channel->listeners += remote_node_is_tuned_to(remote, channel->id);
        if (!is_wanted(node, channel) ||
            (!is_sealed_as_wanted(node, channel) && !renew_channel(node, channel)))
            retire_channel(node, channel);
    }
    for (uint32_t i = 0; settings->pump && i < settings->channels.count; i++)
        create_channel(node, &settings->channels.each[i]);
    for (size_t i = 0; settings->pump && i < pump->groups.count; i++)
        create_channel(node, &pump->groups.each[i].prefix);
}

static void announce_channels(struct multicast_node *node, enum announcement_type type) {
    char room[ANNOUNCED_MAX];
    struct builder out = BUILDER_ON(room);
    PUMPED_EACH(channel, &node->pump) {
        struct channel_notice notice = {channel->id, channel->next_serial, channel->group,
                                        channel->prefix.len};
        if (channel->sealing.is_on != (type == SAYS_SEALED_CHANNELS))
            continue;
        if (out.len + sizeof notice + channel->prefix.len > sizeof room) {
            multicast_announce(node, type, built(&out));
            out.len = 0;
        }
        put(&out, BYTES_OF(&notice));
        put(&out, prefix_text(&channel->prefix));
    }
    if (out.len > 0)
        multicast_announce(node, type, built(&out));
}

void pump_announce(struct multicast_node *node) {
    announce_channels(node, SAYS_CHANNELS);
    announce_channels(node, SAYS_SEALED_CHANNELS);
}
