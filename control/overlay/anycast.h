/* Choosing among a group's holders. */
#pragma once

#include "control/overlay/group_lookup.h"

struct pick {
    struct holder *holder; /* NULL if none can be asked now; check holder_has_room() too */
    unsigned slot;
    tick_t takes;
    bool may_have_holder; /* `holder` is set, or a later pick may find one */
};

/* Picks the holder that would deliver `bytes` soonest, at random among similar ones. Also starts
 * probes of the holders whose round trip is unknown. */
struct pick pick_holder(struct overlay *overlay, const struct group_lookup *lookup,
                        slot_set excluded, uint32_t rtt_limit, uint64_t bytes);
