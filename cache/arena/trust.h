/* What workers need to know of identities: our own id, and whose have been revoked. The control
 * plane writes all but the inboxes. Nothing here is secret. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/arena/transfers.h"
#include "cache/base/ring.h"

#define REVOCATIONS_MAX 65536
#define REVOCATION_BYTES UINT64_C(160)
#define REVOKED_PATH NODE_PATH "revoked/"
#define REVOCATIONS_PER_ANSWER 128

struct trust_shared {
    uint64_t own_id; /* 0 until there is an identity */
    uint8_t authority[32];
    uint32_t revoked_count; /* it only grows, while the authority stays */
    uint64_t revoked_sum;   /* of their ids, by which two nodes see that they have the same */
    uint32_t revoked_index[2 * REVOCATIONS_MAX];     /* by id, with linear probing: 1 + a number */
    char revoked[REVOCATIONS_MAX][REVOCATION_BYTES]; /* as signed; each starts with its key */

    /* What other nodes have sent to each worker. It has not been verified. */
    struct revocation_inbox {
        struct ring ring;
        char each[64][REVOCATION_BYTES];
    } inboxes[WORKERS_MAX];
};

/* A node's id is the first eight bytes of its key. */
static inline uint64_t id_of_key(const void *key) {
    return __builtin_bswap64(word_at(key));
}

/* Where that id is in the index, or would be put. */
static inline uint32_t revocation_place(const struct trust_shared *trust, uint64_t id) {
    uint32_t place = id % COUNT_OF(trust->revoked_index);
    for (uint32_t entry; (entry = load_acquire(&trust->revoked_index[place])) != 0 &&
                         id_of_key(trust->revoked[entry - 1]) != id;)
        place = (place + 1) % COUNT_OF(trust->revoked_index);
    return place;
}

/* 1 + the number of its revocation, or 0 if it has none. */
static inline uint32_t revocation_of(const struct trust_shared *trust, uint64_t id) {
    return load_acquire(&trust->revoked_index[revocation_place(trust, id)]);
}

static inline bool is_revoked_id(const struct trust_shared *trust, uint64_t id) {
    return revocation_of(trust, id) != 0;
}
