/* One object as it is multicast: see docs/multicast-protocol.md. */
#pragma once

#include "control/sharing/sharing.h"
#include "control/trust/identity.h"

/* A push is at most this much longer than its body. */
#define PUSH_OVERHEAD_MAX (PAGE_BYTES + KIB)

/* A parsed push. It points into the bytes that were received. */
struct push {
    uint64_t channel, serial;
    /* The head lacks Content-Length, and `born` is by the pump's clock. */
    struct object_spec spec;
    fetch_time_t fetch_time;
    uint32_t overrides;
    struct text body;
};

bool is_pushable(const struct settings *settings, const struct object *object, wall_t now);

/* The caller frees `data`, which is NULL if any slice is incomplete or not in memory. */
struct builder push_compose(const struct store_handle *store, const struct object *object,
                            uint32_t overrides, uint64_t channel, uint64_t serial,
                            const struct key_pair *signer);

enum push_finding { PUSH_SOUND, PUSH_MALFORMED, PUSH_FORGED };

enum push_finding push_parse(struct text bytes, const struct public_key *pump, struct push *push);
