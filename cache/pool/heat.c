#include "cache/pool/heat.h"

#include "cache/base/memory.h"
#include "cache/base/random.h"

#define MEMORY_PER_SLOT KIB
#define SLOTS_MIN (UINT64_C(1) << 16)
#define SLOTS_MAX (UINT64_C(1) << 26)
/* For each fetch. With fewer, tiny objects would fill all slots with their neighbours' counts. */
#define HALVED_MIN 4

void heat_configure(struct heat *heat, uint64_t memory, uint64_t members) {
    uint64_t slots = members > 1 ? clamp(memory / MEMORY_PER_SLOT, SLOTS_MIN, SLOTS_MAX) : 0;
    if (slots != heat->slots)
        heat_destroy(heat);
    if (slots == 0)
        return;
    heat->counts = heat->counts != NULL ? heat->counts : memory_reserve(slots);
    heat->slots = slots;
    heat->slots_per_byte = (double)slots / (double)memory / (double)(members - 1);
}

void heat_destroy(struct heat *heat) {
    if (heat->counts != NULL)
        memory_release(heat->counts, heat->slots);
    *heat = (struct heat){0};
}

/* A few at a time, so that no fetch pays for the whole table. */
static void cool(struct heat *heat, uint64_t bytes) {
    heat->slots_due += (double)bytes * heat->slots_per_byte;
    uint64_t count = clamp((uint64_t)heat->slots_due, HALVED_MIN, heat->slots);
    heat->slots_due -= (double)(uint64_t)heat->slots_due;
    for (; count > 0; count--) {
        heat->counts[heat->hand] /= 2;
        heat->hand = heat->hand + 1 < heat->slots ? heat->hand + 1 : 0;
    }
}

bool heat_note(struct heat *heat, uint32_t name, uint64_t bytes) {
    if (heat->slots == 0)
        return false;
    cool(heat, bytes);
    uint64_t hash = scatter(name);
    uint8_t *first = &heat->counts[(uint32_t)hash % heat->slots];
    uint8_t *second = &heat->counts[(hash >> 32) % heat->slots];
    uint8_t count = (uint8_t)min_of(min_of(*first, *second) + 1, UINT8_MAX);
    *first = (uint8_t)max_of(*first, count);
    *second = (uint8_t)max_of(*second, count);
    return count >= HOT_COUNT;
}
