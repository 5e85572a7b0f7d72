/* What the directory knows of one record on a disk. Up to `next` it is also the entry in the disk's
 * own copy, so any change is a new DISK_VERSION: see docs/disk-format.md. */
#pragma once

#include "cache/store/record.h"

#define PLACE_UNIT 64

enum row_kind { ROW_VOID, ROW_OBJECT, ROW_SLICE };

struct row {
    struct key key;
    uint64_t place : 40; /* in the log, in PLACE_UNITs */
    uint64_t length : 21, kind : 3;
    uint32_t crc;
    uint32_t fresh_until; /* seconds since 1970; 0 if peers should not be told of it */
    uint32_t host : 14, namespace_id : 6,
        variant : 12; /* hashes; `variant` is 0 if it does not vary */
    uint32_t next;    /* in its chain, as a slot counted from 1 */
};

#define ROW_STORED_BYTES offsetof(struct row, next)
_Static_assert(ROW_STORED_BYTES == 36 && sizeof(struct row) == 40, "the format says so");

static inline unsigned namespace_tag(uint64_t namespace_id) {
    return namespace_id == 0 ? 0 : 1 + namespace_id % 63;
}

/* A body's name on disk, which it also has in memory once it has been read back. Each arena counts
 * from a random start of its own, so that another's names are not used again. */
static inline uint64_t lasting_body_id(const struct arena *arena, uint64_t body_id) {
    return body_id & LASTING_ID ? body_id
                                : (body_id + mix(&arena->header->seed, 0, 0)) | LASTING_ID;
}

static inline struct key lasting_slice_key(const struct arena *arena, uint64_t body_id,
                                           uint64_t number) {
    return slice_key(lasting_body_id(arena, body_id), number);
}
