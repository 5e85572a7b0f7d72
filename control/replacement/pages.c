#include "control/replacement/pages.h"

#include "cache/base/memory.h"

#include <stdlib.h>

/* Moving one record can take a new open page and a spill page. */
#define CONTROL_SHARE 2
#define HEAP_PER_SHARES 32
#define HEAP_PER_TOLERATED_GAP 10
#define PINNED_CHECKS_PER_TICK 2048
#define SPARSE_CHECKS 32

static uint32_t number_of(const struct pages *pages, const struct page *page) {
    return (uint32_t)(page - pages->each);
}

static void set_state(struct pages *pages, struct page *page, enum page_state state) {
    pages->counts[page->state]--;
    pages->counts[state]++;
    page->state = state;
    if (state == PAGE_COOLING)
        page->cool_at = pages->arena.shared->epoch + 1;
    size_t bin = min_of((uint64_t)page->live * FULLNESS_BINS / PAGE_BYTES, FULLNESS_BINS - 1);
    list_move_to_end(state == PAGE_IN_USE ? &pages->by_fullness[bin] : &pages->by_state[state],
                     &page->link);
}

static struct page *oldest(const struct pages *pages, enum page_state state) {
    return LIST_HEAD_ITEM(&pages->by_state[state], struct page, link);
}

void pages_init(struct pages *pages, const struct arena *arena) {
    uint32_t share = arena->page_count / HEAP_PER_SHARES / arena->worker_count;
    *pages = (struct pages){
        .arena = *arena,
        .each = memory_zeroed(arena->page_count, sizeof *pages->each),
        .counts = {[PAGE_FREE] = arena->page_count},
        .share = (uint32_t)clamp(share, 2, THREAD_PAGES_MAX),
    };
    for (size_t i = 0; i < PAGE_STATE_COUNT; i++)
        list_init(&pages->by_state[i]);
    for (size_t i = 0; i < FULLNESS_BINS; i++)
        list_init(&pages->by_fullness[i]);
    for (uint32_t i = 0; i < arena->page_count; i++) {
        list_init(&pages->each[i].residents);
        set_state(pages, &pages->each[i], PAGE_COOLING);
    }
    for (uint32_t i = 0; i < arena_thread_count(arena); i++) {
        struct thread_area *area = arena_thread_area(arena, i);
        pages->noticed[i] = load_acquire(&area->lent.consumed);
        for (uint32_t at = pages->noticed[i]; at != area->lent.produced; at++)
            set_state(pages, &pages->each[*RING_AT(area->pages, at)], PAGE_LENT);
    }
}

void pages_destroy(struct pages *pages) {
    free(pages->each);
}

void pages_charge(struct pages *pages, uint32_t number, uint32_t bytes) {
    struct page *page = &pages->each[number];
    ASSERT(page->state != PAGE_FREE);
    page->live += bytes;
    pages->live += bytes;
    set_state(pages, page, PAGE_IN_USE);
}

void pages_credit(struct pages *pages, uint32_t number, uint32_t bytes) {
    struct page *page = &pages->each[number];
    ASSERT(page->live >= bytes);
    page->live -= bytes;
    pages->live -= bytes;
    set_state(pages, page, page->live > 0 ? PAGE_IN_USE : PAGE_COOLING);
}

void pages_cool_again(struct pages *pages, uint32_t number) {
    struct page *page = &pages->each[number];
    if (page->state == PAGE_COOLING || page->state == PAGE_COOLED)
        set_state(pages, page, PAGE_COOLING);
}

static bool is_pinned(const struct pages *pages, const struct page *page) {
    for (uint32_t i = 0; i < arena_thread_count(&pages->arena); i++)
        if (load_acquire(&arena_thread_area(&pages->arena, i)->pins[number_of(pages, page)]) > 0)
            return true;
    return false;
}

void pages_find_cooled(struct pages *pages) {
    uint64_t seen = arena_epoch_seen_by_all(&pages->arena);
    struct page *page;
    while ((page = oldest(pages, PAGE_COOLING)) != NULL && page->cool_at <= seen)
        set_state(pages, page, is_pinned(pages, page) ? PAGE_PINNED : PAGE_COOLED);
    for (uint64_t left = min_of(pages->counts[PAGE_PINNED], PINNED_CHECKS_PER_TICK); left > 0;
         left--) {
        page = oldest(pages, PAGE_PINNED);
        set_state(pages, page, is_pinned(pages, page) ? PAGE_PINNED : PAGE_COOLING);
    }
}

static void set_all(struct pages *pages, enum page_state from, enum page_state to) {
    for (uint32_t left = pages->counts[from]; left > 0; left--)
        set_state(pages, oldest(pages, from), to);
}

void pages_free_cooled(struct pages *pages) {
    set_all(pages, PAGE_COOLED, PAGE_FREE);
}

void pages_distrust(struct pages *pages) {
    set_all(pages, PAGE_COOLING, PAGE_COOLING);
    set_all(pages, PAGE_COOLED, PAGE_COOLING);
}

static bool notice_taken(struct pages *pages, uint32_t thread_number) {
    struct thread_area *area = arena_thread_area(&pages->arena, thread_number);
    uint32_t from = pages->noticed[thread_number], to = load_acquire(&area->lent.consumed);
    for (uint32_t at = from; at != to; at++) {
        struct page *page = &pages->each[*RING_AT(area->pages, at)];
        if (page->state == PAGE_LENT)
            set_state(pages, page, PAGE_PINNED);
    }
    pages->noticed[thread_number] = to;
    return from != to;
}

static bool lend_one(struct pages *pages, uint32_t thread_number, uint32_t share) {
    struct thread_area *area = arena_thread_area(&pages->arena, thread_number);

    struct page *page = oldest(pages, PAGE_FREE);
    if (page == NULL || area->lent.produced - pages->noticed[thread_number] >= share)
        return false;
    set_state(pages, page, PAGE_LENT);
    *RING_AT(area->pages, area->lent.produced) = number_of(pages, page);
    ring_produce(&area->lent);
    return true;
}

bool pages_lend(struct pages *pages) {
    const struct arena *arena = &pages->arena;
    bool taken = false;
    for (uint32_t i = 0; i < arena_thread_count(arena); i++)
        taken |= notice_taken(pages, i);
    while (lend_one(pages, arena->worker_count, CONTROL_SHARE))
        continue;
    /* One at a time, so that workers share a shortage evenly. */
    for (bool lent = true; lent;) {
        lent = false;
        for (uint32_t i = 0; i < arena->worker_count; i++)
            lent |= lend_one(pages, i, pages->share);
    }
    return taken;
}

bool pages_borrow(struct pages *pages, uint32_t count) {
    const struct ring *lent = &arena_control_area(&pages->arena)->lent;
    notice_taken(pages, pages->arena.worker_count);
    if (ring_count(lent) + pages->counts[PAGE_FREE] < count)
        return false;
    while (lend_one(pages, pages->arena.worker_count, count))
        continue;
    return true;
}

static uint32_t reserve(const struct pages *pages) {
    return 2 * pages->share * pages->arena.worker_count + CONTROL_SHARE;
}

static uint64_t gaps_tolerated(const struct pages *pages) {
    uint64_t open_pages = arena_thread_count(&pages->arena) * PAGE_BYTES;
    return pages->arena.header->heap_bytes / HEAP_PER_TOLERATED_GAP + open_pages;
}

uint64_t pages_usable_bytes(const struct pages *pages) {
    return excess(pages->arena.header->heap_bytes,
                  reserve(pages) * PAGE_BYTES + gaps_tolerated(pages));
}

bool pages_short(const struct pages *pages) {
    const uint32_t *counts = pages->counts;
    uint32_t supply =
        counts[PAGE_FREE] + counts[PAGE_LENT] + counts[PAGE_COOLING] + counts[PAGE_COOLED];
    return supply < reserve(pages) + pages->for_reads + pages->for_pushes + pages->for_overlay;
}

struct page *pages_worth_emptying(struct pages *pages) {
    uint64_t gaps = excess(pages->counts[PAGE_IN_USE] * PAGE_BYTES, pages->live);
    if (gaps <= gaps_tolerated(pages))
        return NULL;
    for (size_t bin = 0; bin < FULLNESS_BINS - 1; bin++) {
        struct list *list = &pages->by_fullness[bin];
        for (unsigned checks = 0; checks < SPARSE_CHECKS && !list_empty(list); checks++) {
            struct page *page = LIST_HEAD_ITEM(list, struct page, link);
            list_move_to_end(list, &page->link);
            if (!is_pinned(pages, page))
                return page;
        }
    }
    return NULL;
}
