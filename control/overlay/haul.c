#include "cache/disk/board.h"
#include "cache/rules/freshness.h"
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "control/overlay/anycast.h"
#include "control/overlay/landing.h"
#include "control/overlay/overlay.h"

#include <stdlib.h>

#define WINDOW_MAX 32
#define BAYS_FOR_PRELOADS (BAYS / 2)
#define DESERTED_AFTER SECOND

void hauls_init(struct hauls *hauls) {
    list_init(&hauls->wanted);
    list_init(&hauls->speculative);
}

static uint64_t window_of(const struct overlay *overlay) {
    const struct settings *settings = overlay->settings;
    return clamp(min_of(settings->cache.read_ahead, settings->cache.memory / 8) / SLICE_BYTES, 1,
                 WINDOW_MAX);
}

bool article_is_sparse(const struct article *article) {
    struct fields fields;
    fields_of_head(&fields, article->spec.head);
    return article->flags & ARTICLE_SPARSE && article->spec.length > SLICE_BYTES &&
           strong_validator(&fields).len > 0;
}

static bool adopt(struct overlay *overlay, const struct manifest *manifest,
                  const struct article *article, struct object_spec *spec) {
    const struct settings *settings = overlay->settings;
    *spec = article->spec;
    const struct ruling *ruling = adopt_shared(spec, article->flags & LIBERTIES, &settings->rules,
                                               manifest->clock_lag, overlay->wall);
    if (ruling == NULL)
        return false;
    uint64_t largest = !article_is_sparse(article)       ? largest_whole_object(settings)
                       : settings->cache.max_object != 0 ? settings->cache.max_object
                                                         : SHARED_OBJECT_MAX;
    spec->partition = ruling->partition_tag;
    spec->purges = load_acquire(store_purge_count(&overlay->keeper->view, &spec->key));
    return spec->length <= largest && (ruling->quota == 0 || spec->length <= ruling->quota) &&
           is_fresh(&spec->freshness, overlay->wall + SHARED_WHILE_FRESH_FOR_MS / 2);
}

bool article_will_do(struct overlay *overlay, const struct manifest *manifest,
                     const struct article *article) {
    return adopt(overlay, manifest, article, &(struct object_spec){0}) &&
           !store_was_purged(&overlay->keeper->view, &article->spec.key) &&
           !is_invalidated(overlay, manifest, article);
}

static struct haul *haul_under_way(struct overlay *overlay, struct list *list,
                                   const struct order *order) {
    const struct object_spec *spec = &order->article->spec;
    LIST_EACH(haul, list, struct haul, link)
        if (!haul->is_over && key_equal(&haul->spec.key, &spec->key) &&
            haul->spec.realm == spec->realm && text_equal(haul->spec.url, spec->url) &&
            text_equal(haul->spec.variant, spec->variant) &&
            (order->body_id == 0 || order->body_id == haul->spec.body_id) &&
            (!haul->is_sparse ||
             (order->first >= haul->first && order->first <= haul->first + window_of(overlay))))
            return haul;
    return NULL;
}

static struct haul *create(struct overlay *overlay, const struct order *order) {
    struct haul haul = {.dossier = order->dossier,
                        .manifest = order->manifest,
                        .article = order->article,
                        .is_sparse = article_is_sparse(order->article),
                        .is_preload = order->is_preload,
                        .rtt_limit = order->rtt_limit,
                        .progress_at = overlay->now};
    if (overlay->hauls.count == HAULS_MAX ||
        !adopt(overlay, haul.manifest, haul.article, &haul.spec))
        return NULL;
    haul_adopt_rival(overlay, &haul, order->body_id);
    haul.first = haul.is_sparse ? order->first : 0;
    haul.end = haul.is_sparse ? order->end : hashes_for(haul.spec.length);
    if (haul.first < order->first)
        return NULL;
    struct haul *kept = memcpy(memory_zeroed(1, sizeof haul), &haul, sizeof haul);
    list_init(&kept->trips);
    list_append(haul.is_preload ? &overlay->hauls.speculative : &overlay->hauls.wanted,
                &kept->link);
    overlay->hauls.count++;
    haul.manifest->users++;
    haul.dossier->users++;
    haul.dossier->preload_count += haul.is_preload;
    return kept;
}

struct haul *haul_for(struct overlay *overlay, const struct order *order) {
    struct haul *haul = haul_under_way(overlay, &overlay->hauls.wanted, order);
    if (haul == NULL &&
        (haul = haul_under_way(overlay, &overlay->hauls.speculative, order)) != NULL &&
        !order->is_preload)
        list_move_to_end(&overlay->hauls.wanted, &haul->link);
    if (haul == NULL && (haul = create(overlay, order)) == NULL)
        return NULL;
    haul->end = haul->is_sparse ? max_of(haul->end, order->end) : haul->end;
    haul->wanted_at = overlay->now;
    return haul;
}

static struct record *stored_slice(struct overlay *overlay, const struct haul *haul,
                                   uint64_t slice) {
    return haul->has_landed
               ? index_find_slice(&overlay->keeper->view.arena, haul->spec.body_id, slice)
               : NULL;
}

bool haul_has(struct overlay *overlay, const struct haul *haul, uint64_t slice) {
    return haul->has_landed &&
           (!haul->is_sparse || slice < haul->first || stored_slice(overlay, haul, slice) != NULL ||
            slice_is_on_disk(&overlay->keeper->view.arena, haul->spec.body_id, slice));
}

static uint32_t length_of_slice(const struct haul *haul, uint64_t slice) {
    return (uint32_t)min_of(haul->spec.length - slice * SLICE_BYTES, SLICE_BYTES);
}

static void put_fields_for(struct builder *out, const struct haul *haul, uint64_t slice) {
    put_realm_field(out, haul->spec.realm);
    if (haul->spec.length > SLICE_BYTES)
        put_range_field(out, (struct range){slice * SLICE_BYTES,
                                            slice * SLICE_BYTES + length_of_slice(haul, slice)});
    for (struct text lines = haul->spec.variant; lines.len > 0;) {
        struct text line = text_cut(&lines, '\n'), value = line, name = text_cut(&value, ':');
        if (name.len < line.len && is_impersonal_field(name))
            put_field(out, name, value);
    }
}

static bool ask(struct overlay *overlay, struct haul *haul, uint64_t slice, struct pick pick) {
    char target_room[OVERLAY_URL_MAX + sizeof OBJECT_PATH], field_room[2 * OVERLAY_VARIANT_MAX];
    struct builder target = BUILDER_ON(target_room), fields = BUILDER_ON(field_room);
    put(&target, TEXT(OBJECT_PATH));
    put(&target, text_after(haul->spec.url, sizeof HTTP_SCHEME - 1));
    put_fields_for(&fields, haul, slice);
    struct trip *trip = trip_begin(overlay, &haul->trips, pick.holder, built(&target),
                                   built(&fields), length_of_slice(haul, slice));
    if (trip == NULL)
        return false;
    trip->slice = slice;
    trip->place = pick.place;
    haul->chosen = (place_set)1 << pick.place;
    return true;
}

/* Another holder may honestly have another version, or have got one since it spoke. */
static bool has_vouched(const struct haul *haul, const struct trip *trip) {
    struct fields offered, served;
    fields_of_head(&offered, haul->spec.head);
    fields_of_head(&served, (struct text){trip->bay->head, trip->bay->head_len});
    return validators_agree(&offered, &served) &&
           (trip->holder->id == haul->manifest->author ||
            (text_equal(haul->spec.url, haul->dossier->url) &&
             haul->dossier->members[trip->place].contents == haul->manifest->contents));
}

static bool verify(struct overlay *overlay, const struct haul *haul, const struct trip *trip) {
    if (trip->status != (haul->spec.length > SLICE_BYTES ? 206 : 200))
        return false;
    struct blake hash = blake_of(trip->body);
    overlay->hashed_bytes += trip->body.len;
    if (trip->body.len == trip->expected && blake_equal(&hash, &haul->article->hashes[trip->slice]))
        return true;
    if (has_vouched(haul, trip))
        holder_shun(overlay, trip->holder, "it served other bytes than it had signed for",
                    haul->spec.url);
    return DROP(overlay_stats(overlay), overlay_bad_slices);
}

static void end_trips_for(struct overlay *overlay, struct haul *haul, uint64_t slice,
                          const struct trip *but) {
    LIST_EACH(trip, &haul->trips, struct trip, link)
        if (trip->slice == slice && trip != but)
            trip_end(overlay, trip);
}

/* Returns whether it has changed the list of trips. */
static bool settle(struct overlay *overlay, struct haul *haul, struct trip *trip) {
    if (!trip->is_verified) {
        if (overlay->hashed_bytes >= HASHED_PER_TICK)
            return false;
        trip->is_verified = verify(overlay, haul, trip);
        if (trip->is_verified) {
            end_trips_for(overlay, haul, trip->slice, trip);
        } else {
            haul->excluded |= (place_set)1 << trip->place;
            overlay_stats(overlay)->overlay_refetches++;
            trip_end(overlay, trip);
        }
        return true;
    }
    if (!haul->is_sparse && trip->slice != haul->first)
        return false;
    enum landing landing = land_slice(overlay, haul, trip->slice, trip->body);
    haul->is_over |= landing == LANDING_REFUSED ||
                     (landing == LANDING_WAITS &&
                      overlay->now - max_of(trip->over_at, haul->progress_at) > SHARED_SPACE_WAIT);
    if (landing != LANDED)
        return false;
    trip->holder->fetched_bytes += trip->body.len;
    overlay_stats(overlay)->overlay_bytes += trip->body.len;
    overlay_stats(overlay)->overlay_preloads += haul->is_preload && haul->waiter_count == 0;
    haul->progress_at = overlay->now;
    trip_end(overlay, trip);
    return true;
}

static bool settle_one(struct overlay *overlay, struct haul *haul) {
    LIST_EACH(trip, &haul->trips, struct trip, link)
        if (trip->over_at != 0 && !haul->is_over && settle(overlay, haul, trip))
            return true;
    return false;
}

/* Whether another holder would very likely be done with it first. */
static bool is_outrun(const struct overlay *overlay, const struct trip *trip, tick_t other_takes) {
    tick_t left = excess(trip->expected, trip->received) * (overlay->now - trip->began_at) /
                  max_of(trip->received, 1);
    return overlay->now - trip->progress_at > trip_patience(trip) ||
           left > 2 * other_takes + trip_patience(trip);
}

static void ask_another(struct overlay *overlay, struct haul *haul, const struct trip *trip) {
    if (trip->over_at != 0 || overlay->now - trip->began_at < trip_patience(trip) ||
        (!overlay->settings->overlay.chunking &&
         overlay->now - trip->progress_at < trip_patience(trip)))
        return;
    struct pick pick =
        pick_holder(overlay, haul->dossier, haul->excluded | (place_set)1 << trip->place,
                    haul->rtt_limit, trip->expected);
    if (pick.holder != NULL && holder_has_room(overlay, pick.holder) &&
        is_outrun(overlay, trip, pick.takes))
        overlay_stats(overlay)->overlay_refetches += ask(overlay, haul, trip->slice, pick);
}

/* False if no later slice could be asked for either. */
static bool ask_first(struct overlay *overlay, struct haul *haul, uint64_t slice) {
    bool keeps_to_one = !overlay->settings->overlay.chunking && haul->chosen & ~haul->excluded;
    struct pick pick =
        pick_holder(overlay, haul->dossier, keeps_to_one ? ~haul->chosen : haul->excluded,
                    haul->rtt_limit, length_of_slice(haul, slice));
    haul->excluded |= keeps_to_one && pick.holder == NULL ? haul->chosen : 0;
    haul->is_over |= !pick.has_hope && !keeps_to_one && list_empty(&haul->trips);
    return pick.holder != NULL && holder_has_room(overlay, pick.holder) &&
           (haul->waiter_count > 0 || !haul->is_preload ||
            overlay->trips.count < BAYS_FOR_PRELOADS) &&
           ask(overlay, haul, slice, pick);
}

/* It stays within cache.read_ahead of the furthest reader. */
static uint64_t end_of_window(struct overlay *overlay, struct haul *haul) {
    const struct record *slice;
    while (haul->is_sparse && haul->first < haul->end && haul_has(overlay, haul, haul->first) &&
           ((slice = stored_slice(overlay, haul, haul->first)) == NULL ||
            load_relaxed(&slice->reached)))
        haul->first++;
    uint64_t lead = haul->fill.object != NULL ? fill_lead(&haul->fill) / SLICE_BYTES : 0;
    return min_of(haul->first + excess(window_of(overlay), lead), haul->end);
}

static void ask_for_more(struct overlay *overlay, struct haul *haul) {
    uint64_t end = end_of_window(overlay, haul);
    bool may_ask = true, lacks_any = false;
    for (uint64_t slice = haul->first; slice < end; slice++) {
        if (haul->is_sparse && haul_has(overlay, haul, slice))
            continue;
        const struct trip *only = NULL;
        unsigned count = 0;
        LIST_EACH(trip, &haul->trips, struct trip, link) {
            only = trip->slice == slice ? trip : only;
            count += trip->slice == slice;
        }
        lacks_any = true;
        if (count == 1)
            ask_another(overlay, haul, only);
        may_ask = may_ask && (count > 0 || ask_first(overlay, haul, slice));
    }
    haul->progress_at = lacks_any ? haul->progress_at : overlay->now; /* it awaits its reader */
    haul->is_over |= end == haul->end && !lacks_any;
}

static bool is_wanted(const struct overlay *overlay, const struct haul *haul) {
    uint64_t body_id = haul->fill.object != NULL ? haul->fill.object->body_id : haul->spec.body_id;
    struct hold holds = arena_holds_on(&overlay->keeper->view.arena, body_id);
    return haul->waiter_count > 0 || haul->is_preload ||
           (haul->has_landed && holds.readers + holds.visitors > 0);
}

static void wind_up(struct overlay *overlay, struct haul *haul) {
    trips_end(overlay, &haul->trips);
    if (haul->fill.object != NULL) /* so that its readers go to the origin */
        fill_end(&overlay->keeper->view, &haul->fill, RECORD_ABANDONED);
    if (haul->waiter_count > 0)
        return;
    haul->dossier->users--;
    haul->dossier->preload_count -= haul->is_preload;
    manifest_release(haul->manifest);
    list_remove(&haul->link);
    overlay->hauls.count--;
    free(haul);
}

static void advance(struct overlay *overlay, struct haul *haul) {
    while (settle_one(overlay, haul))
        continue;
    haul->wanted_at = is_wanted(overlay, haul) ? overlay->now : haul->wanted_at;
    /* The readers of a fill give up after timeouts.response, and then cannot go elsewhere. */
    haul->is_over |= overlay->now - haul->wanted_at > DESERTED_AFTER ||
                     overlay->now - haul->progress_at > overlay->settings->timeouts.response / 2;
    if (!haul->is_over)
        ask_for_more(overlay, haul);
    if (haul->is_over)
        wind_up(overlay, haul);
}

void hauls_tick(struct overlay *overlay) {
    LIST_EACH(haul, &overlay->hauls.wanted, struct haul, link)
        advance(overlay, haul);
    LIST_EACH(haul, &overlay->hauls.speculative, struct haul, link)
        advance(overlay, haul);
}

void hauls_clear(struct overlay *overlay) {
    list_splice(&overlay->hauls.wanted, &overlay->hauls.speculative);
    LIST_EACH(haul, &overlay->hauls.wanted, struct haul, link)
        wind_up(overlay, haul);
}
