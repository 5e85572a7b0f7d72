#include "control/overlay/invalidation.h"

#include "cache/disk/purge.h"
#include "cache/purge/shared.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"
#include "control/text/pieces.h"
#include "control/trust/revocations.h"

#include <stdlib.h>

#define APPLIED_FOR_MS 3600000
#define DATES_ARE_KNOWN_TO_MS 1000
#define NOT_AN_INVALIDATION UINT64_MAX /* as the tag of a put */
#define SWEEP_STEPS_PER_TICK 8
#define REVOCATIONS_TOLD_MAX 16 /* the latest; holders compare the rest */

static uint64_t oldest(const struct invalidations *all) {
    return excess(all->count, INVALIDATIONS_REMEMBERED);
}

static struct invalidation *remember(struct overlay *overlay, struct text url, bool is_prefix,
                                     wall_t born_before) {
    struct invalidations *all = &overlay->invalidations;
    struct invalidation *invalidation = RING_AT(all->each, all->count++);
    note_local_purge(&overlay->reclaimer->store.arena, overlay->wall);
    free((char *)invalidation->url.data);
    *invalidation = (struct invalidation){
        .heard = overlay->wall,
        .born_before = born_before,
        .is_prefix = is_prefix,
        .key = key_of_url(url),
        .url = text_duplicate(url),
    };
    return invalidation;
}

static uint64_t *done_note(const struct overlay *overlay, const struct invalidation *invalidation,
                           uint64_t *hash) {
    *hash = scatter(invalidation->sender ^ scatter(invalidation->stamp));
    return RING_AT(overlay->shared->invalidations_done, *hash);
}

static void note_done(struct overlay *overlay, const struct invalidation *invalidation) {
    uint64_t hash, *note = done_note(overlay, invalidation, &hash);
    *note = hash;
}

static bool is_done(const struct overlay *overlay, const struct invalidation *invalidation) {
    uint64_t hash, *note = done_note(overlay, invalidation, &hash);
    return *note == hash;
}

void invalidate_prefix_here(struct overlay *overlay, struct text prefix) {
    remember(overlay, prefix, true, overlay->wall);
}

bool invalidate_everywhere(struct overlay *overlay, struct text url, bool is_prefix,
                           wall_t born_before, uint64_t *number) {
    char room[DHT_VALUE_MAX];
    struct builder out = BUILDER_ON(room);
    struct invalid_body body = {born_before};
    *number = overlay->invalidations.count;
    struct invalidation *invalidation = remember(overlay, url, is_prefix, born_before);
    if (!overlay->is_joined || url.len > OVERLAY_URL_MAX ||
        !rate_allows(&overlay->notice_rate, overlay->now))
        return false;
    put_overlay_header(&out, is_prefix ? SAYS_PREFIX_INVALID : SAYS_INVALID, &overlay->topic);
    put(&out, BYTES_OF(&body));
    put(&out, url);
    put_endorsement(&out, &overlay->notary, TO_OVERLAY, overlay->wall);
    invalidation->sender = overlay_id(overlay);
    invalidation->stamp = overlay->notary.last_stamp;
    note_done(overlay, invalidation);
    return overlay->dht->put(overlay->dht, &overlay->topic, built(&out), *number);
}

enum delivery_state invalidation_delivery(const struct overlay *overlay, uint64_t number) {
    const struct invalidations *all = &overlay->invalidations;
    return number < oldest(all) ? DELIVERY_FAILED : RING_AT(all->each, number)->delivery;
}

static bool covers(const struct overlay *overlay, const struct invalidation *invalidation,
                   const struct object_spec *spec) {
    struct url prefix;
    if (!invalidation->is_prefix)
        return key_equal(&invalidation->key, &spec->key);
    return url_parse_either(invalidation->url, &prefix) == URL_OK &&
           prefix_covers(&overlay->settings->rules, &prefix, spec->url);
}

bool is_invalidated(const struct overlay *overlay, const struct manifest *manifest,
                    const struct manifest_entry *entry) {
    const struct invalidations *all = &overlay->invalidations;
    wall_t born = entry->spec.freshness.born + manifest->clock_lag,
           stamped = manifest->stamped + manifest->clock_lag;
    for (uint64_t number = all->count; number-- > oldest(all);) {
        const struct invalidation *each = RING_AT(all->each, number);
        if (overlay->wall - each->heard > APPLIED_FOR_MS)
            break;
        if ((born + DATES_ARE_KNOWN_TO_MS < each->born_before || stamped <= each->born_before) &&
            covers(overlay, each, &entry->spec))
            return true;
    }
    return false;
}

static bool is_known(const struct invalidations *all, uint64_t sender, uint64_t stamp) {
    for (uint64_t number = oldest(all); number < all->count; number++)
        if (RING_AT(all->each, number)->stamp == stamp &&
            RING_AT(all->each, number)->sender == sender)
            return true;
    return false;
}

static void purge_one(struct store_handle *store, const struct invalidation *invalidation) {
    struct receipt receipt = {0};
    bool was_purged = store_was_purged(store, &invalidation->key);
    purge_if_held(store, &invalidation->key, invalidation->url, ANY_NAMESPACE, &receipt);
    store->area->stats.cache_purged += receipt.removed;
    /* Forget a purge that removed nothing. Otherwise every member's next miss would go to the
     * origin, not only the holders'. */
    if (receipt.removed == 0 && !was_purged)
        store_forget_purge(store, &invalidation->key);
}

static bool read_invalidation(struct signed_message *message, struct invalid_body *body) {
    struct url url;
    return take_bytes(&message->body, body, sizeof *body) && message->body.len > 0 &&
           (message->says == SAYS_INVALID ||
            (url_parse_either(message->body, &url) == URL_OK && url_is_prefix(&url)));
}

void tell_revocations(struct overlay *overlay) {
    const struct trust_shared *trust = overlay->reclaimer->store.arena.trust;
    char room[DHT_VALUE_MAX];
    struct builder out = BUILDER_ON(room);
    uint32_t next =
        max_of(overlay->revocations_told, excess(trust->revoked_count, REVOCATIONS_TOLD_MAX));
    if (next >= trust->revoked_count || !overlay->is_joined ||
        !rate_allows(&overlay->notice_rate, overlay->now))
        return;
    put_overlay_header(&out, SAYS_IS_REVOKED, &overlay->topic);
    put(&out, revocations_from(trust, next, 1));
    put_endorsement(&out, &overlay->notary, TO_OVERLAY, overlay->wall);
    if (overlay->dht->put(overlay->dht, &overlay->topic, built(&out), NOT_AN_INVALIDATION))
        overlay->revocations_told = next + 1;
}

/* Every member hears it, so we need not tell it again. */
static void take_revocation(struct overlay *overlay, struct text body) {
    struct trust_shared *trust = overlay->reclaimer->store.arena.trust;
    bool has_told_all = overlay->revocations_told >= trust->revoked_count;
    overlay_stats(overlay)->overlay_malformed += !revocations_hear(trust, body);
    overlay->revocations_told = has_told_all ? trust->revoked_count : overlay->revocations_told;
}

static void take_invalidation(struct overlay *overlay, struct text bytes) {
    struct signed_message message;
    struct invalid_body body;
    if (!open_signed(overlay, &overlay->topic, bytes, &message))
        return;
    if (message.says == SAYS_IS_REVOKED)
        take_revocation(overlay, message.body);
    if ((message.says != SAYS_INVALID && message.says != SAYS_PREFIX_INVALID) ||
        is_known(&overlay->invalidations, key_id(&message.sender->key), message.stamp))
        return;
    if (!read_invalidation(&message, &body)) {
        overlay_stats(overlay)->overlay_malformed++;
        return;
    }
    struct invalidation *invalidation =
        remember(overlay, message.body, message.says == SAYS_PREFIX_INVALID,
                 body.born_before < overlay->wall ? body.born_before : overlay->wall);
    invalidation->sender = key_id(&message.sender->key);
    invalidation->stamp = message.stamp;
    if (is_done(overlay, invalidation))
        return;
    invalidation->needs_sweep = invalidation->is_prefix;
    if (!invalidation->is_prefix) {
        purge_one(&overlay->reclaimer->store, invalidation);
        note_done(overlay, invalidation);
    }
    overlay_stats(overlay)->overlay_invalidations++;
}

void invalidations_hear(struct overlay *overlay, const struct dht_event *event) {
    struct invalidations *all = &overlay->invalidations;
    if (event->kind == DHT_HEARD || event->kind == DHT_FOUND)
        take_invalidation(overlay, event->value);
    else if (event->kind == DHT_PUT_ENDED && event->tag >= oldest(all) && event->tag < all->count)
        RING_AT(all->each, event->tag)->delivery =
            event->succeeded ? DELIVERY_DONE : DELIVERY_FAILED;
}

/* Returns whether the sweep has ended. */
static bool sweep_some(struct overlay *overlay, const struct invalidation *invalidation) {
    struct store_handle *store = &overlay->reclaimer->store;
    struct sweep *sweep = &overlay->invalidations.sweep;
    struct url prefix;
    url_parse_either(invalidation->url, &prefix);
    if (!store_sweep(store, sweep, &overlay->settings->rules, &prefix, ANY_NAMESPACE,
                     overlay->wall) ||
        !can_purge(store))
        return false;
    purge_prefix(store, &prefix, ANY_NAMESPACE, 0);
    store->area->stats.cache_purged += sweep->removed;
    note_done(overlay, invalidation);
    *sweep = (struct sweep){0};
    return true;
}

bool invalidations_tick(struct overlay *overlay) {
    struct invalidations *all = &overlay->invalidations;
    if (all->swept < oldest(all)) {
        all->swept = oldest(all);
        all->sweep = (struct sweep){0};
    }
    for (unsigned steps = 0; all->swept < all->count && steps < SWEEP_STEPS_PER_TICK;) {
        const struct invalidation *invalidation = RING_AT(all->each, all->swept);
        steps += invalidation->needs_sweep;
        all->swept += !invalidation->needs_sweep || sweep_some(overlay, invalidation);
    }
    return all->swept < all->count;
}

void invalidations_destroy(struct invalidations *invalidations) {
    for (size_t i = 0; i < INVALIDATIONS_REMEMBERED; i++)
        free((char *)invalidations->each[i].url.data);
}
