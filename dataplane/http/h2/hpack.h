/* Field compression (RFC 7541). libnghttp2 decodes, in memory from our own pools. What we send is
 * literal but for some names, which needs no state and is little more than a copy. Thread: one
 * worker. */
#pragma once

#include "cache/base/pool.h"
#include "cache/rules/stored_head.h"

#include <nghttp2/nghttp2.h>

struct hpack_memory {
    nghttp2_mem calls;
    struct pool by_size[13];    /* from 64 bytes, each twice the last */
    uint64_t used_bytes, limit; /* any one size could have all of that */
};

void hpack_memory_init(struct hpack_memory *memory, uint32_t connections);
void hpack_memory_destroy(struct hpack_memory *memory);

/* NULL if memory has run out. Free it with nghttp2_hd_inflate_del(). */
nghttp2_hd_inflater *hpack_decoder_create(struct hpack_memory *memory);

/* Walks one whole block, which must be read to its end. */
struct hpack_reader {
    nghttp2_hd_inflater *decoder;
    struct text block;
    struct text name, value; /* valid until the next step */
    bool has_begun;
    bool has_failed; /* then the decoder is of no more use */
};

bool hpack_next(struct hpack_reader *reader);

/* For the start of a block: a table size of 0. */
#define HPACK_NO_TABLE TEXT("\x20")

/* `head` is a stored one, and `table` may be empty. */
void hpack_put_head(struct builder *out, struct text head, struct text table);
void hpack_put_lines(struct builder *builder, struct head_walk lines);
void hpack_put_age(struct builder *out, uint32_t seconds);
