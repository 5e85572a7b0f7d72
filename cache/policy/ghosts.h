/* The names of the items that were evicted last, in a table that forgets by itself. */
#pragma once

#include "cache/base/base.h"

/* Zeroed to begin with. */
struct ghosts {
    struct ghost {
        uint32_t name, serial; /* `serial` is 0 if the slot is empty */
    } * slots;
    uint64_t slot_count;
    uint32_t serial, span;
};

/* From now on it remembers the last `span` names. When that outgrows the table it starts afresh, as
 * moving them all would take too long. */
void ghosts_add(struct ghosts *ghosts, uint32_t name, uint64_t span);

/* Whether it remembers the name, which it then forgets. */
bool ghosts_take(struct ghosts *ghosts, uint32_t name);

void ghosts_release(struct ghosts *ghosts);
