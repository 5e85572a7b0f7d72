#include "control/multicast/filter.h"

#include "control/multicast/announce.h"
#include "control/multicast/channel_keys.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/intake.h"
#include "control/multicast/mobility.h"
#include "control/multicast/node_state.h"
#include "control/multicast/remote_nodes.h"
#include "control/multicast/trouble.h"

#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>

/* Whether the demand is from a child that is tuned to the channel. The child gets the pushes
 * itself, so its requests are no reason for us to tune in. */
static bool is_covered_below(const struct multicast_node *node, const struct demand *demand) {
    REMOTE_NODE_EACH(remote, node) {
        struct endpoint own = remote_node_endpoint(remote);
        if (remote->tuned_count == 0 || !address_equal(&own.address, &demand->client))
            continue;
        const struct heard_channel *channel =
            heard_channel_for(&node->filter, prefix_text(&demand->url));
        return channel != NULL && remote_node_is_tuned_to(remote, channel->id);
    }
    return false;
}

void filter_note_demand(struct multicast_node *node, const struct demand *demand) {
    if (is_covered_below(node, demand))
        return;
    uint64_t directory = popularity_count(&node->filter.popularity, prefix_text(&demand->url),
                                          demand->weight, node->now);
    mobility_note(node, &demand->client, directory, demand->weight);
}

static int shallowest_last(const void *a, const void *b) {
    return (*(struct heard_channel *const *)b)->prefix.len -
           (*(struct heard_channel *const *)a)->prefix.len;
}

/* A pump sends an object on its most specific channel, so a channel's interest excludes that of the
 * channels under it. */
static void measure_interest(struct multicast_node *node, struct heard_channel *order[]) {
    struct filter *filter = &node->filter;
    qsort(order, filter->count, sizeof(struct heard_channel *), shallowest_last);
    for (size_t i = 0; i < filter->count; i++) {
        struct heard_channel *channel = order[i];
        channel->interest =
            popularity_of(&filter->popularity, prefix_text(&channel->prefix), node->now);
        for (size_t deeper = 0; channel->interest > 0 && deeper < i; deeper++)
            if (order[deeper]->pump == channel->pump &&
                lies_under(&order[deeper]->prefix, &channel->prefix))
                channel->interest -= order[deeper]->interest;
        channel->interest = channel->interest > 0 ? channel->interest : 0;
    }
}

/* The length of the longest prefix that covers the channel, or 0. */
static size_t closest_cover(const struct url_prefixes *prefixes,
                            const struct heard_channel *channel) {
    size_t longest = 0;
    for (uint32_t i = 0; i < prefixes->count; i++)
        if (lies_under(&channel->prefix, &prefixes->each[i]))
            longest = max_of(longest, prefixes->each[i].len);
    return longest;
}

static enum tuning_reason reason_for(const struct multicast_node *node,
                                     const struct heard_channel *channel) {
    const struct multicast_settings *settings = &node->settings->multicast;
    size_t tuned = closest_cover(&settings->tuned, channel),
           detuned = closest_cover(&settings->detuned, channel);
    if (!channel->is_allowed || (detuned > 0 && detuned >= tuned))
        return NOT_TUNED;
    if (tuned > 0)
        return TUNED_BY_HAND;
    return is_worth_tuning(channel->interest, channel->session != NULL, settings->light,
                           settings->heavy)
               ? TUNED_BY_DEMAND
               : NOT_TUNED;
}

/* A tuned channel is displaced only by one with twice its interest. */
static int most_wanted_first(const void *a, const void *b) {
    const struct heard_channel *x = *(struct heard_channel *const *)a,
                               *y = *(struct heard_channel *const *)b;
    double first = x->interest * (x->session != NULL ? 2 : 1),
           second = y->interest * (y->session != NULL ? 2 : 1);
    return x->reason != y->reason ? (int)y->reason - (int)x->reason
                                  : (second > first) - (second < first);
}

static bool tag_is_taken(const struct multicast_node *node, uint16_t tag) {
    const struct settings *settings = node->settings;
    for (uint32_t i = 0; i < settings->partitions.count; i++)
        if (settings->partitions.each[i].tag == tag)
            return true;
    CHANNEL_EACH(channel, &node->filter)
        if (channel->session != NULL && channel->partition == tag)
            return true;
    return false;
}

/* The partition's tag is a hash of the prefix, so that objects from an earlier tuning rejoin it. */
static void tune_in(struct multicast_node *node, struct heard_channel *channel) {
    if (channel->is_sealed && !channel->has_key) {
        ask_for_key(node, channel);
        return;
    }
    uint64_t hash =
        mix_text(&node->reclaimer->store.arena.header->seed, prefix_text(&channel->prefix));
    do
        channel->partition = (uint16_t)(1 + hash++ % PARTITION_TAG_MAX);
    while (tag_is_taken(node, channel->partition));
    channel->session = node->transport->open(
        node->transport, (struct channel_end){channel->group, sender_number(channel->pump), false,
                                              channel->is_sealed ? &channel->key : NULL});
    if (channel->session == NULL) {
        multicast_note_trouble(
            node, "cannot tune in to a channel; see the sysctl net.ipv4.igmp_max_memberships");
        return;
    }
    channel->lowest_serial = max_of(channel->next_serial, channel->end_serial);
    memset(channel->seen, 0, sizeof channel->seen);
    multicast_stats(node)->multicast_tunings++;
    multicast_beacon_soon(node);
}

static void tune_out(struct multicast_node *node, struct heard_channel *channel) {
    channel->reason = NOT_TUNED;
    if (channel->session == NULL)
        return;
    node->transport->close(channel->session);
    channel->session = NULL;
    multicast_beacon_soon(node);
}

/* The channels that are tuned share their memory equally. */
static void repartition(struct multicast_node *node) {
    struct partitions *partitions = &node->reclaimer->inventory.partitions;
    struct partition_settings wanted[TUNED_MAX];
    uint32_t count = 0;
    memset(wanted, 0, sizeof wanted);
    CHANNEL_EACH(channel, &node->filter)
        if (channel->session != NULL)
            wanted[count++].tag = channel->partition;
    for (uint32_t i = 0; i < count; i++) {
        snprintf(wanted[i].name, sizeof wanted[i].name, "channel:%04x", wanted[i].tag);
        wanted[i].quota = channel_memory(node->settings) / count;
        wanted[i].policy = POLICY_LRU;
    }
    if (memcmp(wanted, partitions->channels, sizeof wanted) == 0) /* NOLINT: both were zeroed */
        return;
    memcpy(partitions->channels, wanted, sizeof wanted);
    partitions->channel_count = count;
    reclaimer_repartition(node->reclaimer);
}

static bool is_allowed(const struct settings *settings, const struct heard_channel *channel,
                       const char *pump) {
    struct text prefix = prefix_text(&channel->prefix);
    return settings->multicast.filter && may_push(settings, pump, prefix) &&
           (channel->is_sealed || settings->trust.encrypt != ENCRYPT_ALL) &&
           (text_starts(prefix, TEXT(HTTP_SCHEME)) ||
            namespace_of_prefix(settings, &channel->prefix) != 0);
}

static void forget_silent_channels(struct multicast_node *node) {
    struct filter *filter = &node->filter;
    for (size_t i = filter->count; i-- > 0;) {
        struct heard_channel *channel = &filter->channels[i];
        const struct remote_node *pump = remote_node_with_id(node, channel->pump);
        if (pump != NULL && node->now - channel->heard_at <= SILENCE_MAX && !channel->is_replaced) {
            channel->is_allowed = is_allowed(node->settings, channel, pump->certificate.name);
        } else {
            tune_out(node, channel);
            *channel = filter->channels[--filter->count];
        }
    }
}

void filter_review(struct multicast_node *node) {
    struct filter *filter = &node->filter;
    struct heard_channel *order[CHANNELS_HEARD_MAX];
    filter->popularity.window = node->settings->multicast.window;
    forget_silent_channels(node);
    for (size_t i = 0; i < filter->count; i++)
        order[i] = &filter->channels[i];
    measure_interest(node, order);
    CHANNEL_EACH(channel, filter)
        channel->reason = reason_for(node, channel);
    for (size_t i = 0; i < node->mobility.guest_count; i++) {
        struct heard_channel *channel = (struct heard_channel *)heard_channel_for(
            filter, prefix_text(&node->mobility.guests[i].prefix));
        if (channel != NULL && channel->reason != TUNED_BY_HAND &&
            !prefixes_have(&node->settings->multicast.detuned, &channel->prefix))
            channel->reason = TUNED_FOR_GUEST;
    }
    qsort(order, filter->count, sizeof(struct heard_channel *), most_wanted_first);
    for (size_t i = filter->count; i-- > 0;)
        if (i >= TUNED_MAX || order[i]->reason == NOT_TUNED)
            tune_out(node, order[i]);
        else if (order[i]->session == NULL)
            tune_in(node, order[i]);
    repartition(node);
}

static void notice_use(struct watcher *watcher, const struct entry *entry) {
    struct filter *filter = CONTAINER_OF(watcher, struct filter, watcher);
    const struct object *object = as_object(entry->record);
    if (entry->record->kind != RECORD_OBJECT || !(object->freshness.flags & PUSHED))
        return;
    multicast_stats(filter->node)->multicast_used_bytes += object->available;
    CHANNEL_EACH(channel, filter)
        if (channel->session != NULL && channel->partition == object->record.partition)
            channel->used_bytes += object->available;
}

void filter_start(struct multicast_node *node) {
    struct filter *filter = &node->filter;
    filter->node = node;
    filter->watcher = (struct watcher){.notice_use = notice_use};
    list_init(&filter->arrivals);
    popularity_init(&filter->popularity, &node->reclaimer->store.arena.header->seed,
                    node->settings->multicast.window);
    list_append(&node->reclaimer->inventory.watchers, &filter->watcher.link);
}

void filter_stop(struct multicast_node *node) {
    struct filter *filter = &node->filter;
    intake_drop_arrivals(node);
    CHANNEL_EACH(channel, filter)
        tune_out(node, channel);
    filter->count = 0;
    repartition(node);
    list_remove(&filter->watcher.link);
    popularity_release(&filter->popularity);
}
