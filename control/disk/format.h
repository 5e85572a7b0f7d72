/* What is on a disk, as docs/disk-format.md specifies it. Any change is a new DISK_VERSION.
 *
 *     label | its copy | a ring of directory blocks | a ring of records, the log */
#pragma once

#include "cache/disk/row.h"
#include "cache/store/fill.h"

#define DISK_MAGIC "UMBELDSK"
#define DISK_VERSION 2
#define SECTOR_BYTES (4 * KIB) /* all I/O is aligned to it */
#define ROWS_PER_BLOCK 113
#define BLOCKS_AT (2 * SECTOR_BYTES)

/* Rows and log positions count up for ever, and are taken modulo their ring's size. */
struct label {
    char magic[8];
    uint32_t version, crc;
    uint64_t id, size, block_count;
    uint64_t first_row, end_row;
    uint64_t tail, head;
};

static inline uint64_t log_offset(const struct label *label) {
    return round_up(BLOCKS_AT + label->block_count * SECTOR_BYTES, PAGE_BYTES);
}

static inline uint64_t log_bytes(const struct label *label) {
    return label->size / SECTOR_BYTES * SECTOR_BYTES - log_offset(label);
}

static inline uint64_t block_offset(const struct label *label, uint64_t block) {
    return BLOCKS_AT + block % label->block_count * SECTOR_BYTES;
}

/* One past the last block that holds any of the label's rows. */
static inline uint64_t end_block(const struct label *label) {
    return round_up(label->end_row, ROWS_PER_BLOCK) / ROWS_PER_BLOCK;
}

/* Where the row's record starts, from the start of the log. */
static inline uint64_t row_offset(const struct row *row) {
    return (uint64_t)row->place * PLACE_UNIT;
}

/* Whether the record has whole pages. It then starts on a sector, so that I/O needs no copy. */
static inline bool row_has_pages(const struct row *row) {
    return row->kind == ROW_SLICE && row->length >= PAGE_BYTES;
}

uint32_t crc_continue(uint32_t crc, struct text bytes);

/* The label of an empty disk. */
struct label label_for(uint64_t size, uint64_t id);
void label_write(char sector[SECTOR_BYTES], const struct label *label);

#define NOT_OUR_DISK "it is not an Umbel disk, and may hold something else"

/* Reads the first copy of the label, or the second if the first is damaged. One of an earlier
 * version is given the current one, which the next checkpoint writes. */
bool label_read(const char sectors[BLOCKS_AT], struct label *label, struct error *why);

void block_write(char sector[SECTOR_BYTES], const struct label *label, uint64_t block,
                 const struct row rows[ROWS_PER_BLOCK]);

/* False if the block is damaged. All its rows are then void. */
bool block_read(const char sector[SECTOR_BYTES], const struct label *label, uint64_t block,
                struct row rows[ROWS_PER_BLOCK]);

enum body_layout { BODY_WITHIN, BODY_SLICED, BODY_SPARSE };

/* The start of an object's record. The URL, the variant, the head, the optional fields and a body
 * within follow. */
struct stored_object {
    uint64_t namespace_id, body_id, length;
    struct freshness freshness;
    uint16_t status, url_len, variant_len, head_len, partition;
    fetch_time_t fetch_time;
    uint8_t shape, head_has_length;
    uint16_t options_len; /* always 0 in version 1 */
};

/* A complete record, laid out for writing. `pieces` point into the record and into `header`. */
struct image {
    struct row row; /* lacks `place`, and also `crc` if it has pages: the driver computes that */
    struct stored_object header;
    size_t count;
    struct text pieces[SLICE_PAGES + 2];
};

void image_of(struct image *image, const struct arena *arena, const struct record *record);

/* A row with only the record's key and tags. Unlike image_of(), it does not read the body. */
struct row row_naming(const struct arena *arena, const struct record *record);

/* For two rows with the same key: whether one would replace the other. */
static inline bool rows_exclude(const struct row *a, const struct row *b) {
    return a->namespace_id == b->namespace_id &&
           (a->variant == 0 || b->variant == 0 || a->variant == b->variant);
}

/* Likewise. A slice's key names its bytes, and its CRC is not known until it has been written. */
static inline bool rows_have_same_bytes(const struct row *a, const struct row *b) {
    return a->length == b->length && (a->kind == ROW_SLICE || a->crc == b->crc);
}

unsigned host_tag(struct text stored_url);

/* An object's record, parsed. It points into the bytes that were read. */
struct saved_object {
    struct stored_object header;
    struct object_spec spec;
    struct text body;
};

/* False if the lengths do not add up. */
bool saved_object_parse(struct text bytes, const struct key *key, struct saved_object *saved);
