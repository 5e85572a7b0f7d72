#include "cache/bloom/patch.h"

#include "cache/base/memory.h"

#include <stdlib.h>

#define GAP_BYTES_MAX 5
#define WORD_GAPS_BYTES_MAX (GAP_BYTES_MAX + 63)
#define DATA_BYTES_MAX (PATCH_BYTES_MAX - sizeof(struct patch_header))

void unsent_release(struct unsent *unsent) {
    free(unsent->flips);
    free(unsent->dirty);
    *unsent = (struct unsent){0};
}

void unsent_reset(struct unsent *unsent, const uint8_t *mask, struct filter_shape shape) {
    unsent_release(unsent);
    *unsent = (struct unsent){.mask = (const uint64_t *)mask,
                              .shape = shape,
                              .flips = memory_zeroed(shape.bits / 64, sizeof(uint64_t)),
                              .dirty = memory_zeroed(shape.bits / 64 / 64 + 1, sizeof(uint64_t)),
                              .whole = true};
}

void unsent_note(void *context, bit_change_t change) {
    struct unsent *unsent = context;
    uint32_t position = changed_position(change), word = position / 64;
    uint64_t *dirty = &unsent->dirty[word / 64], bit = UINT64_C(1) << word % 64;
    unsent->flips[word] ^= UINT64_C(1) << position % 64;
    *dirty = unsent->flips[word] != 0 ? *dirty | bit : *dirty & ~bit;
}

/* The first word from this one that has flips, or the filter's end. */
static uint32_t next_dirty(const struct unsent *unsent, uint32_t word) {
    for (; word < unsent->shape.bits / 64; word = (word / 64 + 1) * 64) {
        uint64_t ahead = unsent->dirty[word / 64] >> word % 64;
        if (ahead != 0)
            return word + (uint32_t)__builtin_ctzll(ahead);
    }
    return unsent->shape.bits / 64;
}

static void put_gap(struct builder *out, uint64_t gap) {
    for (; gap >= 0x80; gap >>= 7)
        out->data[out->len++] = (char)(gap | 0x80);
    out->data[out->len++] = (char)gap;
}

/* For as many words as fit. Returns the first that did not. */
static uint32_t put_gaps(struct builder *out, const struct unsent *unsent, uint32_t from) {
    uint32_t words = unsent->shape.bits / 64, word = from;
    uint64_t end = unsent->whole ? min_of(words, from + PATCH_WORDS_MAX) : words;
    uint64_t next = (uint64_t)from * 64;
    for (; word < end && out->len + WORD_GAPS_BYTES_MAX <= out->capacity;
         word = unsent->whole ? word + 1 : next_dirty(unsent, word + 1)) {
        for (uint64_t left = (unsent->whole ? unsent->mask : unsent->flips)[word]; left != 0;
             left &= left - 1) {
            uint64_t position = (uint64_t)word * 64 + (uint64_t)__builtin_ctzll(left);
            put_gap(out, position - next);
            next = position + 1;
        }
    }
    return word;
}

static void mark_sent(struct unsent *unsent, uint32_t from, uint32_t to) {
    for (uint32_t word = from; (word = next_dirty(unsent, word)) < to;) {
        unsent->flips[word] = 0;
        unsent->dirty[word / 64] &= ~(UINT64_C(1) << word % 64);
    }
    unsent->cursor = to;
}

bool put_patch(struct builder *out, struct unsent *unsent) {
    uint32_t words = unsent->shape.bits / 64;
    uint32_t from = unsent->whole ? unsent->cursor : next_dirty(unsent, unsent->cursor);
    if (from == words) {
        unsent->cursor = 0;
        unsent->whole = false;
        return false;
    }
    ASSERT(out->capacity - out->len >= PATCH_BYTES_MAX);
    struct patch_header *header = (struct patch_header *)(out->data + out->len);
    struct builder data = {.data = (char *)(header + 1), .capacity = DATA_BYTES_MAX};
    *header = (struct patch_header){unsent->shape.bits, (uint8_t)unsent->shape.hashes,
                                    unsent->whole ? PATCH_ONES : PATCH_FLIPS, from,
                                    put_gaps(&data, unsent, from)};
    if (data.len > (header->to - from) * sizeof(uint64_t)) {
        header->coding = PATCH_RAW;
        header->to = (uint32_t)min_of(words, from + DATA_BYTES_MAX / sizeof(uint64_t));
        data.len = 0;
        put(&data, text_between((const char *)(unsent->mask + from),
                                (const char *)(unsent->mask + header->to)));
    }
    out->len += sizeof *header + data.len;
    mark_sent(unsent, from, header->to);
    return true;
}

static bool take_gap(struct text *rest, uint64_t *gap) {
    *gap = 0;
    for (size_t i = 0; i < min_of(rest->len, GAP_BYTES_MAX); i++) {
        *gap |= (uint64_t)(rest->data[i] & 0x7f) << 7 * i;
        if (!(rest->data[i] & 0x80)) {
            *rest = text_after(*rest, i + 1);
            return true;
        }
    }
    return false;
}

bool patch_parse(struct text bytes, struct patch *patch) {
    const struct patch_header *header = &patch->header;
    if (bytes.len < sizeof *header || bytes.len > PATCH_BYTES_MAX)
        return false;
    memcpy(&patch->header, bytes.data, sizeof *header);
    patch->data = text_after(bytes, sizeof *header);
    if (header->bits % 64 != 0 || header->bits > BLOOM_BITS_MAX || header->hashes == 0 ||
        header->hashes > HASHES_MAX || header->coding > PATCH_FLIPS || header->from >= header->to ||
        header->to > header->bits / 64 ||
        (header->coding != PATCH_FLIPS && header->to - header->from > PATCH_WORDS_MAX))
        return false;
    if (header->coding == PATCH_RAW)
        return patch->data.len == (header->to - header->from) * sizeof(uint64_t);
    struct text rest = patch->data;
    uint64_t next = (uint64_t)header->from * 64;
    for (uint64_t gap; take_gap(&rest, &gap);)
        next += gap + 1;
    return rest.len == 0 && next <= (uint64_t)header->to * 64;
}

static void flip(uint64_t *words, uint64_t at) {
    store_relaxed(&words[at / 64], words[at / 64] ^ UINT64_C(1) << at % 64);
}

/* With no branch on the bits, which are as good as random. */
static void replace(uint64_t *words, uint32_t width, unsigned column, uint32_t word,
                    uint64_t bits) {
    uint64_t at = (uint64_t)word * 64 * width + column;
    for (unsigned i = 0; i < 64; i++, at += width, bits >>= 1)
        store_relaxed(&words[at / 64],
                      (words[at / 64] & ~(UINT64_C(1) << at % 64)) | (bits & 1) << at % 64);
}

void patch_apply(const struct patch *patch, uint64_t *base, const struct bank *bank,
                 unsigned column) {
    const struct patch_header *header = &patch->header;
    uint64_t *words = base + bank->first_word, next = (uint64_t)header->from * 64;
    for (uint32_t word = header->from; header->coding != PATCH_FLIPS && word < header->to; word++)
        replace(words, bank->width, column, word,
                header->coding == PATCH_RAW
                    ? word_at(patch->data.data + (word - header->from) * sizeof *words)
                    : 0);
    struct text rest = patch->data;
    for (uint64_t gap; header->coding != PATCH_RAW && take_gap(&rest, &gap); next += gap + 1)
        flip(words, (next + gap) * bank->width + column);
}
