#include "control/multicast/pump.h"

#include "control/multicast/announce.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/node_state.h"
#include "control/multicast/push.h"
#include "control/multicast/remote_nodes.h"
#include "control/multicast/trouble.h"

#include <netinet/in.h>
#include <stdlib.h>

#define PUSHES_REMEMBERED 262144
#define WAIT_MAX (60 * SECOND)
#define LOOKS_AT_ONCE 64
#define GROUPS_TRIED_MAX 1024

/* The most specific channel for the URL. NULL if there is none, or nobody is tuned to it. */
static struct pumped_channel *channel_for(struct pumping *pump, struct text url) {
    struct pumped_channel *best = NULL;
    for (struct pumped_channel *each = pump->channels; each < pump->channels + pump->count; each++)
        if (text_starts(url, prefix_text(&each->prefix)) &&
            (best == NULL || each->prefix.len > best->prefix.len))
            best = each;
    return best != NULL && best->listeners > 0 ? best : NULL;
}

/* Identifies one version of a response: it changes with each fetch or revalidation. */
static uint64_t name_of(const struct multicast_node *node, const struct object *object) {
    const struct seed *seed = &node->reclaimer->store.arena.header->seed;
    return mix(seed, object->record.key.halves[0] ^ mix_text(seed, object_variant(object)),
               (uint64_t)object->freshness.born ^ object->namespace_id);
}

static struct past_push *past_of(const struct multicast_node *node, const struct object *object) {
    return &node->pump.past[name_of(node, object) % PUSHES_REMEMBERED];
}

static bool is_due(struct multicast_node *node, const struct object *object) {
    const struct multicast_settings *settings = &node->settings->multicast;
    if (!is_pushable(object, node->wall) || object->available > settings->max_object ||
        channel_for(&node->pump, object_url(object)) == NULL)
        return false;
    const struct past_push *past = past_of(node, object);
    return past->name != name_of(node, object) >> 32 ||
           node->now / SECOND - past->second >= settings->resend / SECOND;
}

/* The first object with that key that is due for a push, or NULL. */
static const struct object *find_due(struct multicast_node *node, const struct key *key) {
    const struct arena *arena = &node->reclaimer->store.arena;
    struct index_probe probe = index_probe(arena, key);
    const struct object *object;
    while ((object = as_object(index_next(arena, &probe, key, RECORD_OBJECT))) != NULL &&
           !is_due(node, object))
        continue;
    return object;
}

static void queue(struct pumping *pump, struct waiting_push push) {
    if (pump->end - pump->first == PUSHES_WAITING_MAX)
        multicast_stats(pump->node)->multicast_skipped++;
    else
        *RING_AT(pump->waiting, pump->end++) = push;
}

/* Queues hits; notice() queues a miss when its object arrives. Hits may fill only half the queue,
 * because one popular object can be queued many times. */
void pump_note_demand(struct multicast_node *node, const struct demand *demand) {
    struct pumping *pump = &node->pump;
    popularity_count(&pump->popularity, prefix_text(&demand->url), demand->weight, node->now);
    if (pump->end - pump->first < PUSHES_WAITING_MAX / 2 &&
        channel_for(pump, prefix_text(&demand->url)) != NULL &&
        find_due(node, &demand->key) != NULL)
        queue(pump, (struct waiting_push){demand->key, node->now});
}

static void notice(struct watcher *watcher, struct entry *entry, enum entry_event entry_event) {
    struct pumping *pump = CONTAINER_OF(watcher, struct pumping, watcher);
    if (pump->count > 0 && entry_event == ARRIVED && entry->record->kind == RECORD_OBJECT &&
        is_due(pump->node, as_object(entry->record)))
        queue(pump, (struct waiting_push){entry->record->key, pump->node->now});
}

/* False if the object is not all in memory, or the transport cannot take it now. */
static bool send_object(struct multicast_node *node, const struct object *object) {
    struct pumped_channel *channel = channel_for(&node->pump, object_url(object));
    const struct ruling *ruling =
        ruling_for_stored(node->settings, object->namespace_id, object_url(object));
    if (channel == NULL || ruling == NULL)
        return true;
    struct builder bytes = push_compose(&node->reclaimer->store, object, overrides_of(ruling),
                                        channel->id, channel->next_serial, &node->credentials.keys);
    if (bytes.data == NULL || !node->transport->send(channel->session, bytes)) {
        free(bytes.data);
        return false;
    }
    *past_of(node, object) =
        (struct past_push){(uint32_t)(name_of(node, object) >> 32), (uint32_t)(node->now / SECOND)};
    channel->next_serial++;
    channel->pushes++;
    channel->pushed_bytes += object->available;
    multicast_stats(node)->multicast_pushes++;
    multicast_stats(node)->multicast_pushed_bytes += object->available;
    return true;
}

bool pump_send_some(struct multicast_node *node) {
    struct pumping *pump = &node->pump;
    for (uint64_t left = min_of(pump->end - pump->first, LOOKS_AT_ONCE);
         left > 0 && node->transport->is_ready(node->transport); left--) {
        struct waiting_push push = *RING_AT(pump->waiting, pump->first++);
        const struct object *object = find_due(node, &push.key);
        if (object != NULL && node->now - push.since > WAIT_MAX)
            multicast_stats(node)->multicast_skipped++;
        else if (object != NULL &&
                 (!send_object(node, object) || find_due(node, &push.key) != NULL))
            queue(pump, push);
    }
    return pump->first != pump->end;
}

static bool is_taken(const struct multicast_node *node, uint32_t group) {
    for (size_t i = 0; i < node->pump.count; i++)
        if (node->pump.channels[i].group == group)
            return true;
    return pump_using_group(&node->filter, group) != 0;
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
    randombytes_buf(&channel.id, sizeof channel.id);
    if (channel.group == 0) {
        multicast_note_trouble(node, "multicast.addresses has none left for another channel");
    } else if ((channel.session =
                    node->transport->open(node->transport, channel.group,
                                          sender_number(multicast_own_id(node)), true)) == NULL) {
        multicast_note_trouble(
            node, "cannot open another channel; see the sysctl net.ipv4.igmp_max_memberships");
    } else {
        pump->channels[pump->count++] = channel;
        multicast_beacon_soon(node);
    }
}

static void retire_channel(struct multicast_node *node, struct pumped_channel *channel) {
    node->transport->close(channel->session);
    *channel = node->pump.channels[--node->pump.count];
}

/* A channel stays while any filter is tuned to it, because we no longer see that filter's hits. If
 * two pumps choose the same address, the one with the higher id gives it up. */
static bool is_wanted(const struct multicast_node *node, const struct pumped_channel *channel) {
    const struct groups *groups = &node->pump.groups;
    uint64_t rival = pump_using_group(&node->filter, channel->group);
    bool wanted = channel->listeners > 0 ||
                  prefixes_have(&node->settings->multicast.channels, &channel->prefix);
    for (size_t i = 0; i < groups->count; i++)
        wanted |= is_same_prefix(&groups->each[i].prefix, &channel->prefix);
    return wanted && node->settings->multicast.pump &&
           (rival == 0 || rival > multicast_own_id(node));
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
        if (!is_wanted(node, channel))
            retire_channel(node, channel);
    }
    for (uint32_t i = 0; settings->pump && i < settings->channels.count; i++)
        create_channel(node, &settings->channels.each[i]);
    for (size_t i = 0; settings->pump && i < pump->groups.count; i++)
        create_channel(node, &pump->groups.each[i].prefix);
}

void pump_announce(struct multicast_node *node) {
    const struct pumping *pump = &node->pump;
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
        multicast_announce(node, SAYS_CHANNELS, built(&out));
    }
}

void pump_start(struct multicast_node *node) {
    struct pumping *pump = &node->pump;
    pump->node = node;
    pump->watcher = (struct watcher){.notice = notice};
    pump->past = memory_zeroed(PUSHES_REMEMBERED, sizeof *pump->past);
    pump->first = pump->end = pump->groups.count = 0;
    popularity_init(&pump->popularity, &node->reclaimer->store.arena.header->seed,
                    node->settings->multicast.window);
    list_append(&node->reclaimer->inventory.watchers, &pump->watcher.link);
}

void pump_stop(struct multicast_node *node) {
    struct pumping *pump = &node->pump;
    while (pump->count > 0)
        retire_channel(node, pump->channels);
    list_remove(&pump->watcher.link);
    popularity_release(&pump->popularity);
    free(pump->past);
}
