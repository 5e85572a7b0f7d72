#include "control/multicast/intake.h"

#include "cache/rules/freshness.h"
#include "cache/store/prefix_log.h"
#include "cache/store/restore.h"
#include "control/multicast/node_state.h"
#include "control/multicast/push.h"
#include "control/multicast/remote_nodes.h"
#include "control/multicast/trouble.h"
#include "control/text/pieces.h"

#include <stdlib.h>

#define ARRIVING_BYTES_MAX (128 * MIB)
#define STORED_PER_TICK (4 * MIB)
#define PAGES_KEPT_FREE 32

struct arrival {
    struct link link;
    struct push push; /* points into `bytes` */
    struct fill fill;
    tick_t progress_at;
    char bytes[];
};

static bool allows_host(const struct pump_settings *pump, struct text host) {
    return host_matches_any(pump->hosts, pump->host_count, host);
}

/* A group's objects are served for all its hosts, so the pump needs permission for each. */
static bool allows_group(const struct settings *settings, const struct pump_settings *pump,
                         struct text group) {
    bool is_known = false;
    HOST_MATCH_EACH(match, &settings->rules.by_group, group) {
        const struct rule *rule = rule_at(&settings->rules, match.value);
        if (!text_equal(text_of(rule->ruling.group), group))
            continue;
        is_known = true;
        for (uint32_t i = 0; i < rule->hosts.count; i++)
            if (!allows_host(pump, pattern_text(&rule_hosts(rule)[i])))
                return false;
    }
    return is_known;
}

bool may_push(const struct settings *settings, const char *pump, struct text stored_url) {
    struct text host = stored_host(stored_url);
    const struct pump_settings *each = settings->multicast.pumps.each;
    for (uint32_t i = 0; i < settings->multicast.pumps.count; i++)
        if (strcmp(each[i].name, pump) == 0 &&
            (text_starts(host, TEXT("@")) ? allows_group(settings, &each[i], text_after(host, 1))
                                          : allows_host(&each[i], host)))
            return true;
    return false;
}

static bool is_new(struct heard_channel *channel, uint64_t serial) {
    if (serial < channel->lowest_serial)
        return false;
    uint64_t lowest = max_of(channel->lowest_serial, excess(serial, SERIALS_REMEMBERED - 1));
    for (uint64_t gone = max_of(channel->lowest_serial, excess(lowest, SERIALS_REMEMBERED));
         gone < lowest; gone++)
        *RING_AT(channel->seen, gone / 64) &= ~(UINT64_C(1) << gone % 64);
    channel->lowest_serial = lowest;
    channel->end_serial = max_of(channel->end_serial, serial + 1);
    uint64_t *word = RING_AT(channel->seen, serial / 64), bit = UINT64_C(1) << serial % 64;
    bool was_seen = *word & bit;
    *word |= bit;
    return !was_seen;
}

static bool admit(struct multicast_node *node, struct heard_channel *channel,
                  const struct remote_node *pump, struct text bytes, struct push *push) {
    struct stats *stats = multicast_stats(node);
    enum push_finding finding = push_parse(bytes, &pump->certificate.key, push);
    if (finding != PUSH_SOUND)
        return finding == PUSH_FORGED ? DROP(stats, multicast_unsigned)
                                      : DROP(stats, multicast_malformed);
    if (push->channel != channel->id || !is_new(channel, push->serial))
        return DROP(stats, multicast_replayed);
    if (adopt_shared(&push->spec, push->overrides, node->settings, pump->clock_lag, node->wall) ==
            NULL ||
        !text_starts(push->spec.url, prefix_text(&channel->prefix)) ||
        !may_push(node->settings, pump->certificate.name, push->spec.url) ||
        node->settings->community.role == ROLE_PARENT)
        return DROP(stats, multicast_refused);
    push->spec.partition = channel->partition;
    push->spec.purge_stamp = store_purge_stamp(&node->reclaimer->store, &push->spec.key);
    return true;
}

static struct heard_channel *channel_with(struct filter *filter,
                                          const struct channel_session *session, uint64_t id) {
    CHANNEL_EACH(channel, filter)
        if (channel->session != NULL &&
            (session != NULL ? channel->session == session : channel->id == id))
            return channel;
    return NULL;
}

static void queue_arrival(struct multicast_node *node, const struct push *push) {
    size_t room = push->spec.url.len + push->spec.variant.len + push->spec.head.len +
                  OWN_FIELDS_MAX + push->body.len;
    struct arrival *arrival = memory_zeroed(1, sizeof *arrival + room);
    struct builder out = {.data = arrival->bytes, .capacity = room};
    struct object_spec *spec = &arrival->push.spec;
    arrival->push = *push;
    arrival->progress_at = node->now;
    arrival->push.body = put_copy(&out, push->body);
    spec->url = put_copy(&out, spec->url);
    spec->variant = put_copy(&out, spec->variant);
    spec->head = put_copy(&out, spec->head);
    put_own_fields(&out, node->settings->name, push->body.len);
    spec->head = text_between(spec->head.data, out.data + out.len);
    node->filter.arriving_bytes += push->body.len;
    list_append(&node->filter.arrivals, &arrival->link);
}

void intake_receive(struct multicast_node *node, const struct channel_session *session,
                    struct text bytes) {
    struct heard_channel *channel = channel_with(&node->filter, session, 0);
    const struct remote_node *pump =
        channel != NULL ? remote_node_with_id(node, channel->pump) : NULL;
    struct push push;
    if (pump == NULL || is_revoked(&node->credentials, &pump->certificate.key) ||
        !admit(node, channel, pump, bytes, &push))
        return;
    const struct settings *settings = node->settings;
    /* A push that nearly filled the partition would flush it, and then be evicted itself. */
    uint64_t largest =
        min_of(min_of(settings->multicast.max_object, largest_whole_object(settings)),
               node->reclaimer->inventory.partitions.channels[0].quota / 2);
    if (push.body.len > largest)
        multicast_note_trouble(node, "a push is too large for multicast.max_object, or for half "
                                     "of its channel's share of multicast.memory");
    if (push.body.len > largest || node->filter.arriving_bytes > ARRIVING_BYTES_MAX ||
        !node->reclaimer->rescan.has_ended)
        multicast_stats(node)->multicast_unneeded++;
    else
        queue_arrival(node, &push);
    intake_store_some(node);
}

/* Clocks are imprecise, so responses born this close together count as the same age. */
#define SAME_AGE_MS 2000

static bool remove_older_copies(struct multicast_node *node, const struct object_spec *spec) {
    struct store_handle *store = &node->reclaimer->store;
    struct search search = store_search(store, &spec->key, spec->url);
    /* The pump may still have what a purge here was meant to remove. */
    if (!is_fresh(&spec->freshness, node->wall) || store_was_purged(store, &spec->key) ||
        prefix_log_covers_since(&store->arena, spec->freshness.born, spec->url, spec->namespace_id))
        return false;
    for (const struct object *other; (other = store_next(store, &search)) != NULL;) {
        if (!is_rival(other, spec))
            continue;
        wall_t newer_by = other->freshness.born - spec->freshness.born;
        if (!is_complete_object(&other->record) || newer_by > SAME_AGE_MS ||
            (newer_by > -SAME_AGE_MS && is_fresh(&other->freshness, node->wall)))
            return false;
        store_remove(store, other);
    }
    return true;
}

static void finish(struct multicast_node *node, struct arrival *arrival, bool stored) {
    struct stats *stats = multicast_stats(node);
    struct heard_channel *channel = channel_with(&node->filter, NULL, arrival->push.channel);
    size_t len = arrival->push.body.len;
    if (arrival->fill.object != NULL)
        fill_end(&node->reclaimer->store, &arrival->fill,
                 stored ? RECORD_COMPLETE : RECORD_ABANDONED);
    stats->multicast_received += stored;
    stats->multicast_received_bytes += stored ? len : 0;
    stats->multicast_unneeded += !stored;
    if (channel != NULL && stored) {
        channel->received++;
        channel->received_bytes += len;
    }
    node->filter.arriving_bytes -= len;
    list_remove(&arrival->link);
    free(arrival);
}

/* Returns the bytes of work done, or 0 if no pages are free now. */
static size_t store_piece(struct multicast_node *node, struct arrival *arrival) {
    struct store_handle *store = &node->reclaimer->store;
    const struct push *push = &arrival->push;
    struct fill *fill = &arrival->fill;
    if (!pages_borrow(&node->reclaimer->inventory.pages, 3))
        return 0;
    arrival->progress_at = node->now;
    if (fill->object != NULL) {
        fill_append(store, fill,
                    text_first(text_after(push->body, fill->object->available), PAGE_BYTES));
        fill_announce(store, fill);
        if (fill->object->available == push->body.len)
            finish(node, arrival, true);
        return PAGE_BYTES;
    }
    bool is_wanted = channel_with(&node->filter, NULL, push->channel) != NULL &&
                     remove_older_copies(node, &push->spec);
    if (is_wanted && push->body.len < PAGE_BYTES)
        finish(node, arrival, restore_small(store, &push->spec, push->body, push->fetch_time));
    else if (!is_wanted || !restore_begin(store, fill, &push->spec, push->fetch_time))
        finish(node, arrival, false);
    return PAGE_BYTES;
}

bool intake_store_some(struct multicast_node *node) {
    struct filter *filter = &node->filter;
    struct arrival *arrival;
    for (size_t work = 0, done = 1;
         done > 0 && work < STORED_PER_TICK &&
         (arrival = LIST_HEAD_ITEM(&filter->arrivals, struct arrival, link)) != NULL;
         work += done)
        if ((done = store_piece(node, arrival)) == 0 &&
            node->now - arrival->progress_at > SHARED_SPACE_WAIT)
            finish(node, arrival, false);
    node->reclaimer->inventory.pages.for_pushes =
        list_empty(&filter->arrivals)
            ? 0
            : (uint32_t)min_of(PAGES_KEPT_FREE, node->reclaimer->store.arena.page_count / 16 + 3);
    return !list_empty(&filter->arrivals);
}

void intake_drop_arrivals(struct multicast_node *node) {
    LIST_EACH(arrival, &node->filter.arrivals, struct arrival, link)
        finish(node, arrival, false);
    node->reclaimer->inventory.pages.for_pushes = 0;
}
