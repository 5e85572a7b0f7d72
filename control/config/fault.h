/* What the parts of settings_finish() share. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

#include <stdio.h>

struct config_fault {
    char key[64]; /* as in "listen.[1].origin" */
    struct error error;
};

/* Names the key at fault, and gives the error to fill in. `format` may have a %u for the index. */
static inline struct error *fault_at(struct config_fault *fault, const char *format,
                                     uint32_t index) {
    snprintf(fault->key, sizeof fault->key, format, index);
    return &fault->error;
}

/* Of `count` items of `size` bytes, whether two start with the same `len`. */
static inline bool has_repeat(const void *items, size_t count, size_t size, size_t len) {
    for (size_t i = 0; i < count; i++)
        for (size_t other = 0; other < i; other++)
            if (memcmp((const char *)items + i * size, (const char *)items + other * size, len) ==
                0)
                return true;
    return false;
}

/* For all partitions together, those of multicast channels too. */
static inline uint64_t quotas_max(const struct settings *settings) {
    return settings->cache.memory / 4 * 3;
}

/* check.c. Kept arenas hold namespaces and partitions' tags, so the hash must be the same in every
 * release. */
uint64_t lasting_hash(struct text name);
bool find_partition(const struct settings *settings, struct ruling *ruling);

/* check_ports.c */
bool finish_port(struct settings *settings, uint32_t i, struct config_fault *fault);
bool check_service(const struct settings *settings, struct config_fault *fault);

/* check_cooperation.c */
bool finish_pool(struct settings *settings, struct config_fault *fault);
bool check_peers(const struct settings *settings, struct config_fault *fault);
bool check_community(const struct settings *settings, struct config_fault *fault);
bool check_multicast(const struct settings *settings, struct config_fault *fault);
bool check_routing(const struct settings *settings, struct config_fault *fault);
bool check_overlay(const struct settings *settings, struct config_fault *fault);
