/* Moving a body from the server into the store, no faster than its readers need it. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* `fetch->filling.fill` has been begun. Of a sparse object, the slices up to `end` are filled. */
void begin_filling(struct fetch *fetch, uint64_t end);

/* Hangs up, and leaves the readers to fetch the rest. */
enum step give_up_filling(struct fetch *fetch);

/* Whether to go on waiting for the control plane to lend pages. */
bool keep_waiting_for_space(struct fetch *fetch);

static inline uint64_t largest_object(const struct request *request) {
    uint64_t largest = largest_whole_object(request->settings);
    return request->ruling->quota != 0 ? min_of(largest, request->ruling->quota) : largest;
}

static inline bool holds_a_slice(struct range range, uint64_t length) {
    uint64_t first = round_up(range.start, SLICE_BYTES);
    return first < length && min_of(first + SLICE_BYTES, length) <= range.end;
}

/* The rest is for sparse_fill.c. */

/* What became of an attempt to store the next bytes. */
enum fill_step {
    FILL_GOES_ON,
    FILL_NEEDS_SPACE,
    FILL_NEEDS_READERS, /* it is too far ahead of them */
    FILL_HAS_ENOUGH,    /* the run of slices is complete */
    FILL_IS_UNWANTED,
};

/* After storing so many bytes, which is 0 if there was no space. */
enum fill_step note_stored(struct fetch *fetch, size_t bytes);

enum fill_step store_in_slices(struct fetch *fetch, struct text bytes);
