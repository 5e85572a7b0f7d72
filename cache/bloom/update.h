/* The values of X-Accept-Digest-Update and X-Digest-Update, which docs/peers.md specifies. */
#pragma once

#include "cache/bloom/bloom.h"

/* The paper's limits on the whole field line. */
#define UPDATE_BYTES_MAX 2048
#define BODY_BYTES_PER_UPDATE_BYTE 10

#define UPDATE_CHANGES_MAX (UPDATE_BYTES_MAX / sizeof(bit_change_t) / 4 * 3)

/* A series is the life of one filter at one size, and is never 0. Its changes count from 0. */
struct digest_version {
    uint64_t series, changes;
};

struct digest_update {
    struct digest_version from;
    uint32_t count;
    bit_change_t changes[UPDATE_CHANGES_MAX];
};

void put_digest_version(struct builder *out, struct digest_version version);
bool digest_version_parse(struct text text, struct digest_version *version);

/* With as many of the changes as `out` has room for, less `spare` bytes. Returns how many. */
size_t put_digest_update(struct builder *out, const struct digest_update *update, size_t spare);
bool digest_update_parse(struct text text, struct digest_update *update);

enum update_result { UPDATE_APPLIED, UPDATE_GAP, UPDATE_OUT_OF_RANGE };

/* Applies the changes that are beyond `held`, and moves that on. Otherwise changes nothing. */
enum update_result digest_update_apply(const struct digest_update *update, struct bloom filter,
                                       struct digest_version *held);
