#include "control/overlay/anycast.h"
#include "control/overlay/overlay.h"
#include "control/overlay/preload.h"

#include <stdlib.h>

#define LOOK_AGAIN_AFTER SECOND
#define MANIFEST_LASTS (10 * SECOND)
#define KEPT_FOR (30 * SECOND)
#define MANIFESTS_BYTES_MAX (128 * MIB)
#define USUAL_MANIFEST_BYTES (4 * KIB)
#define AGE_IS_KNOWN_TO_MS 1500

void dossiers_init(struct dossiers *dossiers) {
    for (size_t i = 0; i < COUNT_OF(dossiers->chains); i++)
        list_init(&dossiers->chains[i]);
    list_init(&dossiers->by_age);
    list_init(&dossiers->at_work);
}

static struct list *chain_for(struct overlay *overlay, const struct group_name *name) {
    return RING_AT(overlay->dossiers.chains, group_name_hash(name));
}

struct dossier *dossier_named(struct overlay *overlay, const struct group_name *name) {
    LIST_EACH(dossier, chain_for(overlay, name), struct dossier, in_chain)
        if (group_name_equal(&dossier->name, name))
            return dossier;
    return NULL;
}

static void forget_manifests(struct overlay *overlay, struct dossier *dossier) {
    while (dossier->manifest_count > 0) {
        struct manifest *manifest = dossier->manifests[--dossier->manifest_count];
        overlay->dossiers.manifest_bytes -= manifest->size;
        manifest_release(manifest);
    }
    trips_end(overlay, &dossier->trips);
    dossier->asked = dossier->preloaded = dossier->preloaded_bytes = 0;
}

static void discard(struct overlay *overlay, struct dossier *dossier) {
    forget_manifests(overlay, dossier);
    list_remove(&dossier->in_chain);
    list_remove(&dossier->by_age);
    list_remove(&dossier->at_work);
    overlay->dossiers.count--;
    free(dossier);
}

void dossiers_clear(struct overlay *overlay) {
    LIST_EACH(dossier, &overlay->dossiers.by_age, struct dossier, by_age)
        discard(overlay, dossier);
}

/* False if it is in use, and has gone to the back instead. */
static bool discard_oldest(struct overlay *overlay) {
    struct dossier *oldest = LIST_HEAD_ITEM(&overlay->dossiers.by_age, struct dossier, by_age);
    bool is_used = oldest->users > 0 || is_linked(&oldest->at_work);
    if (is_used)
        list_move_to_end(&overlay->dossiers.by_age, &oldest->by_age);
    else
        discard(overlay, oldest);
    return !is_used;
}

static struct dossier *create(struct overlay *overlay, const struct group_name *name,
                              uint64_t realm, struct text url) {
    struct dossier *dossier = memory_zeroed(1, sizeof *dossier + url.len);
    dossier->name = *name;
    dossier->realm = realm;
    dossier->url = (struct text){memcpy(dossier->url_room, url.data, url.len), url.len};
    list_init(&dossier->trips);
    list_append(chain_for(overlay, name), &dossier->in_chain);
    overlay->dossiers.count++;
    return dossier;
}

static bool is_current(struct overlay *overlay, struct dossier *dossier, bool is_for_client) {
    if (is_for_client && dossier->manifest_count > 0) {
        if (overlay->now - dossier->read_at < MANIFEST_LASTS)
            return true;
        forget_manifests(overlay, dossier);
    }
    return dossier->is_searching || overlay->now - dossier->searched_at < LOOK_AGAIN_AFTER;
}

struct dossier *dossier_open(struct overlay *overlay, uint64_t realm, struct text url,
                             struct rate *rate) {
    struct group_name name = name_of_group(overlay, realm, url);
    struct dossier *dossier = dossier_named(overlay, &name);
    if (dossier != NULL && is_current(overlay, dossier, rate != NULL))
        return dossier;
    if ((rate != NULL && !rate_allows(rate, overlay->now)) ||
        (dossier == NULL && overlay->dossiers.count == DOSSIERS_MAX && !discard_oldest(overlay)) ||
        !overlay->dht->get(overlay->dht, &name))
        return NULL;
    dossier = dossier != NULL ? dossier : create(overlay, &name, realm, url);
    if (dossier->users == 0 && list_empty(&dossier->trips)) /* so nobody refers to a place */
        dossier->asked = dossier->member_count = 0;
    dossier->is_searching = true;
    dossier->is_timed = rate != NULL;
    dossier->searched_at = overlay->now;
    dossier->found_at = 0;
    list_move_to_end(&overlay->dossiers.by_age, &dossier->by_age);
    overlay_stats(overlay)->overlay_lookups += dossier->is_timed;
    return dossier;
}

bool dossier_is_growing(const struct overlay *overlay, const struct dossier *dossier) {
    return dossier->is_searching &&
           overlay->now - dossier->searched_at < overlay->settings->timeouts.overlay;
}

struct holder *dossier_holder(struct overlay *overlay, const struct dossier *dossier,
                              unsigned place) {
    const struct group_member *member = &dossier->members[place];
    return member->has_left ? NULL : holder_with_id(overlay, member->id);
}

static void stop_timing(struct overlay *overlay, struct dossier *dossier, bool has_found) {
    struct dossiers *all = &overlay->dossiers;
    if (!dossier->is_timed)
        return;
    dossier->is_timed = false;
    overlay_stats(overlay)->overlay_lookups_found += has_found;
    *RING_AT(all->lookup_times, all->lookup_count++) =
        (uint32_t)(overlay->now - dossier->searched_at);
}

/* NULL if the dossier is full. */
static struct group_member *member_with(struct dossier *dossier, uint64_t id) {
    struct group_member *member = dossier->members;
    while (member < dossier->members + dossier->member_count && member->id != id)
        member++;
    if (member == dossier->members + HOLDERS_MAX)
        return NULL;
    if (member == dossier->members + dossier->member_count)
        dossier->members[dossier->member_count++] = (struct group_member){.id = id};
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
static void take_record(struct overlay *overlay, struct dossier *dossier, struct text bytes) {
    struct signed_message message;
    struct endpoint endpoint;
    uint64_t contents = 0;
    if (!open_signed(overlay, &dossier->name, bytes, &message) || message.says > SAYS_LEAVES ||
        key_id(&message.sender->key) == overlay_id(overlay))
        return;
    bool holds = message.says == SAYS_HOLDS;
    if (holds && !read_holds(overlay, message.body, &endpoint, &contents)) {
        overlay_stats(overlay)->overlay_malformed++;
        return;
    }
    struct group_member *member = member_with(dossier, key_id(&message.sender->key));
    if (member == NULL || message.stamp < member->stamp)
        return;
    *member = (struct group_member){member->id, message.stamp, contents, !holds};
    if (holds) {
        holder_meet(overlay, message.sender, &endpoint);
        dossier->found_at = dossier->found_at != 0 ? dossier->found_at : overlay->now;
        stop_timing(overlay, dossier, true);
    }
}

void dossiers_hear(struct overlay *overlay, const struct dht_event *event) {
    struct dossier *dossier = dossier_named(overlay, &event->name);
    if (dossier != NULL && event->kind == DHT_FOUND) {
        take_record(overlay, dossier, event->value);
    } else if (dossier != NULL) {
        dossier->is_searching = false;
        stop_timing(overlay, dossier, false);
    }
}

/* Those that have been asked, or would only tell us what we know. */
static place_set of_no_use(const struct dossier *dossier) {
    place_set places = dossier->asked;
    for (unsigned place = 0; place < dossier->member_count; place++)
        for (unsigned i = 0; i < dossier->manifest_count; i++)
            places |=
                (place_set)(dossier->members[place].contents == dossier->manifests[i]->contents)
                << place;
    return places;
}

static struct pick pick_author(struct overlay *overlay, const struct dossier *dossier) {
    return pick_holder(overlay, dossier, of_no_use(dossier), dossier->rtt_limit,
                       USUAL_MANIFEST_BYTES);
}

bool dossier_seek_manifest(struct overlay *overlay, struct dossier *dossier, tick_t until) {
    bool knows_all = dossier->manifest_count > 0 && list_empty(&dossier->trips) &&
                     __builtin_popcountll(of_no_use(dossier)) == (int)dossier->member_count;
    if (knows_all || dossier->manifest_count == MANIFESTS_PER_DOSSIER ||
        overlay->dossiers.manifest_bytes > MANIFESTS_BYTES_MAX ||
        (list_empty(&dossier->trips) && !pick_author(overlay, dossier).has_hope))
        return false;
    dossier->wanted_until = max_of(dossier->wanted_until, until);
    list_move_to_end(&overlay->dossiers.at_work, &dossier->at_work);
    return true;
}

bool dossier_is_receiving(const struct dossier *dossier) {
    LIST_EACH(trip, &dossier->trips, struct trip, link)
        if (trip->received > 0)
            return true;
    return false;
}

static void ask_for_manifest(struct overlay *overlay, struct dossier *dossier) {
    const struct trip *last = LIST_TAIL_ITEM(&dossier->trips, struct trip, link);
    if (last != NULL && overlay->now - last->progress_at < trip_patience(last) / 2)
        return;
    struct pick pick = pick_author(overlay, dossier);
    char target_room[128], field_room[64];
    struct builder target = BUILDER_ON(target_room), fields = BUILDER_ON(field_room);
    put_format(&target, MANIFEST_PATH "%s", spell_name(&dossier->name).string);
    put_realm_field(&fields, dossier->realm);
    if (pick.holder != NULL && trip_begin(overlay, &dossier->trips, pick.holder, built(&target),
                                          built(&fields), USUAL_MANIFEST_BYTES) != NULL)
        dossier->asked |= (place_set)1 << pick.place;
    if (!pick.has_hope)
        dossier->wanted_until = 0;
}

/* The manifest's stamp and its Age are both by its author's clock. */
static wall_t clock_lag_of(const struct overlay *overlay, const struct trip *trip, wall_t stamped) {
    wall_t asked = overlay->wall - (wall_t)((overlay->now - trip->began_at) / MILLISECOND);
    wall_t lag = asked - (stamped + (wall_t)trip->bay->age * 1000 + 500);
    if (lag > -AGE_IS_KNOWN_TO_MS && lag < AGE_IS_KNOWN_TO_MS)
        return 0;
    return lag < -CLOCKS_DIFFER_MAX_MS  ? -CLOCKS_DIFFER_MAX_MS
           : lag > CLOCKS_DIFFER_MAX_MS ? CLOCKS_DIFFER_MAX_MS
                                        : lag - 500;
}

static bool take_manifest(struct overlay *overlay, struct dossier *dossier,
                          const struct trip *trip) {
    struct signed_message message;
    if (trip->status != 200 || !open_signed(overlay, &dossier->name, trip->body, &message))
        return false;
    struct manifest *manifest = message.says == SAYS_MANIFEST
                                    ? manifest_parse(message.body, dossier->realm, dossier->url)
                                    : NULL;
    if (manifest == NULL)
        return DROP(overlay_stats(overlay), overlay_malformed);
    manifest->author = key_id(&message.sender->key);
    manifest->stamped = (wall_t)(message.stamp / 1000);
    manifest->clock_lag = clock_lag_of(overlay, trip, manifest->stamped);
    dossier->read_at = dossier->manifest_count == 0 ? overlay->now : dossier->read_at;
    dossier->manifests[dossier->manifest_count++] = manifest;
    overlay->dossiers.manifest_bytes += manifest->size;
    return true;
}

static void work_on(struct overlay *overlay, struct dossier *dossier) {
    LIST_EACH(trip, &dossier->trips, struct trip, link) {
        if (trip->over_at == 0)
            continue;
        if (take_manifest(overlay, dossier, trip)) {
            dossier->wanted_until = 0;
            trips_end(overlay, &dossier->trips);
            break;
        }
        trip_end(overlay, trip);
    }
    if (overlay->now < dossier->wanted_until)
        ask_for_manifest(overlay, dossier);
    if (!preload_some(overlay, dossier) && overlay->now >= dossier->wanted_until &&
        list_empty(&dossier->trips))
        list_remove(&dossier->at_work);
}

void dossiers_tick(struct overlay *overlay) {
    struct dossiers *all = &overlay->dossiers;
    LIST_EACH(dossier, &all->at_work, struct dossier, at_work)
        work_on(overlay, dossier);
    const struct dossier *oldest;
    while ((oldest = LIST_HEAD_ITEM(&all->by_age, struct dossier, by_age)) != NULL &&
           overlay->now - oldest->searched_at > KEPT_FOR && discard_oldest(overlay))
        continue;
}
