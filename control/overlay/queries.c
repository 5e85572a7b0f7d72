#include "cache/rules/variant.h"
#include "control/overlay/landing.h"
#include "control/overlay/overlay.h"

#include <stdlib.h>

/* For so long after a page was asked for, what it refers to is taken to be part of it. */
#define PAGE_LOADS_FOR (30 * SECOND)

enum reply { NOT_YET, IN_THE_STORE, ASK_THE_ORIGIN };

struct waiter {
    struct link link;
    struct overlay_orders *orders;
    uint32_t ticket;
    tick_t deadline;         /* for finding an article */
    struct dossier *dossier; /* its page's, or its own */
    bool is_own, must_check;
    struct haul *haul;
    uint64_t slice;
    struct key key;
    struct overlay_query query;
};

static void use_dossier(struct waiter *waiter, struct dossier *dossier) {
    if (waiter->dossier != NULL)
        waiter->dossier->users--;
    waiter->dossier = dossier;
    if (dossier != NULL)
        dossier->users++;
}

static void finish(struct overlay *overlay, struct waiter *waiter, bool found) {
    if (waiter->query.wants_answer)
        answer_ticket(&waiter->orders->answers,
                      (struct ticket_answer){waiter->ticket, found, waiter->must_check});
    if (waiter->haul != NULL)
        waiter->haul->waiter_count--;
    use_dossier(waiter, NULL);
    list_remove(&waiter->link);
    overlay->queries.count--;
    free(waiter);
}

static bool suits(struct overlay *overlay, const struct waiter *waiter,
                  const struct article *article) {
    const struct overlay_query *query = &waiter->query;
    struct fields fields;
    fields_of_head(&fields, (struct text){query->fields, query->fields_len});
    if (!text_equal(article->spec.url, short_url_text(&query->url)) ||
        !variant_matches(article->spec.variant, &fields))
        return false;
    const struct object *sparse = rival_of(&overlay->keeper->view, &article->spec);
    return query->body_id == 0 ||
           (sparse != NULL && sparse->body_id == query->body_id && is_body_of(article, sparse));
}

static bool find_article(struct overlay *overlay, const struct waiter *waiter,
                         struct order *order) {
    struct dossier *dossier = waiter->dossier;
    for (unsigned i = 0; i < dossier->manifest_count; i++) {
        struct manifest *manifest = dossier->manifests[i];
        for (const struct article *article = manifest->articles;
             article < manifest->articles + manifest->count; article++) {
            if (!key_equal(&article->spec.key, &waiter->key) || !suits(overlay, waiter, article) ||
                !article_will_do(overlay, manifest, article))
                continue;
            *order = (struct order){dossier, manifest, article, waiter->query.body_id,
                                    .rtt_limit = waiter->query.rtt_limit};
            return true;
        }
    }
    return false;
}

static enum reply await_haul(struct overlay *overlay, const struct waiter *waiter) {
    if (haul_has(overlay, waiter->haul, waiter->slice))
        return IN_THE_STORE;
    return waiter->haul->is_over ? ASK_THE_ORIGIN : NOT_YET;
}

static enum reply begin_haul(struct overlay *overlay, struct waiter *waiter, struct order *order) {
    struct ranges wanted = {1, {waiter->query.wanted}};
    ranges_resolve(&wanted, order->article->spec.length);
    order->first = waiter->slice = wanted.count > 0 ? wanted.each[0].start / SLICE_BYTES : 0;
    order->end = wanted.count > 0 ? slices_for(wanted.each[0].end) : 1;
    waiter->must_check =
        order->body_id == 0 && is_drawn_for_check(overlay, order->manifest, order->article);
    if (waiter->must_check)
        origin_check_begin(overlay, order->manifest, order->article);
    /* What is still filling cannot be validated. */
    bool fills_slowly =
        order->article->spec.length > SLICE_BYTES && !article_is_sparse(order->article);
    if ((waiter->must_check && fills_slowly) || (waiter->haul = haul_for(overlay, order)) == NULL)
        return ASK_THE_ORIGIN;
    waiter->haul->waiter_count++;
    return await_haul(overlay, waiter);
}

static enum reply look_up_own_group(struct overlay *overlay, struct waiter *waiter) {
    const struct overlay_query *query = &waiter->query;
    use_dossier(waiter, dossier_open(overlay, query->realm, short_url_text(&query->url),
                                     &overlay->lookups));
    if (waiter->dossier == NULL) {
        overlay_stats(overlay)->overlay_refused++;
        return ASK_THE_ORIGIN;
    }
    waiter->is_own = true;
    waiter->dossier->asked_at = overlay->now;
    waiter->dossier->rtt_limit = query->rtt_limit;
    return NOT_YET;
}

static enum reply await_manifest(struct overlay *overlay, const struct waiter *waiter) {
    struct dossier *dossier = waiter->dossier;
    if (!dossier_seek_manifest(overlay, dossier, waiter->deadline)) {
        overlay_stats(overlay)->overlay_lookups_late +=
            dossier->is_searching && dossier->manifest_count == 0;
        return ASK_THE_ORIGIN;
    }
    if (overlay->now < waiter->deadline ||
        (dossier_is_receiving(dossier) &&
         overlay->now < waiter->deadline + overlay->settings->timeouts.peer))
        return NOT_YET;
    overlay_stats(overlay)->overlay_lookups_late++;
    return ASK_THE_ORIGIN;
}

/* The page's index does not list it, or there is none. */
static enum reply leave_page(struct overlay *overlay, struct waiter *waiter) {
    const struct dossier *page = waiter->dossier;
    if (page->manifest_count == 0 && overlay->now < min_of(page->wanted_until, waiter->deadline))
        return NOT_YET;
    if (!overlay->settings->overlay.miss_avoidance || waiter->query.body_id != 0)
        return look_up_own_group(overlay, waiter);
    overlay_stats(overlay)->overlay_avoided++;
    return ASK_THE_ORIGIN;
}

static enum reply advance(struct overlay *overlay, struct waiter *waiter) {
    struct order order;
    if (waiter->haul != NULL)
        return await_haul(overlay, waiter);
    if (waiter->dossier == NULL && look_up_own_group(overlay, waiter) == ASK_THE_ORIGIN)
        return ASK_THE_ORIGIN;
    if (!find_article(overlay, waiter, &order))
        return waiter->is_own ? await_manifest(overlay, waiter) : leave_page(overlay, waiter);
    if (order.article->flags & ARTICLE_ELSEWHERE)
        return look_up_own_group(overlay, waiter);
    return waiter->query.wants_answer ? begin_haul(overlay, waiter, &order) : ASK_THE_ORIGIN;
}

static struct dossier *loading_page(struct overlay *overlay, const struct overlay_query *query) {
    if (query->page.len == 0 ||
        text_equal(short_url_text(&query->page), short_url_text(&query->url)))
        return NULL;
    struct group_name name = name_of_group(overlay, query->realm, short_url_text(&query->page));
    struct dossier *page = dossier_named(overlay, &name);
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
    use_dossier(waiter, loading_page(overlay, query));
    list_append(&overlay->queries.waiting, &waiter->link);
    overlay->queries.count++;
}

void queries_tick(struct overlay *overlay) {
    for (uint32_t i = 0; i < overlay->keeper->view.arena.worker_count; i++) {
        struct overlay_orders *orders = &overlay->board->orders[i];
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
