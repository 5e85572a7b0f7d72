/* Memory from the kernel and the C library. Thread: any. Each call may block. */
#pragma once

#include "cache/base/base.h"

/* Zeroed private memory, on transparent hugepages where the kernel has them. Exits the process
 * with a message if the address space cannot be had. */
void *memory_reserve(size_t size);

/* Likewise on small pages, for what is vast and seldom has more than its start in use. */
void *memory_reserve_sparse(size_t size);

/* Zeroed, shared with children, and backed only where it is touched. NULL with errno set if the
 * address space cannot be had. */
void *memory_shared(size_t size);

/* Keeps what memory_reserve() has given out of core dumps. */
void memory_hide(void *memory, size_t size);

/* For any of these. */
void memory_release(void *memory, size_t size);

/* calloc() and realloc() that exit as memory_reserve() does, for what is not a worker. */
void *memory_zeroed(size_t count, size_t size);
void *memory_grown(void *items, size_t item_size, uint64_t *capacity, uint64_t wanted);

/* Makes an array, which may be NULL, hold at least `wanted` items. New ones are not cleared. */
#define MAKE_ROOM(items, capacity, wanted)                                                      \
    ((wanted) > (capacity)                                                                      \
         ? (void)((items) = memory_grown(items, sizeof(typeof(*(items))), &(capacity), wanted)) \
         : (void)0)
