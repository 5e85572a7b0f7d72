#include "control/multicast/station.h"

#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>

uint64_t filter_user_of(const struct filter *filter, uint32_t group) {
    CHANNEL_EACH(channel, filter)
        if (channel->group == group)
            return channel->pump;
    return 0;
}

const struct heard_channel *filter_channel_for(const struct filter *filter, struct text url) {
    const struct heard_channel *best = NULL;
    CHANNEL_EACH(channel, filter)
        if (channel->is_allowed && (best == NULL || channel->prefix.len > best->prefix.len) &&
            text_starts(url, prefix_text(&channel->prefix)))
            best = channel;
    return best;
}

void put_tuned_ids(struct builder *out, const struct filter *filter) {
    CHANNEL_EACH(channel, filter)
        if (channel->conduit != NULL)
            put(out, BYTES_OF(&channel->id));
}

static void take_notice(struct station *station, const struct colleague *pump,
                        const struct channel_notice *notice, const struct url_prefix *prefix) {
    struct filter *filter = &station->filter;
    struct heard_channel *channel = filter->channels;
    while (channel < filter->channels + filter->count &&
           (channel->pump != pump->id || channel->id != notice->id))
        channel++;
    if (channel == filter->channels + CHANNELS_HEARD_MAX) {
        station_note_trouble(station, "over %u channels are announced, and the rest are ignored",
                             CHANNELS_HEARD_MAX);
        return;
    }
    if (channel == filter->channels + filter->count)
        filter->channels[filter->count++] = (struct heard_channel){
            .pump = pump->id, .id = notice->id, .prefix = *prefix, .group = notice->group};
    channel->heard_at = station->now;
    channel->next_serial = notice->next_serial;
}

bool filter_hear_channels(struct station *station, const struct colleague *pump,
                          struct text notices) {
    const struct multicast_settings *settings = &station->settings->multicast;
    while (notices.len > 0) {
        struct channel_notice notice;
        struct url_prefix prefix;
        if (!take_bytes(&notices, &notice, sizeof notice) ||
            !take_prefix(&notices, notice.prefix_len, &prefix))
            return false;
        struct address group = address_from_ipv4(notice.group);
        if (prefix_contains(&settings->addresses, &group) &&
            notice.group != announcement_group(settings))
            take_notice(station, pump, &notice, &prefix);
        else
            station_note_trouble(station, "%s has a channel outside multicast.addresses",
                                 pump->certificate.name);
    }
    return true;
}

/* A child that is tuned in gets the pushes itself, so that what it still asks for is no reason for
 * us to be. */
static bool is_covered_below(const struct station *station, const struct demand *demand) {
    COLLEAGUE_EACH(colleague, station) {
        struct endpoint own = colleague_endpoint(colleague);
        if (colleague->tuned_count == 0 || !address_equal(&own.address, &demand->client))
            continue;
        const struct heard_channel *channel =
            filter_channel_for(&station->filter, prefix_text(&demand->url));
        return channel != NULL && colleague_is_tuned_to(colleague, channel->id);
    }
    return false;
}

void filter_note_demand(struct station *station, const struct demand *demand) {
    if (is_covered_below(station, demand))
        return;
    uint64_t directory = popularity_count(&station->filter.popularity, prefix_text(&demand->url),
                                          demand->weight, station->now);
    mobility_note(station, &demand->client, directory, demand->weight);
}

static int shallowest_last(const void *a, const void *b) {
    return (*(struct heard_channel *const *)b)->prefix.len -
           (*(struct heard_channel *const *)a)->prefix.len;
}

/* An object goes to its pump's most specific channel, so each is credited with no deeper one's. */
static void measure_interest(struct station *station, struct heard_channel *order[]) {
    struct filter *filter = &station->filter;
    qsort(order, filter->count, sizeof(struct heard_channel *), shallowest_last);
    for (size_t i = 0; i < filter->count; i++) {
        struct heard_channel *channel = order[i];
        channel->interest =
            popularity_of(&filter->popularity, prefix_text(&channel->prefix), station->now);
        for (size_t deeper = 0; channel->interest > 0 && deeper < i; deeper++)
            if (order[deeper]->pump == channel->pump &&
                lies_under(&order[deeper]->prefix, &channel->prefix))
                channel->interest -= order[deeper]->interest;
        channel->interest = channel->interest > 0 ? channel->interest : 0;
    }
}

/* The length of the longest that the channel lies under, or 0. */
static size_t closest_cover(const struct url_prefixes *prefixes,
                            const struct heard_channel *channel) {
    size_t longest = 0;
    for (uint32_t i = 0; i < prefixes->count; i++)
        if (lies_under(&channel->prefix, &prefixes->each[i]))
            longest = max_of(longest, prefixes->each[i].len);
    return longest;
}

static enum tuning_reason reason_for(const struct station *station,
                                     const struct heard_channel *channel) {
    const struct multicast_settings *settings = &station->settings->multicast;
    size_t tuned = closest_cover(&settings->tuned, channel),
           detuned = closest_cover(&settings->detuned, channel);
    if (!channel->is_allowed || (detuned > 0 && detuned >= tuned))
        return NOT_TUNED;
    if (tuned > 0)
        return TUNED_BY_HAND;
    return is_worth_tuning(channel->interest, channel->conduit != NULL, settings->light,
                           settings->heavy)
               ? TUNED_BY_DEMAND
               : NOT_TUNED;
}

/* One that is tuned gives way only to twice its interest. */
static int most_wanted_first(const void *a, const void *b) {
    const struct heard_channel *x = *(struct heard_channel *const *)a,
                               *y = *(struct heard_channel *const *)b;
    double first = x->interest * (x->conduit != NULL ? 2 : 1),
           second = y->interest * (y->conduit != NULL ? 2 : 1);
    return x->reason != y->reason ? (int)y->reason - (int)x->reason
                                  : (second > first) - (second < first);
}

static bool tag_is_taken(const struct station *station, uint16_t tag) {
    const struct settings *settings = station->settings;
    for (uint32_t i = 0; i < settings->partitions.count; i++)
        if (settings->partitions.each[i].tag == tag)
            return true;
    CHANNEL_EACH(channel, &station->filter)
        if (channel->conduit != NULL && channel->partition == tag)
            return true;
    return false;
}

/* The tag follows from the prefix, so that what an earlier tuning stored is ranked with it again.
 */
static void tune_in(struct station *station, struct heard_channel *channel) {
    uint64_t hash =
        mix_text(&station->keeper->view.arena.header->seed, prefix_text(&channel->prefix));
    do
        channel->partition = (uint16_t)(1 + hash++ % PARTITION_TAG_MAX);
    while (tag_is_taken(station, channel->partition));
    channel->conduit = station->transport->open(station->transport, channel->group,
                                                sender_number(channel->pump), false);
    if (channel->conduit == NULL) {
        station_note_trouble(
            station, "cannot tune in to a channel; see the sysctl net.ipv4.igmp_max_memberships");
        return;
    }
    channel->lowest_serial = max_of(channel->next_serial, channel->end_serial);
    memset(channel->seen, 0, sizeof channel->seen);
    station_stats(station)->multicast_tunings++;
    station_beacon_soon(station);
}

static void tune_out(struct station *station, struct heard_channel *channel) {
    channel->reason = NOT_TUNED;
    if (channel->conduit == NULL)
        return;
    station->transport->close(channel->conduit);
    channel->conduit = NULL;
    station_beacon_soon(station);
}

/* The channels that are tuned share their memory equally. */
static void repartition(struct station *station) {
    struct partitions *partitions = &station->keeper->ledger.partitions;
    struct partition_settings wanted[TUNED_MAX];
    uint32_t count = 0;
    memset(wanted, 0, sizeof wanted);
    CHANNEL_EACH(channel, &station->filter)
        if (channel->conduit != NULL)
            wanted[count++].tag = channel->partition;
    for (uint32_t i = 0; i < count; i++) {
        snprintf(wanted[i].name, sizeof wanted[i].name, "channel:%04x", wanted[i].tag);
        wanted[i].quota = channel_memory(station->settings) / count;
        wanted[i].policy = POLICY_LRU;
    }
    if (memcmp(wanted, partitions->channels, sizeof wanted) == 0) /* NOLINT: both were zeroed */
        return;
    memcpy(partitions->channels, wanted, sizeof wanted);
    partitions->channel_count = count;
    keeper_repartition(station->keeper);
}

static void forget_silent_channels(struct station *station) {
    struct filter *filter = &station->filter;
    for (size_t i = filter->count; i-- > 0;) {
        struct heard_channel *channel = &filter->channels[i];
        const struct colleague *pump = colleague_with_id(station, channel->pump);
        if (pump != NULL && station->now - channel->heard_at <= SILENCE_MAX) {
            channel->is_allowed =
                station->settings->multicast.filter &&
                may_push(station->settings, pump->certificate.name, prefix_text(&channel->prefix));
        } else {
            tune_out(station, channel);
            *channel = filter->channels[--filter->count];
        }
    }
}

void filter_review(struct station *station) {
    struct filter *filter = &station->filter;
    struct heard_channel *order[CHANNELS_HEARD_MAX];
    filter->popularity.window = station->settings->multicast.window;
    forget_silent_channels(station);
    for (size_t i = 0; i < filter->count; i++)
        order[i] = &filter->channels[i];
    measure_interest(station, order);
    CHANNEL_EACH(channel, filter)
        channel->reason = reason_for(station, channel);
    for (size_t i = 0; i < station->mobility.guest_count; i++) {
        struct heard_channel *channel = (struct heard_channel *)filter_channel_for(
            filter, prefix_text(&station->mobility.guests[i].prefix));
        if (channel != NULL && channel->reason != TUNED_BY_HAND &&
            !prefixes_have(&station->settings->multicast.detuned, &channel->prefix))
            channel->reason = TUNED_FOR_GUEST;
    }
    qsort(order, filter->count, sizeof(struct heard_channel *), most_wanted_first);
    for (size_t i = filter->count; i-- > 0;)
        if (i >= TUNED_MAX || order[i]->reason == NOT_TUNED)
            tune_out(station, order[i]);
        else if (order[i]->conduit == NULL)
            tune_in(station, order[i]);
    repartition(station);
}

static void notice_use(struct watcher *watcher, const struct entry *entry) {
    struct filter *filter = CONTAINER_OF(watcher, struct filter, watcher);
    const struct object *object = as_object(entry->record);
    if (entry->record->kind != RECORD_OBJECT || !(object->freshness.flags & PUSHED))
        return;
    station_stats(filter->station)->multicast_used_bytes += object->available;
    CHANNEL_EACH(channel, filter)
        if (channel->conduit != NULL && channel->partition == object->record.partition)
            channel->used_bytes += object->available;
}

void filter_start(struct station *station) {
    struct filter *filter = &station->filter;
    filter->station = station;
    filter->watcher = (struct watcher){.notice_use = notice_use};
    list_init(&filter->arrivals);
    popularity_init(&filter->popularity, &station->keeper->view.arena.header->seed,
                    station->settings->multicast.window);
    list_append(&station->keeper->ledger.watchers, &filter->watcher.link);
}

void filter_stop(struct station *station) {
    struct filter *filter = &station->filter;
    filter_drop_arrivals(station);
    CHANNEL_EACH(channel, filter)
        tune_out(station, channel);
    filter->count = 0;
    repartition(station);
    list_remove(&filter->watcher.link);
    popularity_release(&filter->popularity);
}
