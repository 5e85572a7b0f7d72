/* The revocations that this node knows of, from any source. They lie beside the arena, where they
 * outlast the control plane and where workers look at them. Thread: the control plane's. */
#pragma once

#include "control/trust/credentials.h"

/* Shows the workers who we are, and adds the credentials' revocations. Those of another operator's
 * key are forgotten. */
void revocations_adopt(struct trust_shared *trust, const struct credentials *credentials);

/* Adds to the credentials those that they lack, if they are the same operator's. Thread: any. */
void revocations_merge(const struct trust_shared *trust, struct credentials *credentials);

/* Takes revocations that have come from another node. False, at the first such, if one is not whole
 * or is not our operator's. Each that is new takes 0.1 ms. */
bool revocations_hear(struct trust_shared *trust, struct text revocations);

/* So many from that number on, or as many as there are. */
static inline struct text revocations_from(const struct trust_shared *trust, uint32_t first,
                                           uint32_t most) {
    return (struct text){trust->revoked[first % REVOCATIONS_MAX],
                         min_of(excess(trust->revoked_count, first), most) * REVOCATION_BYTES};
}

/* What a file keeps of them. The caller frees `data`. */
struct builder revocations_save(const struct trust_shared *trust);
void revocations_restore(struct trust_shared *trust, struct text saved);
