#include "cache/policy/ghosts.h"

#include "cache/base/memory.h"
#include "cache/base/random.h"

#include <stdlib.h>

#define WAYS (CACHE_LINE / sizeof(struct ghost))
#define SLOTS_MIN 4096

static struct ghost *set_for(const struct ghosts *ghosts, uint32_t name) {
    return ghosts->slots + (scatter(name) * WAYS & (ghosts->slot_count - 1));
}

static uint32_t age_of(const struct ghosts *ghosts, const struct ghost *ghost) {
    return ghost->serial != 0 ? ghosts->serial - ghost->serial : UINT32_MAX;
}

void ghosts_add(struct ghosts *ghosts, uint32_t name, uint64_t span) {
    if (span >= ghosts->slot_count / 4 * 3) {
        free(ghosts->slots);
        ghosts->slot_count = power_of_two_above(max_of(2 * span, SLOTS_MIN));
        ghosts->slots = memory_zeroed(ghosts->slot_count, sizeof *ghosts->slots);
    }
    ghosts->span = (uint32_t)min_of(span, INT32_MAX);
    struct ghost *set = set_for(ghosts, name), *oldest = set;
    for (struct ghost *other = set; other < set + WAYS; other++)
        if (age_of(ghosts, other) > age_of(ghosts, oldest))
            oldest = other;
    *oldest = (struct ghost){name, ++ghosts->serial};
}

bool ghosts_take(struct ghosts *ghosts, uint32_t name) {
    if (ghosts->slots == NULL)
        return false;
    struct ghost *set = set_for(ghosts, name);
    for (struct ghost *ghost = set; ghost < set + WAYS; ghost++) {
        if (ghost->name == name && age_of(ghosts, ghost) < ghosts->span) {
            ghost->serial = 0;
            return true;
        }
    }
    return false;
}

void ghosts_release(struct ghosts *ghosts) {
    free(ghosts->slots);
}
