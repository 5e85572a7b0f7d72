/* The control plane's private account of the heap's pages. It is rebuilt from the index.
 *
 *     free > lent > pinned > in use > cooling > cooled > free
 *
 * "Pinned" and "cooling" pages hold no record that we know of. A pinned one may be getting its
 * first, or still be on its way to a client; a cooling one waits for the workers to quiesce. */
#pragma once

#include "cache/base/list.h"
#include "cache/store/handle.h"

#define FULLNESS_BINS 16

struct entry;

enum page_state { PAGE_FREE, PAGE_LENT, PAGE_PINNED, PAGE_IN_USE, PAGE_COOLING, PAGE_COOLED };
#define PAGE_STATE_COUNT (PAGE_COOLED + 1)

struct page {
    struct link link;
    struct list residents; /* the entries whose records lie here */
    struct entry *guest;   /* the entry whose body starts the page, if its record is elsewhere */
    uint64_t cool_at;      /* the epoch that every worker must have seen */
    uint32_t live;         /* bytes */
    enum page_state state;
};

struct pages {
    struct arena arena;
    struct page *each;
    struct list by_state[PAGE_STATE_COUNT]; /* except that those in use are in `by_fullness` */
    struct list by_fullness[FULLNESS_BINS];
    uint32_t counts[PAGE_STATE_COUNT];
    uint32_t noticed[WORKERS_MAX + 1]; /* how far we have followed each thread area's taking */
    uint32_t share;                    /* pages that a worker's thread area is kept topped up to */
    uint32_t for_reads, for_pushes,
        for_overlay; /* more to keep free, while the control plane is filling */
    uint64_t live;
};

/* Every page that is not lent starts as cooling: none may be freed before a rescan ends. */
void pages_init(struct pages *pages, const struct arena *arena);
void pages_destroy(struct pages *pages);

void pages_charge(struct pages *pages, uint32_t number, uint32_t bytes);
void pages_credit(struct pages *pages, uint32_t number, uint32_t bytes);

/* If it is empty, it waits for a whole new epoch before it is used again. */
void pages_cool_again(struct pages *pages, uint32_t number);

/* Freeing takes two steps, with the thread areas' events read in between: an unpinned page may hold
 * a record whose report is still in a ring. */
void pages_find_cooled(struct pages *pages);
void pages_free_cooled(struct pages *pages);

/* Makes every cooling page start again, when events may have been lost. */
void pages_distrust(struct pages *pages);

/* Tops up every thread area from the free pages. Returns whether any had taken some. */
bool pages_lend(struct pages *pages);

/* Makes the control plane's thread area have so many. False if there are too few for now. */
bool pages_borrow(struct pages *pages, uint32_t count);

/* What is sure to be left for records, besides the reserve of empty pages and the gaps. */
uint64_t pages_usable_bytes(const struct pages *pages);

/* Whether the free pages, with those about to be, are fewer than the thread areas may soon want. */
bool pages_short(const struct pages *pages);

/* The emptiest page that nobody pins, if enough of the heap is gaps to be worth closing them. */
struct page *pages_worth_emptying(struct pages *pages);
