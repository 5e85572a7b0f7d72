#include "control/overlay/anycast.h"

#include "control/overlay/group_lookup.h"
#include "control/overlay/holder_requests.h"
#include "control/overlay/holders.h"
#include "control/overlay/overlay_state.h"

#define RATE_UNTIL_MEASURED (10 * MIB)

/* Adds up to 25% and a millisecond, so that similar holders share the load. */
static tick_t jittered(struct overlay *overlay, tick_t span) {
    return span + random_below(&overlay->random, span / 4 + MILLISECOND);
}

static bool awaits_probe(struct overlay *overlay, struct holder *holder) {
    holder_probe(overlay, holder);
    return holder->probed_at == 0 ||
           overlay->now - holder->probed_at < overlay->settings->timeouts.overlay;
}

struct pick pick_holder(struct overlay *overlay, const struct group_lookup *lookup,
                        slot_set excluded, uint32_t rtt_limit, uint64_t bytes) {
    struct pick pick = {.may_have_holder = group_lookup_is_growing(overlay, lookup)};
    struct holder *ready[HOLDERS_MAX] = {0};
    uint64_t best_rate = 0;
    for (unsigned slot = 0; slot < lookup->member_count; slot++) {
        struct holder *holder = group_lookup_holder(overlay, lookup, slot);
        if (holder == NULL || !holder_is_usable(overlay, holder))
            continue;
        best_rate = max_of(best_rate, holder_rate(overlay, holder));
        if (!holder_is_measured(overlay, holder))
            pick.may_have_holder |= awaits_probe(overlay, holder) && !(excluded >> slot & 1);
        else if (holder->rtt <= rtt_limit && !(excluded >> slot & 1))
            ready[slot] = holder;
    }
    for (unsigned slot = 0; slot < lookup->member_count; slot++) {
        if (ready[slot] == NULL)
            continue;
        /* Assume that an untried holder is as fast as the best. */
        uint64_t rate = holder_rate(overlay, ready[slot]);
        rate = rate != 0 ? rate : best_rate != 0 ? best_rate : RATE_UNTIL_MEASURED;
        tick_t takes = jittered(overlay, ready[slot]->rtt +
                                             (ready[slot]->awaited_bytes + bytes) * SECOND / rate);
        if (pick.holder == NULL || takes < pick.takes)
            pick = (struct pick){ready[slot], slot, takes, true};
    }
    return pick;
}
