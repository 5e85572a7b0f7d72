/* What members sign, as docs/overlay-protocol.md specifies it. Each message is a header, a body and
 * its sender's endorsement. Numbers are little-endian, and addresses are not. */
#pragma once

#include "control/net/wire_endpoint.h"
#include "control/overlay/dht.h"
#include "control/trust/notary.h"

#define OVERLAY_VERSION 1
#define TO_OVERLAY "umbel overlay 1"

enum overlay_says {
    SAYS_HOLDS = 1,
    SAYS_LEAVES,
    SAYS_MANIFEST,
    SAYS_INVALID,
    SAYS_PREFIX_INVALID,
    SAYS_IS_REVOKED
};

struct PACKED overlay_header {
    uint8_t version, says;
    struct group_name name; /* signed, so that nobody can replay it under another name */
};

struct PACKED holds_body {
    struct wire_endpoint http;
    uint64_t contents; /* equal for holders of the same bytes: see manifest.h */
};

/* The URL follows. */
struct PACKED invalid_body {
    int64_t born_before;
};

/* A verified message. It points into the bytes that were received. */
struct signed_message {
    enum overlay_says says;
    struct text body;
    const struct certificate *sender;
    uint64_t stamp; /* microseconds since 1970 */
};

struct overlay;

void put_overlay_header(struct builder *out, enum overlay_says says, const struct group_name *name);

/* Verifies a message, and counts it if it is refused. A manifest may be of any age. */
bool open_signed(struct overlay *overlay, const struct group_name *name, struct text bytes,
                 struct signed_message *message);

/* Names are hashed with the operator's key and overlay.name, so that overlays share none. */
struct group_name name_in(const struct public_key *authority, const char *overlay_name,
                          uint64_t namespace_id, struct text url);
struct group_name name_of_group(const struct overlay *overlay, uint64_t namespace_id,
                                struct text url);

struct hex_name {
    char string[2 * sizeof(struct group_name) + 1];
};

struct hex_name name_in_hex(const struct group_name *name);
