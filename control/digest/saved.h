/* A peer's digest in the state_dir. The file is the digest as it came, with our notes in the
 * header's reserved bytes, so `umbelctl digest` reads it too. Each call on a file blocks. */
#pragma once

#include "cache/base/address.h"
#include "cache/bloom/digest.h"
#include "cache/bloom/update.h"

struct provenance {
    wall_t fetched, modified, expires; /* `modified` is 0 if it was not given */
    struct digest_version version;     /* series 0 unless it is from an Umbel */
};

struct saved_path {
    char string[192];
};

struct saved_path saved_path(const char *state_dir, const struct endpoint *peer);

/* Replaces the file at once or not at all. Writes the notes into `digest`. */
bool saved_write(const char *path, struct builder *digest, const struct provenance *provenance,
                 struct error *error);

/* After a 304. */
void saved_renew(const char *path, const struct provenance *provenance);

/* A whole file of at most DIGEST_BYTES_MAX, whose `data` the caller frees. Any digest will do. */
bool digest_file_read(const char *path, struct builder *bytes, struct error *error);

/* False if it has no notes of ours, or is damaged. */
bool saved_provenance(struct text bytes, struct provenance *provenance);

/* False also if it has no notes of ours to tell by. */
bool saved_is_damaged(struct text bytes);
