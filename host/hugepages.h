/* Getting 2 MiB pages from the kernel without leaving its pool changed.
 *
 * We grow the pool, take what we need, and put the pool's size back. Pages that are in use then
 * count as surplus, and the kernel frees them when we exit, however we exit. A child process puts
 * the size back, so that it is done even if we die first.
 *
 * Pages of 1 GiB are used where the operator has set them aside, and are never borrowed. */
#pragma once

#include "cache/base/log.h"
#include "host/machine.h"

#include <sys/types.h>

#define HUGEPAGE_BYTES (2 * MIB)

struct node_pages {
    uint64_t on[NUMA_NODES_MAX];
};

static inline uint64_t hugepages_for(uint64_t bytes, uint64_t page_bytes) {
    return round_up(bytes, page_bytes) / page_bytes;
}

uint64_t node_pages_total(const struct node_pages *pages);

/* Of that size, on a node or with ANY_NODE on all: those that the operator has set aside, and
 * those that nobody uses or has been promised. */
uint64_t hugepages_set_aside(int node, uint64_t page_bytes);
uint64_t hugepages_unclaimed(int node, uint64_t page_bytes);

/* Words for the kernel's command line that set these aside. */
struct fact hugepages_boot_words(const struct node_pages *pages);

struct hugepage_loan {
    int lock, pipe;
    pid_t settler; /* 0 while the pool is unchanged */
    void *held;
    size_t held_bytes;
};

/* Waits for other instances' loans to end. Take the pages before hugepages_settle(), and call that
 * also after a failure. */
struct hugepage_loan hugepages_begin(bool is_restart);
void hugepages_settle(struct hugepage_loan *loan);

/* Each makes sure that so many are free in the pool, or says what to do. The second has them on
 * `preferred` as far as that node has room. */
bool hugepages_borrow_on(struct hugepage_loan *loan, const struct node_pages *pages,
                         struct error *error);
bool hugepages_borrow(struct hugepage_loan *loan, uint64_t pages, int preferred,
                      struct error *error);

/* Keeps these out of what is taken until the loan is settled, if they can be had. */
void hugepages_hold(struct hugepage_loan *loan, const struct node_pages *pages);
