#include "control/disk/loader.h"

#include "control/disk/checkpoint.h"
#include "control/disk/format.h"
#include "control/disk/health.h"
#include "control/disk/registry.h"
#include "control/disk/rows.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <inttypes.h>
#include <sodium.h>

static void read_blocks(struct volume *volume);

static uint64_t next_block(const struct volume *volume) {
    return volume->rows.end / ROWS_PER_BLOCK;
}

static void take_block(struct volume *volume, const char *sector) {
    struct row rows[ROWS_PER_BLOCK];
    uint64_t block = next_block(volume);
    if (!block_read(sector, &volume->label, block, rows)) {
        volume_note_damage(volume, "lost the objects of a damaged directory block");
        /* Rewrite it, or a later good read could bring back objects purged in the meantime. */
        rows_mark_dirty(&volume->rows, block);
    }
    while (next_block(volume) == block && volume->rows.end < volume->label.end_row)
        volume_list(volume, &rows[volume->rows.end % ROWS_PER_BLOCK]);
}

static void on_blocks(struct io *io, bool succeeded) {
    struct volume *volume = io->volume;
    if (!succeeded || volume->state != VOLUME_LOADING)
        return;
    for (size_t at = 0; at < io->len; at += SECTOR_BYTES)
        take_block(volume, volume->transfer.buffer + at);
    read_blocks(volume);
}

/* Ends with a checkpoint, which repairs damaged blocks and proves that the disk is writable. */
static void read_blocks(struct volume *volume) {
    const struct label *label = &volume->label;
    uint64_t block = next_block(volume);
    uint64_t count = blocks_at_once(label, block);
    if (volume->rows.end < label->end_row) {
        volume_transfer(volume, IO_READ, block_offset(label, block), count * SECTOR_BYTES,
                        on_blocks);
    } else {
        volume->checkpoint.label_owed = true;
        checkpoint_begin(volume);
    }
}

static void start_from(struct volume *volume, struct label label) {
    struct tier *tier = volume->tier;
    if (registry_distrusts(&tier->registry, label.id) && label.first_row < label.end_row) {
        log_line("disk %s starts empty, as it has missed a purge", volume->settings.path);
        label.first_row = label.end_row;
        label.tail = label.head;
    }
    volume->label = label;
    rows_open(&volume->rows, tier_arena(tier),
              &tier_arena(tier)->disks->directories[volume - tier->volumes], &label);
    volume->appender.tail = label.tail;
    volume->appender.head = volume->appender.written_to = label.head;
    volume->appender.written_rows = label.end_row;
    read_blocks(volume);
}

static void start_empty(struct volume *volume, uint64_t size) {
    uint64_t id;
    randombytes_buf(&id, sizeof id);
    start_from(volume, label_for(size, id | 1));
}

static const struct volume *duplicate_of(const struct volume *volume, uint64_t id) {
    VOLUME_EACH(other, volume->tier)
        if (other->label.id == id && other->state != VOLUME_CLOSING)
            return other;
    return NULL;
}

static void refuse(struct volume *volume, const char *why) {
    volume_fail(volume, "%s; `umbelctl disk format %s` would overwrite it", why,
                volume->settings.path);
}

static bool is_usable(const struct volume *volume, const struct label *label, struct error *why) {
    const struct volume *twin = duplicate_of(volume, label->id);
    if (label->size > volume->device.size)
        return fail(why, "it has been cut from %" PRIu64 " MiB to %" PRIu64, label->size / MIB,
                    volume->device.size / MIB);
    return twin == NULL || fail(why, "it is a copy of %s", twin->settings.path);
}

static void on_label(struct io *io, bool succeeded) {
    struct volume *volume = io->volume;

    struct label label;
    struct error why;
    if (!succeeded || volume->state != VOLUME_LOADING)
        return;
    if (label_read(volume->transfer.buffer, &label, &why) && is_usable(volume, &label, &why))
        start_from(volume, label);
    else
        refuse(volume, why.message);
}

void load_begin(struct volume *volume) {
    if (volume->device.is_blank)
        start_empty(volume, volume->device.size);
    else if (volume->device.size < BLOCKS_AT)
        refuse(volume, NOT_OUR_DISK);
    else
        volume_transfer(volume, IO_READ, 0, BLOCKS_AT, on_label);
}
