#include "control/disk/checkpoint.h"

#include "control/disk/appender.h"
#include "control/disk/format.h"
#include "control/disk/health.h"
#include "control/disk/rows.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#define CHECKPOINT_EVERY SECOND

enum stage { IDLE, BLOCKS, BLOCKS_SYNC, LABEL, LABEL_SYNC, COPY, COPY_SYNC };

static void on_step(struct io *io, bool succeeded);

static bool label_has_moved(const struct volume *volume) {
    return volume->checkpoint.label_owed || volume->label.first_row != volume->rows.first ||
           volume->label.end_row != volume->appender.written_rows ||
           volume->label.tail != volume->appender.tail;
}

bool checkpoint_is_owed(const struct volume *volume) {
    return label_has_moved(volume) || has_unsaved_drops(volume);
}

static void compose_block(const struct volume *volume, uint64_t block, char *sector) {
    struct row rows[ROWS_PER_BLOCK] = {0};
    for (uint64_t i = 0, number = block * ROWS_PER_BLOCK; i < ROWS_PER_BLOCK; i++, number++)
        if (row_is_live(&volume->rows, number))
            rows[i] = *row_at(&volume->rows, number);
    block_write(sector, &volume->label, block, rows);
}

/* Writes the next run of dirty blocks. False if none is left. */
static bool write_dirty_run(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    const struct label *label = &checkpoint->next;
    uint64_t first = rows_next_dirty(&volume->rows, checkpoint->block, end_block(label)), count = 0;
    uint64_t most = blocks_at_once(label, first);
    for (; count < most && rows_take_dirty(&volume->rows, first + count); count++)
        compose_block(volume, first + count, volume->transfer.buffer + count * SECTOR_BYTES);
    checkpoint->block = first + count;
    if (count > 0)
        volume_transfer(volume, IO_WRITE, block_offset(label, first), count * SECTOR_BYTES,
                        on_step);
    return count > 0;
}

static void succeed(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    checkpoint->stage = IDLE;
    checkpoint->settled = max_of(checkpoint->settled, checkpoint->last_ticket);
    checkpoint->drops_settled = checkpoint->drops;
    if (checkpoint->writes_label) {
        volume->label = checkpoint->next;
        checkpoint->label_owed = false;
    }
    bool was_trial = volume->state == VOLUME_FAILED && checkpoint->began_at >= volume->retry_at;
    if (was_trial &&
        volume->tier->now - checkpoint->began_at > volume->tier->settings->timeouts.disk)
        volume_fail(volume, "it is too slow: a checkpoint took longer than timeouts.disk");
    else if (was_trial || volume->state == VOLUME_LOADING)
        volume_serve(volume);
}

/* Marks the blocks dirty again: after a failed sync, no earlier write is known to have lasted. */
static void give_up(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    for (uint64_t block = checkpoint->next.first_row / ROWS_PER_BLOCK; block < checkpoint->block;
         block++)
        rows_mark_dirty(&volume->rows, block);
    checkpoint->stage = IDLE;
}

static void go_on(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    if (checkpoint->stage == BLOCKS && write_dirty_run(volume))
        return;
    if (checkpoint->stage == (checkpoint->writes_label ? COPY_SYNC : BLOCKS_SYNC)) {
        succeed(volume);
    } else if (++checkpoint->stage == LABEL || checkpoint->stage == COPY) {
        label_write(volume->transfer.buffer, &checkpoint->next);
        volume_transfer(volume, IO_WRITE, checkpoint->stage == COPY ? SECTOR_BYTES : 0,
                        SECTOR_BYTES, on_step);
    } else {
        volume_transfer(volume, IO_SYNC, 0, 0, on_step);
    }
}

static void on_step(struct io *io, bool succeeded) {
    (succeeded ? go_on : give_up)(io->volume);
}

void checkpoint_begin(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    checkpoint->stage = BLOCKS;
    checkpoint->began_at = volume->tier->now;
    checkpoint->last_ticket = volume->tier->last_ticket;
    checkpoint->drops = volume->rows.drops;
    checkpoint->writes_label = label_has_moved(volume);
    checkpoint->block = volume->rows.first / ROWS_PER_BLOCK;
    checkpoint->next = volume->label;
    checkpoint->next.first_row = volume->rows.first;
    checkpoint->next.end_row = volume->appender.written_rows;
    checkpoint->next.tail = volume->appender.tail;
    checkpoint->next.head = volume->appender.written_to;
    go_on(volume);
}

void checkpoint_tick(struct volume *volume) {
    struct checkpoint *checkpoint = &volume->checkpoint;
    const struct tier *tier = volume->tier;
    if (!has_unsaved_drops(volume))
        checkpoint->settled = tier->last_ticket;
    bool is_due = checkpoint->settled < tier->last_ticket || tier->stopping ||
                  !volume->configured || tier->now - checkpoint->began_at >= CHECKPOINT_EVERY ||
                  appender_needs_checkpoint(volume);
    if (checkpoint->stage == IDLE && is_due && checkpoint_is_owed(volume))
        checkpoint_begin(volume);
}
