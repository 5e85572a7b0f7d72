#include "control/overlay/queries.h"

#include "cache/rules/variant.h"
#include "control/overlay/checks.h"
#include "control/overlay/download.h"
#include "control/overlay/download_store.h"
#include "control/overlay/group_lookup.h"
#include "control/overlay/manifest_fetch.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"
#include "control/overlay/race.h"

#include <stdlib.h>

/* For this long after a page is requested, requests with it as Referer count as its resources. */
#define PAGE_LOADS_FOR (30 * SECOND)

enum reply { NOT_YET, IN_THE_STORE, ASK_THE_ORIGIN };

struct waiter {
    struct link link;
    struct overlay_orders *orders;
    uint32_t ticket;
    tick_t deadline;             /* for finding a manifest entry */
    struct group_lookup *lookup; /* of the referring page, or of the URL itself */
    bool is_own, must_check;
    struct download *download;
    tick_t download_since;
    uint64_t slice;
    struct key key;
    struct overlay_query query;
};

static void use_lookup(struct waiter *waiter, struct group_lookup *lookup) {
    if (waiter->lookup != NULL)
        waiter->lookup->users--;
    waiter->lookup = lookup;
    if (lookup != NULL)
        lookup->users++;
}

static void finish(struct overlay *overlay, struct waiter *waiter, bool found) {
    if (waiter->query.wants_answer)
        answer_ticket(&waiter->orders->answers,
                      (struct ticket_answer){waiter->ticket, found, waiter->must_check});
    if (waiter->download != NULL)
        waiter->download->waiter_count--;
    use_lookup(waiter, NULL);
    list_remove(&waiter->link);
    overlay->queries.count--;
    free(waiter);
}

static bool suits(struct overlay *overlay, const struct waiter *waiter,
                  const struct manifest_entry *entry) {
    const struct overlay_query *query = &waiter->query;
    struct fields fields;
    fields_of_head(&fields, (struct text){query->fields, query->fields_len});
    if (!text_equal(entry->spec.url, short_url_text(&query->url)) ||
        !variant_matches(entry->spec.variant, &fields))
        return false;
    const struct object *sparse = rival_of(&overlay->reclaimer->store, &entry->spec);
    return query->body_id == 0 ||
           (sparse != NULL && sparse->body_id == query->body_id && is_body_of(entry, sparse));
}

static bool find_entry(struct overlay *overlay, const struct waiter *waiter,
                       struct download_order *order) {
    struct group_lookup *lookup = waiter->lookup;
    for (unsigned i = 0; i < lookup->manifest_count; i++) {
        struct manifest *manifest = lookup->manifests[i];
        for (const struct manifest_entry *entry = manifest->entries;
             entry < manifest->entries + manifest->count; entry++) {
            if (!key_equal(&entry->spec.key, &waiter->key) || !suits(overlay, waiter, entry) ||
                !manifest_entry_is_usable(overlay, manifest, entry))
                continue;
            *order = (struct download_order){lookup, manifest, entry, waiter->query.body_id,
                                             .rtt_limit = waiter->query.rtt_limit};
            return true;
        }
    }
    return false;
}

static enum reply await_download(struct overlay *overlay, const struct waiter *waiter) {
    if (download_has(overlay, waiter->download, waiter->slice))
        return IN_THE_STORE;
    if (waiter->download->is_over)
        return ASK_THE_ORIGIN;
    if (!origin_would_win(overlay, waiter->download, waiter->slice, waiter->query.origin,
                          waiter->download_since))
        return NOT_YET;
    overlay_stats(overlay)->overlay_outraced++;
    waiter->download->is_over = waiter->download->waiter_count == 1;
    return ASK_THE_ORIGIN;
}

static enum reply begin_download(struct overlay *overlay, struct waiter *waiter,
                                 struct download_order *order) {
    struct ranges wanted = {1, {waiter->query.wanted}};
    ranges_resolve(&wanted, order->entry->spec.length);
    order->first = waiter->slice = wanted.count > 0 ? wanted.each[0].start / SLICE_BYTES : 0;
    order->end = wanted.count > 0 ? slices_for(wanted.each[0].end) : 1;
    waiter->must_check =
        order->body_id == 0 && is_drawn_for_check(overlay, order->manifest, order->entry);
    if (waiter->must_check)
        origin_check_begin(overlay, order->manifest, order->entry);
    /* The origin check cannot validate an object that is still filling. */
    bool fills_slowly =
        order->entry->spec.length > SLICE_BYTES && !manifest_entry_is_sparse(order->entry);
    if ((waiter->must_check && fills_slowly) ||
        (waiter->download = download_for(overlay, order)) == NULL)
        return ASK_THE_ORIGIN;
    waiter->download->waiter_count++;
    waiter->download_since = overlay->now;
    return await_download(overlay, waiter);
}

static enum reply look_up_own_group(struct overlay *overlay, struct waiter *waiter) {
    const struct overlay_query *query = &waiter->query;
    use_lookup(waiter, group_lookup_open(overlay, query->namespace_id, short_url_text(&query->url),
                                         &overlay->lookup_rate));
    if (waiter->lookup == NULL) {
        overlay_stats(overlay)->overlay_refused++;
        return ASK_THE_ORIGIN;
    }
    waiter->is_own = true;
    waiter->lookup->asked_at = overlay->now;
    waiter->lookup->rtt_limit = query->rtt_limit;
    return NOT_YET;
}

static enum reply await_manifest(struct overlay *overlay, const struct waiter *waiter) {
    struct group_lookup *lookup = waiter->lookup;
    if (!manifest_fetch_want(overlay, lookup, waiter->deadline)) {
        overlay_stats(overlay)->overlay_lookups_late +=
            lookup->is_searching && lookup->manifest_count == 0;
        return ASK_THE_ORIGIN;
    }
    if (overlay->now < waiter->deadline ||
        (manifest_fetch_is_receiving(lookup) &&
         overlay->now < waiter->deadline + overlay->settings->timeouts.peer))
        return NOT_YET;
    overlay_stats(overlay)->overlay_lookups_late++;
    return ASK_THE_ORIGIN;
}

/* Called when the page's manifest does not list the URL, or there is no manifest. */
static enum reply leave_page(struct overlay *overlay, struct waiter *waiter) {
    const struct group_lookup *page = waiter->lookup;
    if (page->manifest_count == 0 && overlay->now < min_of(page->wanted_until, waiter->deadline))
        return NOT_YET;
    if (!overlay->settings->overlay.miss_avoidance || waiter->query.body_id != 0)
        return look_up_own_group(overlay, waiter);
    overlay_stats(overlay)->overlay_avoided++;
    return ASK_THE_ORIGIN;
}

static enum reply advance(struct overlay *overlay, struct waiter *waiter) {
    struct download_order order;
    if (waiter->download != NULL)
        return await_download(overlay, waiter);
    if (waiter->lookup == NULL && look_up_own_group(overlay, waiter) == ASK_THE_ORIGIN)
        return ASK_THE_ORIGIN;
    if (!find_entry(overlay, waiter, &order))
        return waiter->is_own ? await_manifest(overlay, waiter) : leave_page(overlay, waiter);
    if (order.entry->flags & ENTRY_ELSEWHERE)
        return look_up_own_group(overlay, waiter);
    return waiter->query.wants_answer ? begin_download(overlay, waiter, &order) : ASK_THE_ORIGIN;
}

static struct group_lookup *loading_page(struct overlay *overlay,
                                         const struct overlay_query *query) {
    if (query->page.len == 0 ||
        text_equal(short_url_text(&query->page), short_url_text(&query->url)))
        return NULL;
    struct group_name name =
        name_of_group(overlay, query->namespace_id, short_url_text(&query->page));
    struct group_lookup *page = group_lookup_named(overlay, &name);
    return page != NULL && page->asked_at != 0 && overlay->now - page->asked_at < PAGE_LOADS_FOR
               ? page
               : NULL;
}

static void take_query(struct overlay *overlay, struct overlay_orders *orders,
                       const struct overlay_query *query) {
    if (!overlay->is_joined || overlay->queries.count == QUERIES_MAX) {
        overlay_stats(overlay)->overlay_refused++;
        if (query->wants_answer)
            answer_ticket(&orders->answers,
                          (struct ticket_answer){.ticket = orders->asked.consumed});
        return;
    }
    struct waiter *waiter = memory_zeroed(1, sizeof *waiter);
    waiter->orders = orders;
    waiter->ticket = orders->asked.consumed;
    waiter->deadline = overlay->now + overlay->settings->timeouts.overlay;
    waiter->key = key_of_url(short_url_text(&query->url));
    waiter->query = *query;
    use_lookup(waiter, loading_page(overlay, query));
    list_append(&overlay->queries.waiting, &waiter->link);
    overlay->queries.count++;
}

void queries_tick(struct overlay *overlay) {
    for (uint32_t i = 0; i < overlay->reclaimer->store.arena.worker_count; i++) {
        struct overlay_orders *orders = &overlay->shared->orders[i];
        for (uint32_t left = ring_count(&orders->asked); left > 0; left--) {
            take_query(overlay, orders, RING_AT(orders->queries, orders->asked.consumed));
            ring_consume(&orders->asked, 1);
        }
    }
    LIST_EACH(waiter, &overlay->queries.waiting, struct waiter, link) {
        enum reply outcome = advance(overlay, waiter);
        if (outcome != NOT_YET)
            finish(overlay, waiter, outcome == IN_THE_STORE);
    }
}

void queries_clear(struct overlay *overlay) {
    LIST_EACH(waiter, &overlay->queries.waiting, struct waiter, link)
        finish(overlay, waiter, false);
}
