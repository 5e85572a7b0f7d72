/* Choosing among a group's holders. */
#pragma once

#include "control/overlay/group_lookup.h"

struct pick {
    struct holder *holder; /* NULL if none can be asked now. It may have no room yet. */
    unsigned slot;
    tick_t takes;
    bool may_have_holder; /* there is one, or may soon be */
};

/* The holder that would have sent so many bytes soonest; among near equals, any. It has those
 * probed that are not measured. */
struct pick pick_holder(struct overlay *overlay, const struct group_lookup *lookup,
                        slot_set excluded, uint32_t rtt_limit, uint64_t bytes);
