/* Which of other members' objects are asked for so often that a replica is worth its memory. It is
 * a count-min sketch of the fetches through owners. Each count is halved while as many bytes are
 * fetched as those owners can hold. Thread: one. */
#pragma once

#include "cache/base/base.h"

/* An object of average popularity stays at a count of one or two. */
#define HOT_COUNT 8

/* It may start zeroed, and then finds nothing hot. */
struct heat {
    uint8_t *counts;
    uint64_t slots, hand;
    double slots_per_byte, slots_due; /* to be halved */
};

/* `memory` is one member's. The counts are kept if it has not changed. */
void heat_configure(struct heat *heat, uint64_t memory, uint64_t members);
void heat_destroy(struct heat *heat);

/* Counts one fetch, and returns whether the object is now hot. */
bool heat_note(struct heat *heat, uint32_t name, uint64_t bytes);
