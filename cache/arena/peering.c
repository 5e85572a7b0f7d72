#include "cache/arena/peering.h"

void peering_begin_series(struct peering *peering, uint64_t series) {
    store_release(&peering->own.series, 0);
    store_release(&peering->own.changes, 0);
    store_release(&peering->own.series, series);
}

void peering_note_change(struct peering *peering, bit_change_t change) {
    store_relaxed(RING_AT(peering->own_changes, peering->own.changes), change);
    store_release(&peering->own.changes, peering->own.changes + 1);
}

static struct digest_version own_version(const struct peering *peering) {
    uint64_t series = load_acquire(&peering->own.series);
    return (struct digest_version){series, load_acquire(&peering->own.changes)};
}

static bool reaches_back_to(struct digest_version own, struct digest_version since) {
    return own.series == since.series && own.changes - since.changes < CHANGES_KEPT;
}

bool peering_changes_since(const struct peering *peering, struct digest_version since,
                           struct digest_update *update) {
    struct digest_version own = own_version(peering);
    bool known = reaches_back_to(own, since);
    update->from = known ? since : own;
    update->count = known ? (uint32_t)min_of(own.changes - since.changes, UPDATE_CHANGES_MAX) : 0;
    for (uint32_t i = 0; i < update->count; i++)
        update->changes[i] = load_relaxed(RING_AT(peering->own_changes, since.changes + i));
    full_fence(); /* look again: they may have been overwritten under the copy */
    return known ? update->count > 0 && reaches_back_to(own_version(peering), since)
                 : own.series != 0;
}
