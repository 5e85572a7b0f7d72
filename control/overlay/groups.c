#include "control/overlay/groups.h"

#include "cache/disk/shared.h"
#include "control/overlay/body_hashes.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"
#include "control/overlay/own_manifest.h"
#include "control/text/pieces.h"

#include <stdlib.h>

#define RESOURCES_MAX 256
#define WATCHES (1 << 18)
#define DRAWS 16
#define SETTLES_IN (250 * MILLISECOND)
#define NEW_PAGES_WORTH MIB
#define RESOURCE_BYTES_MAX (64 * MIB)
#define RESOURCE_KEPT_FOR (60 * SECOND) /* before a full page may reuse its slot */
#define SWEEP_STEPS 256
#define SWEEP_STEPS_EVERY (10 * MILLISECOND)
#define SWEEP_LAPS_APART (30 * SECOND)

static struct list *chain_for(struct overlay *overlay, const struct group_name *name) {
    return RING_AT(overlay->groups.chains, group_name_hash(name));
}

struct overlay_group *group_named(struct overlay *overlay, const struct group_name *name) {
    LIST_EACH(group, chain_for(overlay, name), struct overlay_group, in_chain)
        if (group_name_equal(&group->name, name))
            return group;
    return NULL;
}

void group_due_by(struct overlay *overlay, struct overlay_group *group, tick_t time) {
    group->due_at = min_of(group->due_at, time);
    overlay->groups.soonest_due = min_of(overlay->groups.soonest_due, time);
}

static uint32_t *watch_for(struct overlay *overlay, uint64_t key_or_body, uint32_t *tag) {
    uint64_t hash = scatter(key_or_body);
    *tag = ((uint32_t)(hash >> 32) | OVERLAY_GROUPS_MAX) / OVERLAY_GROUPS_MAX * OVERLAY_GROUPS_MAX;
    return &overlay->groups.watches[hash % WATCHES];
}

void group_watch(struct overlay *overlay, const struct overlay_group *group, uint64_t key_or_body) {
    uint32_t tag, *watch = watch_for(overlay, key_or_body, &tag);
    *watch = tag + (uint32_t)(group - overlay->groups.each);
}

static struct resource resource_at(struct overlay *overlay, struct text url) {
    overlay->groups.resource_bytes += sizeof(struct resource) + url.len;
    return (struct resource){key_of_url(url), text_duplicate(url), overlay->now};
}

static void release_resource(struct overlay *overlay, struct resource *resource) {
    overlay->groups.resource_bytes -= sizeof *resource + resource->url.len;
    free((char *)resource->url.data);
}

void group_discard(struct overlay *overlay, struct overlay_group *group) {
    struct overlay_groups *groups = &overlay->groups;
    group_drop_manifest(overlay, group);
    body_hashes_drop_all(group);
    for (size_t i = 0; i < group->resource_count; i++)
        release_resource(overlay, &group->resources[i]);
    release_resource(overlay, &group->own);
    free(group->resources);
    if (group->lookup != NULL)
        group->lookup->users--;
    list_remove(&group->counting);
    list_remove(&group->in_chain);
    groups->in_review = groups->in_review == group ? NULL : groups->in_review;
    groups->member_count -= group->is_member;
    groups->count--;
}

struct overlay_group *group_of_least_worth(struct overlay *overlay, bool is_member) {
    struct overlay_groups *groups = &overlay->groups;
    struct overlay_group *least = NULL;
    for (unsigned drawn = 0, draws = 0; drawn < DRAWS && draws < DRAWS * DRAWS; draws++) {
        struct overlay_group *group = &groups->each[random_below(&overlay->random, groups->extent)];
        if (!is_linked(&group->in_chain) || group->is_member != is_member || group->lookup != NULL)
            continue;
        drawn++;
        least = least == NULL || group->worth < least->worth ? group : least;
    }
    return least;
}

static struct overlay_group *vacant_slot(struct overlay *overlay, uint64_t worth) {
    struct overlay_groups *groups = &overlay->groups;
    struct overlay_group *slot = groups->each;
    if (groups->count == OVERLAY_GROUPS_MAX || groups->resource_bytes > RESOURCE_BYTES_MAX) {
        slot = group_of_least_worth(overlay, false);
        if (slot == NULL || slot->worth > worth)
            return NULL;
        group_discard(overlay, slot);
    } else if (groups->count == groups->extent) {
        slot += groups->extent++;
    }
    while (is_linked(&slot->in_chain))
        slot++;
    return slot;
}

/* Finds or adds the group. NULL if the table is full of groups that are worth more. */
static struct overlay_group *group_for(struct overlay *overlay, uint64_t namespace_id,
                                       struct text url, uint64_t worth, tick_t due_at) {
    struct group_name name = name_of_group(overlay, namespace_id, url);
    struct overlay_group *group = group_named(overlay, &name);
    if (group != NULL || (group = vacant_slot(overlay, worth)) == NULL)
        return group;
    *group = (struct overlay_group){.name = name,
                                    .namespace_id = namespace_id,
                                    .own = resource_at(overlay, url),
                                    .due_at = UINT64_MAX,
                                    .worth = worth};
    list_init(&group->bodies);
    list_append(chain_for(overlay, &name), &group->in_chain);
    overlay->groups.count++;
    group_due_by(overlay, group, due_at);
    return group;
}

static struct overlay_group *nominate(struct overlay *overlay, const struct object *object) {
    bool is_worth_it = object->available >= overlay->settings->overlay.min_object &&
                       object->available <= SHARED_OBJECT_MAX && object->url_len <= OVERLAY_URL_MAX;
    return is_worth_it && is_shareable(overlay->settings, object, overlay->wall)
               ? group_for(overlay, object->namespace_id, object_url(object), object->available,
                           overlay->now)
               : NULL;
}

static void notice(struct watcher *watcher, struct entry *entry, enum entry_event entry_event) {
    struct overlay *overlay = CONTAINER_OF(watcher, struct overlay, groups.watcher);
    const struct record *record = entry->record;
    if (overlay->dht == NULL)
        return;
    uint32_t tag, watch = *watch_for(overlay, record->key.halves[0], &tag);
    if (watch - tag < OVERLAY_GROUPS_MAX)
        group_due_by(overlay, &overlay->groups.each[watch - tag], overlay->now + SETTLES_IN);
    struct overlay_group *own = entry_event == ARRIVED && record->kind == RECORD_OBJECT
                                    ? nominate(overlay, as_object(record))
                                    : NULL;
    if (own != NULL)
        group_due_by(overlay, own, overlay->now + SETTLES_IN);
}

/* NULL if the page is full, and all its resources were seen lately. */
static struct resource *slot_for_resource(struct overlay *overlay, struct overlay_group *page) {
    if (page->resource_count < RESOURCES_MAX &&
        overlay->groups.resource_bytes <= RESOURCE_BYTES_MAX) {
        MAKE_ROOM(page->resources, page->resource_capacity, page->resource_count + 1);
        return &page->resources[page->resource_count++];
    }
    for (struct resource *each = page->resources; each < page->resources + page->resource_count;
         each++)
        if (overlay->now - each->seen_at > RESOURCE_KEPT_FOR) {
            release_resource(overlay, each);
            return each;
        }
    return NULL;
}

static void take_referral(struct overlay *overlay, const struct page_referral *referral) {
    struct text url = short_url_text(&referral->resource);
    struct overlay_group *page =
        group_for(overlay, referral->namespace_id, short_url_text(&referral->page), NEW_PAGES_WORTH,
                  overlay->now + SETTLES_IN);
    if (page == NULL || text_equal(url, page->own.url))
        return;
    page->own.seen_at = overlay->now;
    for (struct resource *each = page->resources; each < page->resources + page->resource_count;
         each++)
        if (text_equal(each->url, url)) {
            each->seen_at = overlay->now;
            return;
        }
    struct resource *slot = slot_for_resource(overlay, page);
    if (slot == NULL)
        return;
    *slot = resource_at(overlay, url);
    group_due_by(overlay, page, overlay->now + SETTLES_IN);
}

/* Whether this is a manifest that an earlier control plane left. Nothing else would remove it. */
static bool is_orphan(struct overlay *overlay, const struct object *object) {
    struct group_name name;
    if (object->record.partition != NEVER_EVICTED ||
        !text_starts(object_url(object), TEXT(MANIFEST_URL)))
        return false;
    struct text hex = text_after(object_url(object), sizeof MANIFEST_URL - 1);
    sodium_hex2bin(name.bytes, sizeof name, hex.data, hex.len, NULL, NULL, NULL);
    const struct overlay_group *group = group_named(overlay, &name);
    return group == NULL || group->manifest_bytes == 0;
}

static void sweep_some(struct overlay *overlay) {
    struct overlay_groups *groups = &overlay->groups;
    const struct inventory *inventory = &overlay->reclaimer->inventory;
    struct store_handle *store = &overlay->reclaimer->store;
    if (overlay->now < groups->sweep.at || !overlay->reclaimer->rescan.has_ended ||
        (overlay->dht == NULL && groups->sweep.has_ended))
        return;
    for (unsigned steps = 0; steps < SWEEP_STEPS && groups->sweep.cursor < inventory->extent;
         steps++) {
        const struct object *object = as_object(inventory->entries[groups->sweep.cursor++].record);
        if (object == NULL || object->record.kind != RECORD_OBJECT)
            continue;
        if (is_orphan(overlay, object))
            store_remove(store, object);
        else if (overlay->dht != NULL &&
                 (!object->sparse ||
                  slice_is_held(store, object, slices_for(object->available) - 1)))
            nominate(overlay, object);
    }
    groups->sweep.has_ended = groups->sweep.cursor == inventory->extent;
    groups->sweep.cursor = groups->sweep.has_ended ? 0 : groups->sweep.cursor;
    groups->sweep.at =
        overlay->now + (groups->sweep.has_ended ? SWEEP_LAPS_APART : SWEEP_STEPS_EVERY);
}

void groups_gather(struct overlay *overlay) {
    for (uint32_t i = 0; i < overlay->reclaimer->store.arena.worker_count; i++) {
        struct overlay_orders *orders = &overlay->shared->orders[i];
        for (uint32_t left = ring_count(&orders->referred); left > 0; left--) {
            if (overlay->dht != NULL)
                take_referral(overlay, RING_AT(orders->referrals, orders->referred.consumed));
            ring_consume(&orders->referred, 1);
        }
    }
    sweep_some(overlay);
}

void groups_init(struct overlay *overlay) {
    struct overlay_groups *groups = &overlay->groups;
    groups->each = memory_zeroed(OVERLAY_GROUPS_MAX, sizeof *groups->each);
    groups->watches = memory_zeroed(WATCHES, sizeof *groups->watches);
    for (size_t i = 0; i < COUNT_OF(groups->chains); i++)
        list_init(&groups->chains[i]);
    list_init(&groups->counting);
    groups->watcher.notice = notice;
    list_append(&overlay->reclaimer->inventory.watchers, &groups->watcher.link);
}

void groups_clear(struct overlay *overlay) {
    GROUP_EACH(group, &overlay->groups)
        group_discard(overlay, group);
    overlay->groups.sweep.at = overlay->groups.sweep.cursor = 0;
}

void groups_destroy(struct overlay *overlay) {
    list_remove(&overlay->groups.watcher.link);
    free(overlay->groups.each);
    free(overlay->groups.watches);
}
