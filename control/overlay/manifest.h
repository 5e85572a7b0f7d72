/* The format of a manifest. It lists what a holder offers under one URL, with a hash for each
 * slice: an entry for each variant and, for a page, for each of its resources. */
#pragma once

#include "control/sharing/sharing.h"

/* Leaves room for the deflated and signed manifest to fit a transfer slot. */
#define MANIFEST_BYTES_MAX (SLICE_BYTES - 4 * KIB)
#define MANIFEST_ENTRIES_MAX 2048
#define SHARED_OBJECT_MAX (16 * GIB)

enum {
    ENTRY_SPARSE = 1 << 10,    /* the origin serves ranges of it */
    ENTRY_ELSEWHERE = 1 << 11, /* has no hashes here; look in its own group */
};

struct manifest_entry {
    /* The head lacks Content-Length, and `born` is by the author's clock. */
    struct object_spec spec;
    uint32_t flags; /* ENTRY_ flags and liberties */
    fetch_time_t fetch_time;
    const struct blake *hashes;
};

struct manifest {
    unsigned users;
    uint64_t author, contents;
    wall_t stamped, clock_lag;
    size_t count, size;
    struct manifest_entry *entries; /* they point into `bytes` */
    char bytes[];
};

/* One hash for each slice, and one for an empty body. */
static inline uint64_t hashes_for(uint64_t length) {
    return max_of(slices_for(length), 1);
}

/* Pass NULL `hashes` for ENTRY_ELSEWHERE. False, with `out` unchanged, if the entry does not fit or
 * is invalid. */
bool put_manifest_entry(struct builder *out, const struct object *object, uint32_t overrides,
                        const struct blake *hashes);

/* A digest of one variant. A URL's `contents` is the sum of these over its variants. */
uint64_t contents_of(struct text variant, const struct blake *hashes, uint64_t length);

void put_deflated(struct builder *out, struct text entries);

/* Returns a manifest with one user, or NULL if it is malformed. `url` is the group's. */
struct manifest *manifest_parse(struct text deflated, uint64_t namespace_id, struct text url);
void manifest_release(struct manifest *manifest);
