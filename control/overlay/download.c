#include "control/overlay/download.h"

#include "cache/disk/shared.h"
#include "cache/rules/freshness.h"
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "control/overlay/anycast.h"
#include "control/overlay/download_store.h"
#include "control/overlay/holder_requests.h"
#include "control/overlay/holders.h"
#include "control/overlay/invalidation.h"
#include "control/overlay/manifest.h"
#include "control/overlay/overlay_state.h"

#include <stdlib.h>

#define WINDOW_MAX 32
#define TRANSFERS_FOR_PRELOADS (OVERLAY_TRANSFERS / 2)
#define UNWANTED_FOR_MAX SECOND

void downloads_init(struct downloads *downloads) {
    list_init(&downloads->wanted);
    list_init(&downloads->speculative);
}

static uint64_t window_of(const struct overlay *overlay) {
    const struct settings *settings = overlay->settings;
    return clamp(min_of(settings->cache.read_ahead, settings->cache.memory / 8) / SLICE_BYTES, 1,
                 WINDOW_MAX);
}

bool manifest_entry_is_sparse(const struct manifest_entry *entry) {
    struct fields fields;
    fields_of_head(&fields, entry->spec.head);
    return entry->flags & ENTRY_SPARSE && entry->spec.length > SLICE_BYTES &&
           strong_validator(&fields).len > 0;
}

static bool adopt(struct overlay *overlay, const struct manifest *manifest,
                  const struct manifest_entry *entry, struct object_spec *spec) {
    const struct settings *settings = overlay->settings;
    *spec = entry->spec;
    const struct ruling *ruling =
        adopt_shared(spec, entry->flags & OVERRIDES, settings, manifest->clock_lag, overlay->wall);
    if (ruling == NULL)
        return false;
    uint64_t largest = !manifest_entry_is_sparse(entry)  ? largest_whole_object(settings)
                       : settings->cache.max_object != 0 ? settings->cache.max_object
                                                         : SHARED_OBJECT_MAX;
    spec->partition = ruling->partition_tag;
    spec->purge_stamp = store_purge_stamp(&overlay->reclaimer->store, &spec->key);
    return spec->length <= largest && (ruling->quota == 0 || spec->length <= ruling->quota) &&
           is_fresh(&spec->freshness, overlay->wall + SHARED_WHILE_FRESH_FOR_MS / 2);
}

bool manifest_entry_is_usable(struct overlay *overlay, const struct manifest *manifest,
                              const struct manifest_entry *entry) {
    return adopt(overlay, manifest, entry, &(struct object_spec){0}) &&
           !store_was_purged(&overlay->reclaimer->store, &entry->spec.key) &&
           !is_invalidated(overlay, manifest, entry);
}

static struct download *download_under_way(struct overlay *overlay, struct list *list,
                                           const struct download_order *order) {
    const struct object_spec *spec = &order->entry->spec;
    LIST_EACH(download, list, struct download, link)
        if (!download->is_over && key_equal(&download->spec.key, &spec->key) &&
            download->spec.namespace_id == spec->namespace_id &&
            text_equal(download->spec.url, spec->url) &&
            text_equal(download->spec.variant, spec->variant) &&
            (order->body_id == 0 || order->body_id == download->spec.body_id) &&
            (!download->is_sparse || (order->first >= download->first &&
                                      order->first <= download->first + window_of(overlay))))
            return download;
    return NULL;
}

static struct download *create(struct overlay *overlay, const struct download_order *order) {
    struct download download = {.lookup = order->lookup,
                                .manifest = order->manifest,
                                .entry = order->entry,
                                .is_sparse = manifest_entry_is_sparse(order->entry),
                                .is_preload = order->is_preload,
                                .rtt_limit = order->rtt_limit,
                                .progress_at = overlay->now};
    if (overlay->downloads.count == DOWNLOADS_MAX ||
        !adopt(overlay, download.manifest, download.entry, &download.spec))
        return NULL;
    download_use_existing(overlay, &download, order->body_id);
    download.first = download.is_sparse ? order->first : 0;
    download.end = download.is_sparse ? order->end : hashes_for(download.spec.length);
    if (download.first < order->first)
        return NULL;
    struct download *kept = memcpy(memory_zeroed(1, sizeof download), &download, sizeof download);
    list_init(&kept->requests);
    list_append(download.is_preload ? &overlay->downloads.speculative : &overlay->downloads.wanted,
                &kept->link);
    overlay->downloads.count++;
    download.manifest->users++;
    download.lookup->users++;
    download.lookup->preload_count += download.is_preload;
    return kept;
}

struct download *download_for(struct overlay *overlay, const struct download_order *order) {
    struct download *download = download_under_way(overlay, &overlay->downloads.wanted, order);
    if (download == NULL &&
        (download = download_under_way(overlay, &overlay->downloads.speculative, order)) != NULL &&
        !order->is_preload)
        list_move_to_end(&overlay->downloads.wanted, &download->link);
    if (download == NULL && (download = create(overlay, order)) == NULL)
        return NULL;
    download->end = download->is_sparse ? max_of(download->end, order->end) : download->end;
    download->wanted_at = overlay->now;
    return download;
}

static struct record *stored_slice(struct overlay *overlay, const struct download *download,
                                   uint64_t slice) {
    return download->is_in_store
               ? index_find_slice(&overlay->reclaimer->store.arena, download->spec.body_id, slice)
               : NULL;
}

bool download_has(struct overlay *overlay, const struct download *download, uint64_t slice) {
    return download->is_in_store &&
           (!download->is_sparse || slice < download->first ||
            stored_slice(overlay, download, slice) != NULL ||
            slice_is_on_disk(&overlay->reclaimer->store.arena, download->spec.body_id, slice));
}

static void put_fields_for(struct builder *out, const struct download *download, uint64_t slice) {
    put_namespace_field(out, download->spec.namespace_id);
    if (download->spec.length > SLICE_BYTES)
        put_range_field(out,
                        (struct range){slice * SLICE_BYTES,
                                       slice * SLICE_BYTES + length_of_slice(download, slice)});
    for (struct text lines = download->spec.variant; lines.len > 0;) {
        struct text line = text_cut(&lines, '\n'), value = line, name = text_cut(&value, ':');
        if (name.len < line.len && is_impersonal_field(name))
            put_field(out, name, value);
    }
}

static bool ask(struct overlay *overlay, struct download *download, uint64_t slice,
                struct pick pick) {
    char target_room[OVERLAY_URL_MAX + sizeof HTTPS_OBJECT_PATH],
        field_room[2 * OVERLAY_VARIANT_MAX];
    struct builder target = BUILDER_ON(target_room), fields = BUILDER_ON(field_room);
    put(&target, text_starts(download->spec.url, TEXT(HTTPS_SCHEME)) ? TEXT(HTTPS_OBJECT_PATH)
                                                                     : TEXT(OBJECT_PATH));
    put(&target, after_scheme(download->spec.url));
    put_fields_for(&fields, download, slice);
    struct holder_request *request = holder_request_begin(
        overlay, &download->requests, pick.holder,
        (struct holder_question){
            built(&target), built(&fields), length_of_slice(download, slice),
            needs_tls_to_holder(overlay, download->spec.namespace_id, download->spec.url)});
    if (request == NULL)
        return false;
    request->slice = slice;
    request->slot = pick.slot;
    download->chosen = (slot_set)1 << pick.slot;
    return true;
}

/* Whether the holder signed for the bytes that we expected. If not, it may honestly have another
 * version, or have got one since its announcement. */
static bool has_vouched(const struct download *download, const struct holder_request *request) {
    struct fields offered, served;
    fields_of_head(&offered, download->spec.head);
    fields_of_head(&served, (struct text){request->transfer->head, request->transfer->head_len});
    return validators_agree(&offered, &served) &&
           (request->holder->id == download->manifest->author ||
            (text_equal(download->spec.url, download->lookup->url) &&
             download->lookup->members[request->slot].contents == download->manifest->contents));
}

static bool verify(struct overlay *overlay, const struct download *download,
                   const struct holder_request *request) {
    if (request->status != (download->spec.length > SLICE_BYTES ? 206 : 200))
        return false;
    struct blake hash = blake_of(request->body);
    overlay->hashed_bytes += request->body.len;
    if (request->body.len == request->expected &&
        blake_equal(&hash, &download->entry->hashes[request->slice]))
        return true;
    if (has_vouched(download, request))
        holder_shun(overlay, request->holder, "it served other bytes than it had signed for",
                    download->spec.url);
    return DROP(overlay_stats(overlay), overlay_bad_slices);
}

static void end_requests_for(struct overlay *overlay, struct download *download, uint64_t slice,
                             const struct holder_request *but) {
    LIST_EACH(request, &download->requests, struct holder_request, link)
        if (request->slice == slice && request != but)
            holder_request_end(overlay, request);
}

/* Verifies a response, or stores a verified one. True if the list of requests may have changed. */
static bool process_response(struct overlay *overlay, struct download *download,
                             struct holder_request *request) {
    if (!request->is_verified) {
        if (overlay->hashed_bytes >= HASHED_PER_TICK)
            return false;
        request->is_verified = verify(overlay, download, request);
        if (request->is_verified) {
            end_requests_for(overlay, download, request->slice, request);
        } else {
            download->excluded |= (slot_set)1 << request->slot;
            overlay_stats(overlay)->overlay_refetches++;
            holder_request_end(overlay, request);
        }
        return true;
    }
    if (!download->is_sparse && request->slice != download->first)
        return false;
    enum slice_outcome outcome =
        download_store_slice(overlay, download, request->slice, request->body);
    download->is_over |=
        outcome == SLICE_REFUSED ||
        (outcome == SLICE_MUST_WAIT &&
         overlay->now - max_of(request->over_at, download->progress_at) > SHARED_SPACE_WAIT);
    if (outcome != SLICE_STORED)
        return false;
    request->holder->fetched_bytes += request->body.len;
    overlay_stats(overlay)->overlay_bytes += request->body.len;
    overlay_stats(overlay)->overlay_preloads += download->is_preload && download->waiter_count == 0;
    download->progress_at = overlay->now;
    holder_request_end(overlay, request);
    return true;
}

static bool process_one_response(struct overlay *overlay, struct download *download) {
    LIST_EACH(request, &download->requests, struct holder_request, link)
        if (request->over_at != 0 && !download->is_over &&
            process_response(overlay, download, request))
            return true;
    return false;
}

/* Whether another holder would very likely deliver the slice sooner. */
static bool is_outrun(const struct overlay *overlay, const struct holder_request *request,
                      tick_t other_takes) {
    tick_t left = excess(request->expected, request->received) *
                  (overlay->now - request->began_at) / max_of(request->received, 1);
    return overlay->now - request->progress_at > hedge_delay(request) ||
           left > 2 * other_takes + hedge_delay(request);
}

static void ask_another(struct overlay *overlay, struct download *download,
                        const struct holder_request *request) {
    if (request->over_at != 0 || overlay->now - request->began_at < hedge_delay(request) ||
        (!overlay->settings->overlay.chunking &&
         overlay->now - request->progress_at < hedge_delay(request)))
        return;
    struct pick pick =
        pick_holder(overlay, download->lookup, download->excluded | (slot_set)1 << request->slot,
                    download->rtt_limit, request->expected);
    if (pick.holder != NULL && holder_has_room(overlay, pick.holder) &&
        is_outrun(overlay, request, pick.takes))
        overlay_stats(overlay)->overlay_refetches += ask(overlay, download, request->slice, pick);
}

/* Sends the first request for a slice. False if it cannot; later slices would fail too. */
static bool ask_first(struct overlay *overlay, struct download *download, uint64_t slice) {
    bool keeps_to_one =
        !overlay->settings->overlay.chunking && download->chosen & ~download->excluded;
    struct pick pick = pick_holder(overlay, download->lookup,
                                   keeps_to_one ? ~download->chosen : download->excluded,
                                   download->rtt_limit, length_of_slice(download, slice));
    download->excluded |= keeps_to_one && pick.holder == NULL ? download->chosen : 0;
    download->is_over |= !pick.may_have_holder && !keeps_to_one && list_empty(&download->requests);
    return pick.holder != NULL && holder_has_room(overlay, pick.holder) &&
           (download->waiter_count > 0 || !download->is_preload ||
            overlay->requests.count < TRANSFERS_FOR_PRELOADS) &&
           ask(overlay, download, slice, pick);
}

/* The download stays within cache.read_ahead of the furthest reader. */
static uint64_t end_of_window(struct overlay *overlay, struct download *download) {
    const struct record *slice;
    while (download->is_sparse && download->first < download->end &&
           download_has(overlay, download, download->first) &&
           ((slice = stored_slice(overlay, download, download->first)) == NULL ||
            load_relaxed(&slice->reached)))
        download->first++;
    uint64_t lead = download->fill.object != NULL ? fill_lead(&download->fill) / SLICE_BYTES : 0;
    return min_of(download->first + excess(window_of(overlay), lead), download->end);
}

static void ask_for_more(struct overlay *overlay, struct download *download) {
    uint64_t end = end_of_window(overlay, download);
    bool may_ask = true, lacks_any = false;
    for (uint64_t slice = download->first; slice < end; slice++) {
        if (download->is_sparse && download_has(overlay, download, slice))
            continue;
        const struct holder_request *only = NULL;
        unsigned count = 0;
        LIST_EACH(request, &download->requests, struct holder_request, link) {
            only = request->slice == slice ? request : only;
            count += request->slice == slice;
        }
        lacks_any = true;
        if (count == 1)
            ask_another(overlay, download, only);
        may_ask = may_ask && (count > 0 || ask_first(overlay, download, slice));
    }
    /* Waiting for the reader is not a stall. */
    download->progress_at = lacks_any ? download->progress_at : overlay->now;
    download->is_over |= end == download->end && !lacks_any;
}

static bool is_wanted(const struct overlay *overlay, const struct download *download) {
    uint64_t body_id =
        download->fill.object != NULL ? download->fill.object->body_id : download->spec.body_id;
    struct hold holds = arena_holds_on(&overlay->reclaimer->store.arena, body_id);
    return download->waiter_count > 0 || download->is_preload ||
           (download->is_in_store && holds.readers + holds.sparse_readers > 0);
}

static void finish(struct overlay *overlay, struct download *download) {
    holder_requests_end(overlay, &download->requests);
    if (download->fill.object != NULL) /* so that its readers go to the origin */
        fill_end(&overlay->reclaimer->store, &download->fill, RECORD_ABANDONED);
    if (download->waiter_count > 0)
        return;
    download->lookup->users--;
    download->lookup->preload_count -= download->is_preload;
    manifest_release(download->manifest);
    list_remove(&download->link);
    overlay->downloads.count--;
    free(download);
}

static void advance(struct overlay *overlay, struct download *download) {
    while (process_one_response(overlay, download))
        continue;
    download->wanted_at = is_wanted(overlay, download) ? overlay->now : download->wanted_at;
    /* Give up early: a fill's readers fail after timeouts.response, too late to try the origin. */
    download->is_over |=
        overlay->now - download->wanted_at > UNWANTED_FOR_MAX ||
        overlay->now - download->progress_at > overlay->settings->timeouts.response / 2;
    if (!download->is_over)
        ask_for_more(overlay, download);
    if (download->is_over)
        finish(overlay, download);
}

void downloads_tick(struct overlay *overlay) {
    LIST_EACH(download, &overlay->downloads.wanted, struct download, link)
        advance(overlay, download);
    LIST_EACH(download, &overlay->downloads.speculative, struct download, link)
        advance(overlay, download);
}

void downloads_clear(struct overlay *overlay) {
    list_splice(&overlay->downloads.wanted, &overlay->downloads.speculative);
    LIST_EACH(download, &overlay->downloads.wanted, struct download, link)
        finish(overlay, download);
}
