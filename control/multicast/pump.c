#include "control/multicast/pump.h"

#include "control/multicast/heard_channels.h"
#include "control/multicast/node_state.h"
#include "control/multicast/pump_channels.h"
#include "control/multicast/push.h"
#include "control/multicast/remote_nodes.h"

#include <netinet/in.h>
#include <stdlib.h>

#define PUSHES_REMEMBERED 262144
#define WAIT_MAX (60 * SECOND)
#define LOOKS_AT_ONCE 64

/* The most specific channel for the URL. NULL if there is none, or nobody is tuned to it. */
static struct pumped_channel *channel_for(struct pumping *pump, struct text url) {
    struct pumped_channel *best = NULL;
    PUMPED_EACH(each, pump)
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
    const struct pumped_channel *channel = channel_for(&node->pump, object_url(object));
    if (channel == NULL || !is_pushable(node->settings, object, node->wall) ||
        object->available > settings->max_object ||
        (must_encrypt(node->settings, object) &&
         object->namespace_id != channel->sealing.namespace_id))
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

static void queue(struct multicast_node *node, struct push_queue *waiting,
                  struct waiting_push push) {
    if (waiting->end - waiting->first == PUSHES_WAITING_MAX)
        multicast_stats(node)->multicast_skipped++;
    else
        *RING_AT(waiting->each, waiting->end++) = push;
}

/* Queues hits; notice() queues a miss when its object arrives. Hits may fill only half the queue,
 * because one popular object can be queued many times. */
void pump_note_demand(struct multicast_node *node, const struct demand *demand) {
    const struct pumped_channel *channel = channel_for(&node->pump, prefix_text(&demand->url));
    popularity_count(&node->pump.popularity, prefix_text(&demand->url), demand->weight, node->now);
    if (channel != NULL &&
        channel->waiting->end - channel->waiting->first < PUSHES_WAITING_MAX / 2 &&
        find_due(node, &demand->key) != NULL)
        queue(node, channel->waiting, (struct waiting_push){demand->key, node->now});
}

static void notice(struct watcher *watcher, struct entry *entry, enum entry_event entry_event) {
    struct pumping *pump = CONTAINER_OF(watcher, struct pumping, watcher);
    const struct object *object = as_object(entry->record);
    if (pump->count > 0 && entry_event == ARRIVED && entry->record->kind == RECORD_OBJECT &&
        is_due(pump->node, object))
        queue(pump->node, channel_for(pump, object_url(object))->waiting,
              (struct waiting_push){entry->record->key, pump->node->now});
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

static void send_some(struct multicast_node *node, const struct pumped_channel *channel) {
    struct push_queue *waiting = channel->waiting;
    for (uint64_t left = min_of(waiting->end - waiting->first, LOOKS_AT_ONCE); left > 0; left--) {
        struct waiting_push push = *RING_AT(waiting->each, waiting->first);
        const struct object *object = find_due(node, &push.key);
        if (object != NULL && !node->transport->is_ready(channel->session, object->available))
            return;
        waiting->first++;
        if (object != NULL && node->now - push.since > WAIT_MAX)
            multicast_stats(node)->multicast_skipped++;
        else if (object != NULL &&
                 (!send_object(node, object) || find_due(node, &push.key) != NULL))
            queue(node, waiting, push);
    }
}

bool pump_send_some(struct multicast_node *node) {
    bool has_more = false;
    PUMPED_EACH(channel, &node->pump) {
        send_some(node, channel);
        has_more |= channel->waiting->first != channel->waiting->end;
    }
    return has_more;
}

void pump_start(struct multicast_node *node) {
    struct pumping *pump = &node->pump;
    pump->node = node;
    pump->watcher = (struct watcher){.notice = notice};
    pump->past = memory_zeroed(PUSHES_REMEMBERED, sizeof *pump->past);
    pump->groups.count = 0;
    popularity_init(&pump->popularity, &node->reclaimer->store.arena.header->seed,
                    node->settings->multicast.window);
    list_append(&node->reclaimer->inventory.watchers, &pump->watcher.link);
}

void pump_stop(struct multicast_node *node) {
    struct pumping *pump = &node->pump;
    pump_retire_all(node);
    list_remove(&pump->watcher.link);
    popularity_release(&pump->popularity);
    free(pump->past);
}
