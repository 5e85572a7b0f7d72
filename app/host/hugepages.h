/* Getting 2 MiB pages from the kernel without leaving its pool changed.
 *
 * We grow the pool, take what we need, and put the pool's size back. Pages that are in use then
 * count as surplus, and the kernel frees them when we exit, however we exit. */
#pragma once

#include "cache/base/log.h"

#define HUGEPAGE_BYTES (2 * MIB)
#define HUGEPAGE_POOL "/sys/kernel/mm/hugepages/hugepages-2048kB/"

struct hugepage_loan {
    int lock;
    long pool_before; /* -1 if the pool was large enough as it was */
};

/* Makes sure that `bytes` are free in the pool. If they are not, the message says what to do. Take
 * them, and then call hugepages_settle(), also after a failure. */
bool hugepages_borrow(struct hugepage_loan *loan, uint64_t bytes, bool is_restart,
                      struct error *error);
void hugepages_settle(struct hugepage_loan *loan);

/* Where a hugetlbfs of 2 MiB pages is mounted. */
bool hugepages_mount(char *path, size_t size);

/* What the kernel reckons can be had without swapping. */
uint64_t memory_available(void);
