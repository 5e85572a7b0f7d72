#include "dataplane/http/h2/hpack.h"

/* Starts a literal that is not to be indexed. The next byte adds to this, to give its name's. */
#define NAME_BY_INDEX 15

#define SMALLEST_BYTES 64
/* Of each size. A browser's decoder takes about 6 KiB in all. */
#define BYTES_PER_CONNECTION (8 * KIB)
#define BYTES_PER_SIZE_MIN (16 * MIB)

/* Each piece follows the address of its pool. */
static void *allocate(size_t bytes, void *context) {
    struct hpack_memory *memory = context;
    size_t needed = max_of(bytes + sizeof(struct pool *), SMALLEST_BYTES);
    size_t rank = (size_t)(__builtin_clzll(SMALLEST_BYTES - 1) - __builtin_clzll(needed - 1));
    struct pool **piece =
        rank < COUNT_OF(memory->by_size) ? pool_take(&memory->by_size[rank]) : NULL;
    if (piece == NULL)
        return NULL;
    *piece = &memory->by_size[rank];
    memory->used_bytes += (*piece)->item_size;
    return piece + 1;
}

static struct pool **start_of(void *piece) {
    return (struct pool **)piece - 1;
}

static void release(void *piece, void *context) {
    if (piece == NULL)
        return;
    ((struct hpack_memory *)context)->used_bytes -= (*start_of(piece))->item_size;
    pool_give(*start_of(piece), start_of(piece));
}

static void *allocate_zeroed(size_t count, size_t size, void *context) {
    void *piece = allocate(count * size, context);
    return piece != NULL ? memset(piece, 0, count * size) : NULL;
}

static void *reallocate(void *old, size_t bytes, void *context) {
    void *piece = allocate(bytes, context);
    if (piece != NULL && old != NULL) {
        memcpy(piece, old, min_of(bytes, (*start_of(old))->item_size - sizeof(struct pool *)));
        release(old, context);
    }
    return piece;
}

void hpack_memory_init(struct hpack_memory *memory, uint32_t connections) {
    uint64_t bytes = max_of((uint64_t)connections * BYTES_PER_CONNECTION, BYTES_PER_SIZE_MIN);
    memory->limit = bytes;
    memory->calls = (nghttp2_mem){memory, allocate, release, allocate_zeroed, reallocate};
    for (size_t i = 0; i < COUNT_OF(memory->by_size); i++)
        pool_init(&memory->by_size[i], (size_t)SMALLEST_BYTES << i,
                  (uint32_t)(bytes / SMALLEST_BYTES >> i));
}

void hpack_memory_destroy(struct hpack_memory *memory) {
    for (size_t i = 0; i < COUNT_OF(memory->by_size); i++)
        pool_destroy(&memory->by_size[i]);
}

nghttp2_hd_inflater *hpack_decoder_create(struct hpack_memory *memory) {
    nghttp2_hd_inflater *decoder;
    return nghttp2_hd_inflate_new2(&decoder, &memory->calls) == 0 ? decoder : NULL;
}

/* One whose length takes a byte, and that has no Huffman code. */
static bool take_plain_string(struct text *rest, struct text *string) {
    if (rest->len == 0 || (uint8_t)rest->data[0] >= min_of(127, rest->len))
        return false;
    size_t len = (uint8_t)take_text(rest, 1).data[0];
    *string = take_text(rest, len);
    return true;
}

static bool take_entry(struct hpack_reader *reader, size_t index) {
    const nghttp2_nv *entry = nghttp2_hd_inflate_get_table_entry(reader->decoder, index);
    if (entry == NULL)
        return false;
    reader->name = (struct text){(const char *)entry->name, entry->namelen};
    reader->value = (struct text){(const char *)entry->value, entry->valuelen};
    return true;
}

static bool take_name(struct hpack_reader *reader, uint8_t first, struct text *rest) {
    uint8_t more;
    if (first == 0)
        return take_plain_string(rest, &reader->name);
    return first == NAME_BY_INDEX && take_bytes(rest, &more, 1) && more < 0x80 &&
           take_entry(reader, NAME_BY_INDEX + more);
}

/* Most fields are an index, or a plain literal. Neither changes the decoder, and its state machine
 * would take several times as long over them. */
static bool take_simple_field(struct hpack_reader *reader) {
    uint8_t first = (uint8_t)reader->block.data[0];
    struct text rest = text_after(reader->block, 1);
    bool is_taken = first > 0x80 && first < 0xff ? take_entry(reader, first - 0x80)
                                                 : take_name(reader, first, &rest) &&
                                                       take_plain_string(&rest, &reader->value);
    if (is_taken)
        reader->block = rest;
    return is_taken;
}

static bool take_any_field(struct hpack_reader *reader) {
    for (;;) {
        nghttp2_nv field;
        int flags = 0;
        ssize_t taken =
            nghttp2_hd_inflate_hd2(reader->decoder, &field, &flags,
                                   (const uint8_t *)reader->block.data, reader->block.len, true);
        if ((reader->has_failed = taken < 0))
            return false;
        reader->block = text_after(reader->block, (size_t)taken);
        if (flags & NGHTTP2_HD_INFLATE_EMIT) {
            reader->name = (struct text){(const char *)field.name, field.namelen};
            reader->value = (struct text){(const char *)field.value, field.valuelen};
            return true;
        }
        if (flags & NGHTTP2_HD_INFLATE_FINAL) {
            nghttp2_hd_inflate_end_headers(reader->decoder);
            return false;
        }
    }
}

/* The table's size may be set only before the first field (RFC 7541, 4.2). */
bool hpack_next(struct hpack_reader *reader) {
    bool has_more = reader->block.len > 0;
    if (unlikely(has_more && reader->has_begun && (uint8_t)reader->block.data[0] >> 5 == 1))
        reader->has_failed = true;
    reader->has_begun = true;
    return !reader->has_failed &&
           ((has_more && take_simple_field(reader)) || take_any_field(reader));
}

static void put_byte(struct builder *out, size_t byte) {
    put(out, BYTES_OF(&(uint8_t){(uint8_t)byte}));
}

/* RFC 7541, 5.1, with a prefix of seven bits. */
static void put_string_length(struct builder *out, size_t len) {
    if (unlikely(len >= 127)) {
        put_byte(out, 127);
        for (len -= 127; len >= 128; len /= 128)
            put_byte(out, len % 128 + 128);
    }
    put_byte(out, len);
}

/* `start` names an entry of the static table. */
static void put_numeric_field(struct builder *out, struct text start, uint32_t number) {
    char room[16];
    struct builder digits = BUILDER_ON(room);
    put_number(&digits, number);
    put(out, start);
    put_string_length(out, digits.len);
    put(out, built(&digits));
}

void hpack_put_age(struct builder *out, uint32_t seconds) {
    put_numeric_field(out, TEXT("\x0f\x06"), seconds);
}

/* For the names that most responses have, by their length (RFC 7541, appendix A); else 0. */
static size_t static_index_of(struct text name) {
    static const struct {
        struct text name;
        size_t index;
    } by_length[][3] = {
        [3] = {{TEXT_INIT("via"), 60}},
        [4] = {{TEXT_INIT("date"), 33}, {TEXT_INIT("etag"), 34}, {TEXT_INIT("vary"), 59}},
        [6] = {{TEXT_INIT("server"), 54}},
        [7] = {{TEXT_INIT("expires"), 36}},
        [12] = {{TEXT_INIT("content-type"), 31}},
        [13] = {{TEXT_INIT("cache-control"), 24},
                {TEXT_INIT("last-modified"), 44},
                {TEXT_INIT("accept-ranges"), 18}},
        [14] = {{TEXT_INIT("content-length"), 28}},
    };
    for (size_t i = 0; name.len < COUNT_OF(by_length) && i < 3 && by_length[name.len][i].index != 0;
         i++)
        if (ascii_lower(name.data[0]) == by_length[name.len][i].name.data[0] &&
            text_equal_nocase(name, by_length[name.len][i].name))
            return by_length[name.len][i].index;
    return 0;
}

/* On a copy of the builder, which the compiler can then keep in registers. */
__attribute__((flatten)) void hpack_put_lines(struct builder *builder, struct head_walk lines) {
    struct builder out = *builder;
    for (struct text name, value; head_walk_next(&lines, &name, &value);) {
        size_t index = static_index_of(name);
        put_byte(&out, index != 0 ? NAME_BY_INDEX : 0);
        if (index != 0) {
            put_byte(&out, index - NAME_BY_INDEX);
        } else {
            put_string_length(&out, name.len);
            put_lower(&out, name);
        }
        put_string_length(&out, value.len);
        put(&out, value);
    }
    *builder = out;
}

void hpack_put_head(struct builder *out, struct text head, struct text table) {
    if (likely(text_starts(head, TEXT("HTTP/1.1 200"))))
        put(out, TEXT("\x88"));
    else
        put_numeric_field(out, TEXT("\x08"), stored_status(head));
    hpack_put_lines(out, head_walk_start(head, table));
}
