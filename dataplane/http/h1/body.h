/* Where a body's bytes are, and where it ends (RFC 9112, 6 and 7.1). Chunk extensions and trailers
 * are checked and dropped. */
#pragma once

#include "dataplane/http/message.h"

/* Of one chunk's size line, or of all the trailers. */
#define CHUNK_OVERHEAD_MAX (32 * KIB)

enum framing { FRAMING_NONE, FRAMING_LENGTH, FRAMING_CHUNKED, FRAMING_CLOSE };

struct body {
    uint64_t left; /* of the whole body, or of the current chunk */
    uint16_t overhead;
    uint8_t framing, step;
};

/* Of a body from which nothing has been read. */
static inline struct body_shape shape_of(const struct body *body) {
    static const enum body_kind kinds[] = {[FRAMING_NONE] = BODY_NONE,
                                           [FRAMING_LENGTH] = BODY_SIZED,
                                           [FRAMING_CHUNKED] = BODY_STREAMED,
                                           [FRAMING_CLOSE] = BODY_UNTIL_CLOSE};
    return (struct body_shape){kinds[body->framing], body->left};
}

/* Passes over the framing at the start of `input`, and returns how many bytes that was. */
size_t body_skip_framing(struct body *body, struct text input);

/* How many of the bytes after the framing are content. */
uint64_t body_expects(const struct body *body);
void body_advance(struct body *body, size_t content);

bool body_ended(const struct body *body);
bool body_malformed(const struct body *body);
