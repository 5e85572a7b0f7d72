#include "control/multicast/station.h"

#include <netinet/in.h>
#include <stdlib.h>

#define PUSHES_REMEMBERED 262144
#define WAIT_MAX (60 * SECOND)
#define LOOKS_AT_ONCE 64
#define GROUPS_TRIED_MAX 1024

/* The most specific, if anybody is tuned to it. */
static struct pumped_channel *channel_for(struct pumping *pump, struct text url) {
    struct pumped_channel *best = NULL;
    for (struct pumped_channel *each = pump->channels; each < pump->channels + pump->count; each++)
        if (text_starts(url, prefix_text(&each->prefix)) &&
            (best == NULL || each->prefix.len > best->prefix.len))
            best = each;
    return best != NULL && best->listeners > 0 ? best : NULL;
}

/* A response that has been fetched or validated anew has another. */
static uint64_t name_of(const struct station *station, const struct object *object) {
    const struct seed *seed = &station->keeper->view.arena.header->seed;
    return mix(seed, object->record.key.halves[0] ^ mix_text(seed, object_variant(object)),
               (uint64_t)object->freshness.born ^ object->realm);
}

static struct past_push *past_of(const struct station *station, const struct object *object) {
    return &station->pump.past[name_of(station, object) % PUSHES_REMEMBERED];
}

static bool is_due(struct station *station, const struct object *object) {
    const struct multicast_settings *settings = &station->settings->multicast;
    if (!is_pushable(object, station->wall) || object->available > settings->max_object ||
        channel_for(&station->pump, object_url(object)) == NULL)
        return false;
    const struct past_push *past = past_of(station, object);
    return past->name != name_of(station, object) >> 32 ||
           station->now / SECOND - past->second >= settings->resend / SECOND;
}

/* The first under that key, or NULL. */
static const struct object *find_due(struct station *station, const struct key *key) {
    const struct arena *arena = &station->keeper->view.arena;
    struct index_probe probe = index_probe(arena, key);
    const struct object *object;
    while ((object = as_object(index_next(arena, &probe, key, RECORD_OBJECT))) != NULL &&
           !is_due(station, object))
        continue;
    return object;
}

static void queue(struct pumping *pump, struct waiting_push push) {
    if (pump->end - pump->first == PUSHES_WAITING_MAX)
        station_stats(pump->station)->multicast_skipped++;
    else
        *RING_AT(pump->waiting, pump->end++) = push;
}

/* A hit is noticed here, and a miss when its object arrives. Hits leave half of the queue to those,
 * as one object can be in it many times over. */
void pump_note_demand(struct station *station, const struct demand *demand) {
    struct pumping *pump = &station->pump;
    popularity_count(&pump->popularity, prefix_text(&demand->url), demand->weight, station->now);
    if (pump->end - pump->first < PUSHES_WAITING_MAX / 2 &&
        channel_for(pump, prefix_text(&demand->url)) != NULL &&
        find_due(station, &demand->key) != NULL)
        queue(pump, (struct waiting_push){demand->key, station->now});
}

static void notice(struct watcher *watcher, struct entry *entry, enum passage passage) {
    struct pumping *pump = CONTAINER_OF(watcher, struct pumping, watcher);
    if (pump->count > 0 && passage == ARRIVED && entry->record->kind == RECORD_OBJECT &&
        is_due(pump->station, as_object(entry->record)))
        queue(pump, (struct waiting_push){entry->record->key, pump->station->now});
}

/* False if it is not all there yet, or cannot be taken now. */
static bool send_object(struct station *station, const struct object *object) {
    struct pumped_channel *channel = channel_for(&station->pump, object_url(object));
    const struct ruling *ruling = ruling_for_stored(&station->settings->rules, object_url(object));
    if (channel == NULL || ruling == NULL)
        return true;
    struct builder bytes =
        push_compose(&station->keeper->view, object, liberties_of(ruling), channel->id,
                     channel->next_serial, &station->credentials.keys);
    if (bytes.data == NULL || !station->transport->send(channel->conduit, bytes)) {
        free(bytes.data);
        return false;
    }
    *past_of(station, object) = (struct past_push){(uint32_t)(name_of(station, object) >> 32),
                                                   (uint32_t)(station->now / SECOND)};
    channel->next_serial++;
    channel->pushes++;
    channel->pushed_bytes += object->available;
    station_stats(station)->multicast_pushes++;
    station_stats(station)->multicast_pushed_bytes += object->available;
    return true;
}

bool pump_send_some(struct station *station) {
    struct pumping *pump = &station->pump;
    for (uint64_t left = min_of(pump->end - pump->first, LOOKS_AT_ONCE);
         left > 0 && station->transport->is_ready(station->transport); left--) {
        struct waiting_push push = *RING_AT(pump->waiting, pump->first++);
        const struct object *object = find_due(station, &push.key);
        if (object != NULL && station->now - push.since > WAIT_MAX)
            station_stats(station)->multicast_skipped++;
        else if (object != NULL &&
                 (!send_object(station, object) || find_due(station, &push.key) != NULL))
            queue(pump, push);
    }
    return pump->first != pump->end;
}

static bool is_taken(const struct station *station, uint32_t group) {
    for (size_t i = 0; i < station->pump.count; i++)
        if (station->pump.channels[i].group == group)
            return true;
    return filter_user_of(&station->filter, group) != 0;
}

/* 0 if the range is used up. */
static uint32_t choose_group(const struct station *station) {
    const struct multicast_settings *settings = &station->settings->multicast;
    uint32_t count = UINT32_MAX >> (settings->addresses.length - IPV4_PREFIX_BASE),
             start = randombytes_uniform(count);
    for (uint32_t i = 0; i < count && i < GROUPS_TRIED_MAX; i++) {
        uint32_t group = announcement_group(settings) | htonl(1 + (start + i) % count);
        if (!is_taken(station, group))
            return group;
    }
    return 0;
}

static void create_channel(struct station *station, const struct url_prefix *prefix) {
    struct pumping *pump = &station->pump;
    const struct multicast_settings *settings = &station->settings->multicast;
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
        station_note_trouble(station, "a group has no channel, as the pump has all that it can");
        return;
    }
    struct pumped_channel channel = {.prefix = *prefix, .group = choose_group(station)};
    randombytes_buf(&channel.id, sizeof channel.id);
    if (channel.group == 0) {
        station_note_trouble(station, "multicast.addresses has none left for another channel");
    } else if ((channel.conduit =
                    station->transport->open(station->transport, channel.group,
                                             sender_number(station_id(station)), true)) == NULL) {
        station_note_trouble(
            station, "cannot open another channel; see the sysctl net.ipv4.igmp_max_memberships");
    } else {
        pump->channels[pump->count++] = channel;
        station_beacon_soon(station);
    }
}

static void retire_channel(struct station *station, struct pumped_channel *channel) {
    station->transport->close(channel->conduit);
    *channel = station->pump.channels[--station->pump.count];
}

/* Its filters' hits no longer reach us, so a channel also lasts for as long as one is tuned to it.
 * Of two pumps that have chosen one address, the one with the higher id gives way. */
static bool is_wanted(const struct station *station, const struct pumped_channel *channel) {
    const struct groups *groups = &station->pump.groups;
    uint64_t rival = filter_user_of(&station->filter, channel->group);
    bool wanted = channel->listeners > 0 ||
                  prefixes_have(&station->settings->multicast.channels, &channel->prefix);
    for (size_t i = 0; i < groups->count; i++)
        wanted |= is_same_prefix(&groups->each[i].prefix, &channel->prefix);
    return wanted && station->settings->multicast.pump &&
           (rival == 0 || rival > station_id(station));
}

void pump_review(struct station *station) {
    const struct multicast_settings *settings = &station->settings->multicast;
    struct pumping *pump = &station->pump;
    pump->popularity.window = settings->window;
    if (settings->pump)
        find_groups(&pump->popularity,
                    (struct grouping){settings->popular, settings->share_percent}, &pump->groups,
                    station->now);
    for (size_t i = pump->count; i-- > 0;) {
        struct pumped_channel *channel = &pump->channels[i];
        channel->listeners = 0;
        COLLEAGUE_EACH(colleague, station)
            channel->listeners += colleague_is_tuned_to(colleague, channel->id);
        if (!is_wanted(station, channel))
            retire_channel(station, channel);
    }
    for (uint32_t i = 0; settings->pump && i < settings->channels.count; i++)
        create_channel(station, &settings->channels.each[i]);
    for (size_t i = 0; settings->pump && i < pump->groups.count; i++)
        create_channel(station, &pump->groups.each[i].prefix);
}

void pump_announce(struct station *station) {
    const struct pumping *pump = &station->pump;
    for (const struct pumped_channel *channel = pump->channels;
         channel < pump->channels + pump->count;) {
        char room[ANNOUNCED_MAX];
        struct builder out = BUILDER_ON(room);
        for (; channel < pump->channels + pump->count &&
               out.len + sizeof(struct channel_notice) + channel->prefix.len <= sizeof room;
             channel++) {
            struct channel_notice notice = {channel->id, channel->next_serial, channel->group,
                                            channel->prefix.len};
            put(&out, BYTES_OF(&notice));
            put(&out, prefix_text(&channel->prefix));
        }
        station_announce(station, SAYS_CHANNELS, built(&out));
    }
}

void pump_start(struct station *station) {
    struct pumping *pump = &station->pump;
    pump->station = station;
    pump->watcher = (struct watcher){.notice = notice};
    pump->past = memory_zeroed(PUSHES_REMEMBERED, sizeof *pump->past);
    pump->first = pump->end = pump->groups.count = 0;
    popularity_init(&pump->popularity, &station->keeper->view.arena.header->seed,
                    station->settings->multicast.window);
    list_append(&station->keeper->ledger.watchers, &pump->watcher.link);
}

void pump_stop(struct station *station) {
    struct pumping *pump = &station->pump;
    while (pump->count > 0)
        retire_channel(station, pump->channels);
    list_remove(&pump->watcher.link);
    popularity_release(&pump->popularity);
    free(pump->past);
}
