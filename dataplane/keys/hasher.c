#include "dataplane/keys/hasher.h"

#include <x86intrin.h>

#define INPUT_PREFIX_LEN (sizeof(KEY_METHOD_GET HTTP_SCHEME) - 1)

_Static_assert(BURST <= 8 * sizeof(key_set), "a bit for each");

void hasher_reconfigure(struct hasher *hasher, const struct settings *settings) {
    hasher->md5 = md5_function(settings->hashing.engine);
    hasher->md5_of_one = md5_scalar;
    hasher->wants_hints = settings->hashing.engine == MD5_NIC;
}

void hasher_begin_turn(struct hasher *hasher, const struct rx_frame frames[], size_t count) {
    hasher->hint_count = hasher->next_hint = 0;
    if (!hasher->wants_hints || load_relaxed(&hasher->shared->hints_distrusted))
        return;
    for (size_t i = 0; i < count; i++)
        if (frames[i].hint != NULL)
            hasher->hinted[hasher->hint_count++] = &frames[i];
}

static bool covers(const struct rx_frame *frame, const struct url_source *source,
                   size_t input_len) {
    const struct hint *hint = frame->hint;
    uintptr_t start = (uintptr_t)frame->data;
    return start + hint->path_at == (uintptr_t)source->path.data &&
           hint->path_len == source->path.len &&
           start + hint->authority_at == (uintptr_t)source->authority &&
           INPUT_PREFIX_LEN + hint->authority_len + hint->path_len == input_len;
}

/* Requests are mostly parsed in the order of their frames, so the search starts after the last
 * find. */
static const struct hint *hint_for(struct hasher *hasher, const struct url_source *source,
                                   size_t input_len) {
    for (size_t left = hasher->hint_count; left > 0; left--) {
        const struct rx_frame *frame = hasher->hinted[hasher->next_hint];
        hasher->next_hint = hasher->next_hint + 1 < hasher->hint_count ? hasher->next_hint + 1 : 0;
        if (covers(frame, source, input_len))
            return frame->hint;
    }
    return NULL;
}

static void hash_all(const struct hasher *hasher, const struct text inputs[], struct key keys[],
                     size_t count) {
    (count == 1 ? hasher->md5_of_one : hasher->md5)(inputs, keys, count);
}

/* Returns how many of the keys that changed. */
static unsigned hash_some(const struct hasher *hasher, const struct text inputs[],
                          struct key keys[], key_set which) {
    struct text chosen[BURST];
    struct key made[BURST];
    size_t count = 0;
    unsigned changed = 0;
    for (key_set left = which; left != 0; left &= left - 1)
        chosen[count++] = inputs[__builtin_ctzll(left)];
    if (count == 0)
        return 0;
    hash_all(hasher, chosen, made, count);
    for (size_t i = 0; which != 0; which &= which - 1, i++) {
        struct key *key = &keys[__builtin_ctzll(which)];
        changed += !key_equal(key, &made[i]);
        *key = made[i];
    }
    return changed;
}

static key_set take_hints(struct hasher *hasher, const struct text inputs[],
                          const struct url_source sources[], struct key keys[], size_t count) {
    key_set hinted = 0, rest = 0;
    for (size_t i = 0; i < count; i++) {
        const struct hint *hint = hint_for(hasher, &sources[i], inputs[i].len);
        *(hint != NULL ? &hinted : &rest) |= (key_set)1 << i;
        memcpy(&keys[i], hint != NULL ? hint->key : (const uint8_t[sizeof *keys]){0}, sizeof *keys);
        hasher->stats->hints_used += hint != NULL;
    }
    hash_some(hasher, inputs, keys, rest);
    return hinted;
}

key_set hash_keys(struct hasher *hasher, const struct text inputs[],
                  const struct url_source sources[], struct key keys[], size_t count) {
    if (count == 0)
        return 0;
    uint64_t began = __rdtsc();
    key_set hinted = 0;
    if (hasher->hint_count == 0)
        hash_all(hasher, inputs, keys, count);
    else
        hinted = take_hints(hasher, inputs, sources, keys, count);
    hasher->stats->hashing_cycles += __rdtsc() - began;
    return hinted;
}

void check_keys(struct hasher *hasher, const struct text inputs[], struct key keys[],
                key_set which) {
    if (which == 0)
        return;
    uint64_t began = __rdtsc();
    unsigned wrong = hash_some(hasher, inputs, keys, which);
    hasher->stats->hashing_cycles += __rdtsc() - began;
    hasher->stats->hints_checked += (uint64_t)__builtin_popcountll(which);
    hasher->stats->hints_wrong += wrong;
    if (wrong > 0)
        store_relaxed(&hasher->shared->hints_distrusted, true);
}
