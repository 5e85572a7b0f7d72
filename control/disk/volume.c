#include "control/disk/volume.h"

#include "control/disk/rows.h"
#include "control/disk/tier_state.h"

#include <stdlib.h>

#define USUAL_WRITES_PER_DAY 3
#define USUAL_DAILY_WRITES_MIN (256 * GIB)

char *sectors_allocate(size_t len) {
    char *sectors = aligned_alloc(SECTOR_BYTES, round_up(len, SECTOR_BYTES));
    ASSERT(sectors != NULL);
    return sectors;
}

tick_t volume_wait_so_far(const struct volume *volume) {
    const struct io *oldest = LIST_HEAD_ITEM(&volume->ios, struct io, link);
    tick_t now = volume->tier->now;
    return max_of(oldest != NULL ? now - oldest->since : 0,
                  job_is_busy(&volume->call.job) ? now - volume->call.since : 0);
}

void volume_call(struct volume *volume, job_fn *work, void (*done)(struct volume *volume)) {
    struct device_call *call = &volume->call;
    struct driver *driver = volume->tier->driver;
    ASSERT(!job_is_busy(&call->job));
    *call = (struct device_call){
        .since = volume->tier->now,
        .done = done,
        .job = {.runner = driver->runner, .path = call->settings.path, .shares_descriptors = true},
        .driver = driver,
        .settings = volume->settings,
        .claims = volume->wants_format,
        .device = volume->device};
    job_start(&call->job, work);
}

void volume_submit(struct volume *volume, struct io *io) {
    io->handle = volume->device.handle;
    io->volume = volume;
    io->since = volume->tier->now;
    list_append(&volume->ios, &io->link);
    volume->tier->driver->submit(volume->tier->driver, io);
}

void volume_transfer(struct volume *volume, enum io_kind kind, uint64_t offset, size_t len,
                     void (*done)(struct io *io, bool succeeded)) {
    struct transfer *transfer = &volume->transfer;
    transfer->piece = (struct iovec){transfer->buffer, len};
    transfer->io = (struct io){.kind = kind,
                               .offset = offset,
                               .len = len,
                               .piece_count = 1,
                               .pieces = &transfer->piece,
                               .done = done};
    volume_submit(volume, &transfer->io);
}

struct holding volume_holding(const struct volume *volume, uint64_t number) {
    const struct rows *rows = &volume->rows;
    const struct row *row = row_at(rows, number);
    bool is_offered = volume->state == VOLUME_SERVING || volume->state == VOLUME_LOADING;
    return (struct holding){.key = row->kind == ROW_OBJECT ? &row->key : NULL,
                            .marks = &rows->marks[number % rows->capacity],
                            .fresh_until = is_offered ? (wall_t)row->fresh_until * 1000 : 0,
                            .used = true};
}

static void tell_summaries(struct volume *volume, uint64_t number, bool present) {
    struct holding holding = volume_holding(volume, number);
    if (holding.key != NULL)
        inventory_tell_disk_only(&volume->tier->reclaimer->inventory, holding, present);
}

uint64_t volume_list(struct volume *volume, const struct row *row) {
    uint64_t number = rows_append(&volume->rows, row);
    tell_summaries(volume, number, true);
    return number;
}

static bool unlist(struct volume *volume, uint64_t number) {
    if (!row_is_live(&volume->rows, number))
        return false;
    tell_summaries(volume, number, false);
    rows_unlist(&volume->rows, number);
    return true;
}

void volume_shed(struct volume *volume) {
    unlist(volume, volume->rows.first);
    rows_advance(&volume->rows);
}

void volume_drop(struct volume *volume, uint64_t number) {
    if (!unlist(volume, number))
        return;
    rows_mark_dirty(&volume->rows, number / ROWS_PER_BLOCK);
    volume->rows.drops++;
}

bool row_ref_is_live(const struct row_ref *ref) {
    if (!is_listed(ref->volume) || !row_is_live(&ref->volume->rows, ref->number))
        return false;
    const struct row *row = row_at(&ref->volume->rows, ref->number);
    return key_equal(&row->key, &ref->row.key) && rows_have_same_bytes(row, &ref->row);
}

void row_ref_drop(const struct row_ref *ref) {
    if (row_ref_is_live(ref))
        volume_drop(ref->volume, ref->number);
}

bool has_unsaved_drops(const struct volume *volume) {
    return volume->rows.drops != volume->checkpoint.drops_settled ||
           volume->rows.first != volume->label.first_row;
}

uint64_t volume_daily_writes(const struct volume *volume) {
    return volume->settings.daily_writes != 0
               ? volume->settings.daily_writes
               : max_of(USUAL_WRITES_PER_DAY * volume->label.size, USUAL_DAILY_WRITES_MIN);
}
