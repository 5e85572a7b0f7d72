/* Arrays that are found by an offset from their own descriptor. A block of memory that holds both
 * can be copied whole, or mapped at any address. */
#pragma once

#include "cache/base/text.h"

/* Zeroed, it is empty. */
struct relative_array {
    uint32_t count;
    int32_t offset;
};

static inline void *relative_items(const struct relative_array *array) {
    return (char *)array + array->offset;
}

/* The part of a block in which its arrays are placed, one after another. */
struct bump_allocator {
    char *start;
    uint32_t *used, capacity;
};

/* Points `array` at so many zeroed items. False if they do not fit. */
static inline bool relative_allocate(struct relative_array *array, struct bump_allocator space,
                                     size_t count, size_t item_size) {
    uint64_t bytes = round_up(count * item_size, sizeof(uint64_t));
    *array = (struct relative_array){0};
    if (bytes == 0 || bytes > space.capacity - *space.used)
        return bytes == 0;
    char *items = memset(space.start + *space.used, 0, bytes);
    *array = (struct relative_array){(uint32_t)count, (int32_t)(items - (char *)array)};
    *space.used += (uint32_t)bytes;
    return true;
}

/* A string that is kept as an array, with its NUL. A zeroed one is empty. */
static inline struct text relative_text(const struct relative_array *array) {
    return (struct text){relative_items(array), excess(array->count, 1)};
}

#define RELATIVE_EACH(each, array, type)                                               \
    for (type * (each) = relative_items(array), *each##_end = (each) + (array)->count; \
         (each) < each##_end; (each)++)

/* Makes `to` refer to the same items, which lie in its own block. */
static inline void relative_share(struct relative_array *to, const struct relative_array *from) {
    *to = from->count > 0
              ? (struct relative_array){from->count,
                                        (int32_t)((char *)relative_items(from) - (char *)to)}
              : (struct relative_array){0};
}
