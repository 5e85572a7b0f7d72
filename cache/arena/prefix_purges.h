/* The latest purges by prefix: see cache/store/prefix_log.h. */
#pragma once

#include "cache/base/base.h"

#define PREFIX_PURGES_KEPT 1024

struct prefix_purge {
    uint32_t serial; /* counted from 1; 0 while it is being written */
    uint16_t len;
    uint16_t host_end; /* in `start` */
    uint64_t namespace_id;
    uint64_t groups; /* a bit for the hash of each rule's group that the host is in */
    wall_t began;
    char start[480]; /* of the stored URLs that it covers; a longer one is cut, and covers more */
};

struct prefix_purges {
    alignas(CACHE_LINE) uint32_t count;
    alignas(CACHE_LINE) struct prefix_purge each[PREFIX_PURGES_KEPT];
};
