/* A value that one process publishes and others copy. It has two slots, so that a publisher that is
 * killed half way leaves the current one whole. */
#pragma once

#include "cache/base/base.h"

#define PUBLISHED(type)      \
    struct {                 \
        uint64_t generation; \
        type slots[2];       \
    }

#define PUBLISH(published, value)                                                                 \
    publish_bytes(&(published)->generation, (published)->slots, 1 ? (value) : (published)->slots, \
                  sizeof *(published)->slots)

/* In place, for one who can bear a mixture of two publications. */
#define LATEST(published) (&(published)->slots[load_acquire(&(published)->generation) % 2])

/* Copies it if it is newer than `*held`, which starts at 0, and returns whether it was. Never
 * waits. */
#define REFRESH(published, copy, held)                                   \
    refresh_if_newer(&(published)->generation, (published)->slots, copy, \
                     sizeof *(1 ? (copy) : (published)->slots), held)

void publish_bytes(uint64_t *generation, void *slots, const void *value, size_t size);
bool refresh_bytes(const uint64_t *generation, const void *slots, void *copy, size_t size,
                   uint64_t *held);

static inline bool refresh_if_newer(const uint64_t *generation, const void *slots, void *copy,
                                    size_t size, uint64_t *held) {
    return unlikely(load_acquire(generation) != *held) &&
           refresh_bytes(generation, slots, copy, size, held);
}
