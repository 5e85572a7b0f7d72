#include "cache/base/published.h"

#include <string.h>

void publish_bytes(uint64_t *generation, void *slots, const void *value, size_t size) {
    uint64_t next = *generation + 1;
    full_fence();
    memcpy((char *)slots + next % 2 * size, value, size);
    store_release(generation, next);
}

bool refresh_bytes(const uint64_t *generation, const void *slots, void *copy, size_t size,
                   uint64_t *held) {
    uint64_t before = *held, current;
    while ((current = load_acquire(generation)) != *held) {
        memcpy(copy, (const char *)slots + current % 2 * size, size);
        *held = current;
        full_fence(); /* look again: the slot may have been rewritten under the copy */
    }
    return *held != before;
}
