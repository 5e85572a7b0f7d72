/* What a holder offers under one URL, with a hash for each slice: that URL's own variants and, if
 * it is a page, the index of its resources. */
#pragma once

#include "control/sharing/sharing.h"

/* Deflated and signed, it still fits a bay. */
#define MANIFEST_BYTES_MAX (SLICE_BYTES - 4 * KIB)
#define MANIFEST_ENTRIES_MAX 2048
#define SHARED_OBJECT_MAX (16 * GIB)

enum {
    ENTRY_SPARSE = 1 << 10,    /* its origin gives ranges of it */
    ENTRY_ELSEWHERE = 1 << 11, /* a page only names it: it has no hashes here, but a group */
};

struct manifest_entry {
    struct object_spec
        spec;       /* its head lacks Content-Length, and `born` is by the author's clock */
    uint32_t flags; /* those above, and liberties */
    fetch_time_t fetch_time;
    const struct blake *hashes;
};

struct manifest {
    unsigned users;
    uint64_t author, contents;
    wall_t stamped, clock_lag;
    size_t count, size;
    struct manifest_entry *entries; /* which borrow from `bytes` */
    char bytes[];
};

/* An empty body has one too. */
static inline uint64_t hashes_for(uint64_t length) {
    return max_of(slices_for(length), 1);
}

/* `hashes` is NULL for one that is elsewhere. False, with `out` as it was, if it cannot be put. */
bool put_manifest_entry(struct builder *out, const struct object *object, uint32_t liberties,
                        const struct blake *hashes);

/* A URL's contents are the sum of these over its variants. */
uint64_t contents_of(struct text variant, const struct blake *hashes, uint64_t length);

void put_deflated(struct builder *out, struct text entries);

/* With one user, or NULL if it is malformed. `url` is the group's. */
struct manifest *manifest_parse(struct text deflated, uint64_t realm, struct text url);
void manifest_release(struct manifest *manifest);
