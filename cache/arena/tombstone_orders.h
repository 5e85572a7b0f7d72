/* Purges of a site's objects, on their way to the control plane: see cache/store/tombstones.h. */
#pragma once

#include "cache/base/ring.h"

#define WHOLE_SITE 0

struct tombstone {
    uint64_t namespace_id;
    uint64_t subject;        /* the hash of a URL, a prefix or a tag; or WHOLE_SITE */
    uint64_t prefix_lengths; /* for a prefix, the bit of its length modulo 64 */
    bool is_tag, is_soft;
};

/* One is consumed only when no crash can undo it. */
struct tombstone_orders {
    struct ring ring;
    struct tombstone each[4096];
};
