#include "control/disk/format.h"

#include "cache/disk/directory.h"
#include "cache/rules/freshness.h"
#include "cache/store/options.h"

#include <isa-l/crc.h>

#define BYTES_PER_ROW (4 * KIB)
#define BLOCKS_MIN 32
#define BLOCKS_MAX (ROWS_MAX / ROWS_PER_BLOCK)
#define COUNT_MAX (UINT64_C(1) << 62)

struct PACKED block {
    uint32_t crc;
    uint64_t id, number, zero;
    char rows[ROWS_PER_BLOCK][ROW_STORED_BYTES];
};

_Static_assert(sizeof(struct block) == SECTOR_BYTES && sizeof(struct label) == 72 &&
                   sizeof(struct stored_object) == 56,
               "the format says so");

/* The gzip CRC, because on AMD's CPUs it is faster than the CRC-32C instruction. */
uint32_t crc_continue(uint32_t crc, struct text bytes) {
    return crc32_gzip_refl(crc, (const unsigned char *)bytes.data, bytes.len);
}

static uint32_t crc_around(const char *sector, size_t crc_at) {
    struct text all = {sector, SECTOR_BYTES};
    return crc_continue(crc_continue(0, text_first(all, crc_at)),
                        text_after(all, crc_at + sizeof(uint32_t)));
}

struct label label_for(uint64_t size, uint64_t id) {
    return (struct label){.magic = DISK_MAGIC,
                          .version = DISK_VERSION,
                          .id = id,
                          .size = size,
                          .block_count =
                              clamp(size / BYTES_PER_ROW / ROWS_PER_BLOCK, BLOCKS_MIN, BLOCKS_MAX)};
}

void label_write(char sector[SECTOR_BYTES], const struct label *label) {
    memset(sector, 0, SECTOR_BYTES);
    memcpy(sector, label, sizeof *label);
    uint32_t crc = crc_around(sector, offsetof(struct label, crc));
    memcpy(sector + offsetof(struct label, crc), &crc, sizeof crc);
}

/* One wrong byte is damage. More is somebody else's data, such as a partition table. */
static bool looks_ours(const char *sector) {
    unsigned in_magic = 0, in_padding = 0;
    for (size_t i = 0; i < SECTOR_BYTES; i++) {
        in_magic += i < strlen(DISK_MAGIC) && sector[i] != DISK_MAGIC[i];
        in_padding += i >= sizeof(struct label) && sector[i] != 0;
    }
    return in_magic <= 1 && in_padding <= 1;
}

static bool adds_up(const struct label *label) {
    return label->size >= DISK_BYTES_MIN && label->size <= DISK_BYTES_MAX &&
           label->block_count == label_for(label->size, 0).block_count &&
           label->end_row < COUNT_MAX && label->first_row <= label->end_row &&
           label->end_row - label->first_row <= (label->block_count - 1) * ROWS_PER_BLOCK &&
           label->head < COUNT_MAX && label->head % SECTOR_BYTES == 0 &&
           label->tail <= label->head && label->head - label->tail <= log_bytes(label);
}

static bool is_sound(const char *sector, struct label *label) {
    memcpy(label, sector, sizeof *label);
    if (label->crc != crc_around(sector, offsetof(struct label, crc)) || label->version < 1 ||
        label->version > DISK_VERSION || !adds_up(label))
        return false;
    label->version = DISK_VERSION; /* a record of version 1 is also one of version 2 */
    return true;
}

/* The first copy is written first, so it is never the older. No crash tears both. */
bool label_read(const char sectors[BLOCKS_AT], struct label *label, struct error *why) {
    struct label first;
    if (is_sound(sectors, label))
        return true;
    first = *label;
    bool has_magic = memcmp(first.magic, DISK_MAGIC, sizeof first.magic) == 0;
    bool is_whole = first.crc == crc_around(sectors, offsetof(struct label, crc));
    if (!is_whole && looks_ours(sectors) && is_sound(sectors + SECTOR_BYTES, label))
        return true;
    if (has_magic && first.version > DISK_VERSION)
        return fail(why, "its format is version %u, and this release reads up to version %u",
                    first.version, DISK_VERSION);
    return fail(why, has_magic ? "it was an Umbel disk, but is damaged or now holds something else"
                               : NOT_OUR_DISK);
}

void block_write(char sector[SECTOR_BYTES], const struct label *label, uint64_t block,
                 const struct row rows[ROWS_PER_BLOCK]) {
    struct block *out = (struct block *)sector;
    *out = (struct block){.id = label->id, .number = block};
    for (size_t i = 0; i < ROWS_PER_BLOCK; i++)
        if (rows[i].kind != ROW_VOID)
            memcpy(out->rows[i], &rows[i], ROW_STORED_BYTES);
    out->crc = crc_around(sector, 0);
}

static bool is_possible(const struct row *row, const struct label *label) {
    uint64_t offset = row_offset(row);
    return row->kind <= ROW_SLICE && row->length > 0 && row->length <= SLICE_BYTES &&
           offset + row->length <= log_bytes(label) &&
           (!row_has_pages(row) || offset % SECTOR_BYTES == 0);
}

bool block_read(const char sector[SECTOR_BYTES], const struct label *label, uint64_t block,
                struct row rows[ROWS_PER_BLOCK]) {
    const struct block *in = (const struct block *)sector;
    bool whole = in->crc == crc_around(sector, 0) && in->id == label->id && in->number == block;
    for (size_t i = 0; i < ROWS_PER_BLOCK; i++) {
        rows[i].next = 0;
        memcpy(&rows[i], in->rows[i], ROW_STORED_BYTES);
        if (!whole || !is_possible(&rows[i], label))
            rows[i] = (struct row){0};
    }
    return whole;
}

unsigned host_tag(struct text stored_url) {
    struct text rest = after_scheme(stored_url);
    return crc_continue(0, text_cut(&rest, '/')) % (1 << 14);
}

struct row row_naming(const struct arena *arena, const struct record *record) {
    if (record->kind == RECORD_SLICE)
        return (struct row){
            .key = lasting_slice_key(arena, slice_body_id(record), slice_number(record)),
            .kind = ROW_SLICE};
    const struct object *object = as_object(record);
    wall_t until = worth_asking_until(object);
    return (struct row){
        .key = record->key,
        .kind = ROW_OBJECT,
        .fresh_until = until > 0 ? (uint32_t)min_of((uint64_t)until / 1000, UINT32_MAX) : 0,
        .host = host_tag(object_url(object)),
        .namespace_id = namespace_tag(object->namespace_id),
        .variant = object->variant_len > 0 ? 1 + crc_continue(0, object_variant(object)) % 4095 : 0,
    };
}

static struct stored_object header_of(const struct arena *arena, const struct object *object) {
    struct stored_object header = {
        .namespace_id = object->namespace_id,
        .body_id = object->body_id != 0 ? lasting_body_id(arena, object->body_id) : 0,
        .length = object->available,
        .freshness = object->freshness,
        .status = object->status,
        .url_len = object->url_len,
        .variant_len = object->variant_len,
        .head_len = object->head_len,
        .partition = object->record.partition,
        .fetch_time = object->record.fetch_time,
        .shape = object->sparse         ? BODY_SPARSE
                 : object->body_id != 0 ? BODY_SLICED
                                        : BODY_WITHIN,
        .head_has_length = object->head_has_length,
        .options_len = (uint16_t)object_kept_options(object).len,
    };
    header.freshness.flags &= ~FROM_DISK;
    return header;
}

static void add_piece(struct image *image, struct text piece) {
    image->pieces[image->count++] = piece;
    image->row.length += piece.len;
}

void image_of(struct image *image, const struct arena *arena, const struct record *record) {
    image->row = row_naming(arena, record);
    image->count = 0;
    if (record->kind == RECORD_OBJECT) {
        const struct object *object = as_object(record);
        image->header = header_of(arena, object);
        add_piece(image, BYTES_OF(&image->header));
        add_piece(image, text_between(object->text, text_end(object_head(object))));
        if (image->header.options_len > 0)
            add_piece(image, object_kept_options(object));
    }
    for (uint32_t offset = 0; offset < record->filled;) {
        struct text piece =
            text_first(record_piece(arena, record, offset), record->filled - offset);
        add_piece(image, piece);
        offset += (uint32_t)piece.len;
    }
    for (size_t i = 0; i < image->count && !row_has_pages(&image->row); i++)
        image->row.crc = crc_continue(image->row.crc, image->pieces[i]);
}

static bool has_its_body(const struct stored_object *header, size_t within) {
    if (header->shape == BODY_WITHIN)
        return header->length == within && within < PAGE_BYTES && header->head_has_length;
    return header->shape <= BODY_SPARSE && within == 0 && header->body_id & LASTING_ID &&
           header->length <= SPARSE_MAX &&
           (!header->head_has_length || header->length >= PAGE_BYTES) &&
           (header->head_has_length || header->shape == BODY_SLICED);
}

bool saved_object_parse(struct text bytes, const struct key *key, struct saved_object *saved) {
    const struct stored_object *header = &saved->header;
    if (!take_bytes(&bytes, &saved->header, sizeof saved->header))
        return false;
    saved->spec = (struct object_spec){
        .key = *key,
        .namespace_id = header->namespace_id,
        .length = header->head_has_length ? header->length : LENGTH_UNKNOWN,
        .body_id = header->body_id,
        .freshness = header->freshness,
        .status = header->status,
        .partition = header->partition,
    };
    saved->spec.freshness.flags |= FROM_DISK;
    saved->spec.url = take_text(&bytes, header->url_len);
    saved->spec.variant = take_text(&bytes, header->variant_len);
    saved->spec.head = take_text(&bytes, header->head_len);
    saved->spec.options = take_text(&bytes, header->options_len);
    saved->body = bytes;
    return header->head_len > 0 && saved->spec.head.len == header->head_len &&
           saved->spec.options.len == header->options_len &&
           options_are_sound(saved->spec.options) && header->partition <= PARTITION_TAG_MAX &&
           has_its_body(header, bytes.len);
}
