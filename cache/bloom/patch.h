/* How a filter gets to its mirror: in patches, each for a stretch of its 64-bit words and in
 * whichever coding is shorter. They must be applied in order. docs/community-protocol.md has the
 * format. */
#pragma once

#include "cache/bloom/mirror.h"

#define PATCH_BYTES_MAX 1168
/* Bounds the work of applying one that replaces what was there. */
#define PATCH_WORDS_MAX 1024

enum patch_coding { PATCH_RAW, PATCH_ONES, PATCH_FLIPS };

struct PACKED patch_header {
    uint32_t bits;
    uint8_t hashes, coding;
    uint32_t from, to;
};

/* What the mirror has not been sent. Zeroed to begin with. Thread: the filter's. */
struct unsent {
    const uint64_t *mask;
    struct filter_shape shape;
    uint64_t *flips, *dirty; /* the latter has a bit for each word of the former */
    uint32_t cursor;
    bool whole; /* all from the cursor on */
};

/* Then all of the filter is unsent. It is borrowed, and each change of it must be noted. */
void unsent_reset(struct unsent *unsent, const uint8_t *mask, struct filter_shape shape);
void unsent_release(struct unsent *unsent);
void unsent_note(void *context, bit_change_t change);

/* The next of a pass over the filter, into PATCH_BYTES_MAX of room. False, with nothing written, at
 * the end of the pass. */
bool put_patch(struct builder *out, struct unsent *unsent);

struct patch {
    struct patch_header header;
    struct text data;
};

/* False unless all of it is sound. */
bool patch_parse(struct text bytes, struct patch *patch);

/* To a column of a bank of its shape. Others may read meanwhile. */
void patch_apply(const struct patch *patch, uint64_t *base, const struct bank *bank,
                 unsigned column);
