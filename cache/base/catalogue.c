#include "cache/base/catalogue.h"

#include "cache/base/memory.h"
#include "cache/base/mix.h"

#include <stdlib.h>

static uint32_t hash_of(struct text text) {
    return (uint32_t)mix_text(&fixed_seed, text);
}

/* The slot that has the text, or the empty one that would. Without a text, always the latter. */
static struct catalogue_slot *slot_for(const struct catalogue *catalogue, uint32_t hash,
                                       const struct text *text) {
    for (uint64_t at = hash;; at++) {
        struct catalogue_slot *slot = &catalogue->slots[at & (catalogue->slot_count - 1)];
        if (slot->number_plus_one == 0 ||
            (slot->hash == hash && text != NULL &&
             text_equal(catalogue_text(catalogue, slot->number_plus_one - 1), *text)))
            return slot;
    }
}

static void grow(struct catalogue *catalogue) {
    struct catalogue_slot *old = catalogue->slots;
    uint64_t old_count = catalogue->slot_count;
    catalogue->slot_count = max_of(2 * old_count, 1024);
    catalogue->slots = memory_zeroed(catalogue->slot_count, sizeof *old);
    for (uint64_t i = 0; i < old_count; i++)
        if (old[i].number_plus_one != 0)
            *slot_for(catalogue, old[i].hash, NULL) = old[i];
    free(old);
}

uint32_t catalogue_add(struct catalogue *catalogue, struct text text) {
    if (catalogue->count >= catalogue->slot_count / 2)
        grow(catalogue);
    uint32_t hash = hash_of(text), count = catalogue->count;
    struct catalogue_slot *slot = slot_for(catalogue, hash, &text);
    if (slot->number_plus_one == 0 && count < CATALOGUE_MAX) {
        uint64_t start = count > 0 ? catalogue->ends[count - 1] : 0;
        MAKE_ROOM(catalogue->bytes, catalogue->byte_capacity, start + text.len + 1);
        MAKE_ROOM(catalogue->ends, catalogue->end_capacity, count + UINT64_C(1));
        put(&(struct builder){.data = catalogue->bytes + start, .capacity = text.len}, text);
        catalogue->ends[count] = start + text.len;
        *slot = (struct catalogue_slot){hash, ++catalogue->count};
    }
    return slot->number_plus_one - 1;
}

uint32_t catalogue_find(const struct catalogue *catalogue, struct text text) {
    return catalogue->count > 0 ? slot_for(catalogue, hash_of(text), &text)->number_plus_one - 1
                                : NOT_CATALOGUED;
}

void catalogue_release(struct catalogue *catalogue) {
    free(catalogue->slots);
    free(catalogue->ends);
    free(catalogue->bytes);
}
