#include "control/overlay/group_lookup.h"

#include "control/overlay/holder_requests.h"
#include "control/overlay/holders.h"
#include "control/overlay/manifest.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"

#include <stdlib.h>

#define LOOK_AGAIN_AFTER SECOND
#define MANIFEST_LASTS (10 * SECOND)
#define KEPT_FOR (30 * SECOND)

void group_lookups_init(struct group_lookups *lookups) {
    for (size_t i = 0; i < COUNT_OF(lookups->chains); i++)
        list_init(&lookups->chains[i]);
    list_init(&lookups->by_age);
    list_init(&lookups->at_work);
}

static struct list *chain_for(struct overlay *overlay, const struct group_name *name) {
    return RING_AT(overlay->lookups.chains, group_name_hash(name));
}

struct group_lookup *group_lookup_named(struct overlay *overlay, const struct group_name *name) {
    LIST_EACH(lookup, chain_for(overlay, name), struct group_lookup, in_chain)
        if (group_name_equal(&lookup->name, name))
            return lookup;
    return NULL;
}

static void forget_manifests(struct overlay *overlay, struct group_lookup *lookup) {
    while (lookup->manifest_count > 0) {
        struct manifest *manifest = lookup->manifests[--lookup->manifest_count];
        overlay->lookups.manifest_bytes -= manifest->size;
        manifest_release(manifest);
    }
    holder_requests_end(overlay, &lookup->requests);
    lookup->asked = lookup->preloaded = lookup->preloaded_bytes = 0;
}

static void discard(struct overlay *overlay, struct group_lookup *lookup) {
    forget_manifests(overlay, lookup);
    list_remove(&lookup->in_chain);
    list_remove(&lookup->by_age);
    list_remove(&lookup->at_work);
    overlay->lookups.count--;
    free(lookup);
}

void group_lookups_clear(struct overlay *overlay) {
    LIST_EACH(lookup, &overlay->lookups.by_age, struct group_lookup, by_age)
        discard(overlay, lookup);
}

/* If the oldest lookup is in use, moves it to the back instead and returns false. */
static bool discard_oldest(struct overlay *overlay) {
    struct group_lookup *oldest =
        LIST_HEAD_ITEM(&overlay->lookups.by_age, struct group_lookup, by_age);
    bool is_used = oldest->users > 0 || is_linked(&oldest->at_work);
    if (is_used)
        list_move_to_end(&overlay->lookups.by_age, &oldest->by_age);
    else
        discard(overlay, oldest);
    return !is_used;
}

static struct group_lookup *create(struct overlay *overlay, const struct group_name *name,
                                   uint64_t namespace_id, struct text url) {
    struct group_lookup *lookup = memory_zeroed(1, sizeof *lookup + url.len);
    lookup->name = *name;
    lookup->namespace_id = namespace_id;
    lookup->url = (struct text){memcpy(lookup->url_room, url.data, url.len), url.len};
    list_init(&lookup->requests);
    list_append(chain_for(overlay, name), &lookup->in_chain);
    overlay->lookups.count++;
    return lookup;
}

static bool is_current(struct overlay *overlay, struct group_lookup *lookup, bool is_for_client) {
    if (is_for_client && lookup->manifest_count > 0) {
        if (overlay->now - lookup->read_at < MANIFEST_LASTS)
            return true;
        forget_manifests(overlay, lookup);
    }
    return lookup->is_searching || overlay->now - lookup->searched_at < LOOK_AGAIN_AFTER;
}

struct group_lookup *group_lookup_open(struct overlay *overlay, uint64_t namespace_id,
                                       struct text url, struct rate *rate) {
    struct group_name name = name_of_group(overlay, namespace_id, url);
    struct group_lookup *lookup = group_lookup_named(overlay, &name);
    if (lookup != NULL && is_current(overlay, lookup, rate != NULL))
        return lookup;
    if ((rate != NULL && !rate_allows(rate, overlay->now)) ||
        (lookup == NULL && overlay->lookups.count == GROUP_LOOKUPS_MAX &&
         !discard_oldest(overlay)) ||
        !overlay->dht->get(overlay->dht, &name))
        return NULL;
    lookup = lookup != NULL ? lookup : create(overlay, &name, namespace_id, url);
    /* The members can be reset only while nobody holds a slot number. */
    if (lookup->users == 0 && list_empty(&lookup->requests))
        lookup->asked = lookup->member_count = 0;
    lookup->is_searching = true;
    lookup->is_timed = rate != NULL;
    lookup->searched_at = overlay->now;
    lookup->found_at = 0;
    list_move_to_end(&overlay->lookups.by_age, &lookup->by_age);
    overlay_stats(overlay)->overlay_lookups += lookup->is_timed;
    return lookup;
}

bool group_lookup_is_growing(const struct overlay *overlay, const struct group_lookup *lookup) {
    return lookup->is_searching &&
           overlay->now - lookup->searched_at < overlay->settings->timeouts.overlay;
}

struct holder *group_lookup_holder(struct overlay *overlay, const struct group_lookup *lookup,
                                   unsigned slot) {
    const struct group_member *member = &lookup->members[slot];
    return member->has_left ? NULL : holder_with_id(overlay, member->id);
}

static void stop_timing(struct overlay *overlay, struct group_lookup *lookup, bool has_found) {
    struct group_lookups *all = &overlay->lookups;
    if (!lookup->is_timed)
        return;
    lookup->is_timed = false;
    overlay_stats(overlay)->overlay_lookups_found += has_found;
    *RING_AT(all->lookup_times, all->lookup_count++) =
        (uint32_t)(overlay->now - lookup->searched_at);
}

/* Finds or adds the member. NULL if every slot is taken. */
static struct group_member *member_with(struct group_lookup *lookup, uint64_t id) {
    struct group_member *member = lookup->members;
    while (member < lookup->members + lookup->member_count && member->id != id)
        member++;
    if (member == lookup->members + HOLDERS_MAX)
        return NULL;
    if (member == lookup->members + lookup->member_count)
        lookup->members[lookup->member_count++] = (struct group_member){.id = id};
    return member;
}

static bool read_holds(const struct overlay *overlay, struct text body, struct endpoint *endpoint,
                       uint64_t *contents) {
    struct holds_body holds;
    if (!take_bytes(&body, &holds, sizeof holds))
        return false;
    *endpoint = from_wire(holds.http);
    *contents = holds.contents;
    return prefix_list_contains(&overlay->settings->overlay.networks, &endpoint->address) &&
           port_with(overlay->settings, &endpoint->address) == NULL && endpoint->port != 0;
}

/* Records come in any order, and a sender's latest is the one that counts. */
static void take_record(struct overlay *overlay, struct group_lookup *lookup, struct text bytes) {
    struct signed_message message;
    struct endpoint endpoint;
    uint64_t contents = 0;
    if (!open_signed(overlay, &lookup->name, bytes, &message) || message.says > SAYS_LEAVES ||
        key_id(&message.sender->key) == overlay_id(overlay))
        return;
    bool holds = message.says == SAYS_HOLDS;
    if (holds && !read_holds(overlay, message.body, &endpoint, &contents)) {
        overlay_stats(overlay)->overlay_malformed++;
        return;
    }
    struct group_member *member = member_with(lookup, key_id(&message.sender->key));
    if (member == NULL || message.stamp < member->stamp)
        return;
    *member = (struct group_member){member->id, message.stamp, contents, !holds};
    if (holds) {
        holder_remember(overlay, message.sender, &endpoint);
        lookup->found_at = lookup->found_at != 0 ? lookup->found_at : overlay->now;
        stop_timing(overlay, lookup, true);
    }
}

void group_lookups_hear(struct overlay *overlay, const struct dht_event *event) {
    struct group_lookup *lookup = group_lookup_named(overlay, &event->name);
    if (lookup != NULL && event->kind == DHT_FOUND) {
        take_record(overlay, lookup, event->value);
    } else if (lookup != NULL) {
        lookup->is_searching = false;
        stop_timing(overlay, lookup, false);
    }
}

void group_lookups_expire(struct overlay *overlay) {
    struct group_lookups *all = &overlay->lookups;
    const struct group_lookup *oldest;
    while ((oldest = LIST_HEAD_ITEM(&all->by_age, struct group_lookup, by_age)) != NULL &&
           overlay->now - oldest->searched_at > KEPT_FOR && discard_oldest(overlay))
        continue;
}
