#include "control/disk/appender.h"

#include "control/disk/placement.h"
#include "control/disk/rows.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

#define BATCH_BYTES_MAX (4 * MIB)
#define BATCHES_MAX 4
#define BATCH_WAIT (500 * MILLISECOND)
/* The last record of a batch may run past BATCH_BYTES_MAX. */
#define BATCH_ROOM (BATCH_BYTES_MAX + SLICE_BYTES + 2 * SECTOR_BYTES)
#define BATCH_PAGES_MAX (BATCH_ROOM / PAGE_BYTES)
#define ROWS_SHED_AT_ONCE 65536

struct batch {
    struct link link;
    struct io io;
    enum { BATCH_PENDING, BATCH_WRITTEN, BATCH_LOST } outcome;
    tick_t opened_at;
    uint64_t start, first_row, end_row;
    size_t staged;
    struct pinned {
        const struct record *record;
        uint64_t row;
    } pinned[BATCH_PAGES_MAX]; /* the records that have pages, each with its checksum below */
    struct io_checksum checksums[BATCH_PAGES_MAX];
    struct iovec pieces[2 * BATCH_PAGES_MAX + 1];
    char *staging;
};

static uint64_t margin(const struct volume *volume) {
    return clamp(volume->label.size / 32, 4 * MIB, GIB);
}

static uint64_t batch_bytes(const struct volume *volume) {
    return min_of(min_of(margin(volume) / 4, volume->tier->settings->cache.memory / 32),
                  BATCH_BYTES_MAX);
}

static uint64_t age_of(const struct volume *volume, const struct row *row) {
    uint64_t size = log_bytes(&volume->label), offset = row_offset(row);
    return (volume->appender.head + size - offset - 1) % size + 1;
}

static uint64_t rows_allowed(const struct volume *volume) {
    return min_of(volume->rows.capacity / 8 * 7, tier_row_share(volume->tier, volume));
}

static uint64_t age_allowed(const struct volume *volume) {
    return log_bytes(&volume->label) - margin(volume);
}

bool appender_is_nearly_full(const struct volume *volume) {
    uint64_t room = excess(age_allowed(volume), volume->appender.head - volume->appender.tail);
    return room < max_of(age_allowed(volume) / 16, margin(volume)) ||
           volume->rows.end - volume->rows.first > rows_allowed(volume) / 16 * 15;
}

bool row_is_old(const struct volume *volume, const struct row *row) {
    const struct rows *rows = &volume->rows;
    uint64_t newer =
        (rows->end + rows->capacity - (uint64_t)(row - rows->directory->rows)) % rows->capacity;
    return (age_of(volume, row) > age_allowed(volume) / 4 * 3 ||
            newer > rows_allowed(volume) / 4 * 3) &&
           appender_is_nearly_full(volume);
}

static void shed_oldest(struct volume *volume) {
    struct appender *appender = &volume->appender;
    struct rows *rows = &volume->rows;
    uint64_t age_max = age_allowed(volume), allowed = rows_allowed(volume);
    for (unsigned i = 0; i < ROWS_SHED_AT_ONCE && rows->first < appender->written_rows; i++) {
        const struct row *row = row_at(rows, rows->first);
        if (row->kind != ROW_VOID) {
            appender->tail = appender->head - min_of(age_of(volume, row), appender->head);
            if (age_of(volume, row) <= age_max && rows->end - rows->first <= allowed)
                return;
        }
        volume_shed(volume);
    }
    if (rows->first == appender->written_rows)
        appender->tail = appender->written_to;
}

static uint64_t bytes_left(const struct volume *volume) {
    return excess(volume->label.tail + log_bytes(&volume->label), volume->appender.head);
}

/* Keeps one block free, because a checkpoint writes the last block whole, unused rows included. */
static uint64_t rows_left(const struct volume *volume) {
    return excess(volume->label.first_row + volume->rows.capacity - ROWS_PER_BLOCK,
                  volume->rows.end);
}

bool appender_needs_checkpoint(const struct volume *volume) {
    return bytes_left(volume) < margin(volume) / 4 * 3 ||
           rows_left(volume) < volume->rows.capacity / 16;
}

static void release(struct volume *volume, struct batch *batch) {
    for (size_t i = 0; i < batch->io.checksum_count; i++) {
        volume->appender.pinned_bytes -= batch->pinned[i].record->filled;
        store_unpin_record(&volume->tier->reclaimer->store, batch->pinned[i].record);
    }
    volume->appender.batch_count--;
    list_move_to_end(&volume->appender.spare, &batch->link);
}

/* Marks the blocks dirty only now, or a checkpoint could take them while they lack their CRCs. */
static void complete_rows(struct volume *volume, const struct batch *batch) {
    struct rows *rows = &volume->rows;
    for (size_t i = 0; i < batch->io.checksum_count; i++)
        if (row_is_live(rows, batch->pinned[i].row))
            row_at(rows, batch->pinned[i].row)->crc = batch->checksums[i].crc;
    for (uint64_t row = batch->first_row; row < batch->end_row; row++) {
        rows_mark_dirty(rows, row / ROWS_PER_BLOCK);
        if (batch->outcome == BATCH_LOST)
            volume_drop(volume, row);
    }
}

/* Retires batches in log order, so that every row before `written_rows` can be read. */
static void retire(struct volume *volume) {
    struct appender *appender = &volume->appender;
    LIST_EACH(batch, &appender->sent, struct batch, link) {
        if (batch->outcome == BATCH_PENDING)
            return;
        complete_rows(volume, batch);
        appender->written_rows = batch->end_row;
        appender->written_to = batch->start + batch->io.len;
        release(volume, batch);
    }
}

static void on_written(struct io *io, bool succeeded) {
    CONTAINER_OF(io, struct batch, io)->outcome = succeeded ? BATCH_WRITTEN : BATCH_LOST;
    retire(io->volume);
}

static void add_piece(struct volume *volume, const char *start, size_t len) {
    struct io *io = &volume->appender.open->io;
    struct iovec *next = &io->pieces[io->piece_count];
    if (io->piece_count > 0 && (const char *)next[-1].iov_base + next[-1].iov_len == start) {
        next[-1].iov_len += len;
    } else if (len > 0) {
        *next = (struct iovec){(void *)start, len};
        io->piece_count++;
    }
    io->len += len;
    volume->appender.head += len;
}

static char *stage(struct volume *volume, size_t len) {
    struct batch *batch = volume->appender.open;
    char *room = batch->staging + batch->staged;
    batch->staged += len;
    add_piece(volume, room, len);
    return room;
}

static void pad(struct volume *volume, uint64_t unit) {
    size_t len = round_up(volume->appender.head, unit) - volume->appender.head;
    memset(stage(volume, len), 0, len);
}

static struct batch *seal(struct volume *volume) {
    struct appender *appender = &volume->appender;
    struct batch *batch = appender->open;
    pad(volume, SECTOR_BYTES);
    batch->end_row = volume->rows.end;
    list_append(&appender->sent, &batch->link);
    appender->open = NULL;
    return batch;
}

static void send_batch(struct volume *volume) {
    if (volume->appender.open != NULL)
        volume_submit(volume, &seal(volume)->io);
}

void appender_abort(struct volume *volume) {
    if (volume->appender.open == NULL)
        return;
    seal(volume)->outcome = BATCH_LOST;
    retire(volume);
}

static void open_batch(struct volume *volume) {
    struct appender *appender = &volume->appender;
    struct batch *batch = LIST_TAIL_ITEM(&appender->spare, struct batch, link);
    if (batch == NULL) {
        batch = memory_zeroed(1, sizeof *batch);
        batch->staging = sectors_allocate(BATCH_ROOM);
    }
    list_remove(&batch->link);
    batch->io = (struct io){.kind = IO_WRITE,
                            .offset = log_offset(&volume->label) +
                                      appender->head % log_bytes(&volume->label),
                            .pieces = batch->pieces,
                            .checksums = batch->checksums,
                            .done = on_written};
    batch->outcome = BATCH_PENDING;
    batch->opened_at = volume->tier->now;
    batch->start = appender->head;
    batch->first_row = volume->rows.end;
    batch->staged = 0;
    appender->open = batch;
    appender->batch_count++;
}

/* A batch never wraps around the end of the log. */
bool appender_has_room(struct volume *volume, const struct record *record) {
    uint64_t length = record->filled + (record->kind == RECORD_OBJECT ? record->inline_at : 0);
    struct appender *appender = &volume->appender;
    uint64_t size = log_bytes(&volume->label), most = length + 2 * SECTOR_BYTES;
    uint64_t to_end = size - appender->head % size, skipped = to_end < most ? to_end : 0;
    if (bytes_left(volume) < skipped + most || rows_left(volume) == 0) {
        send_batch(volume); /* only written records can be shed */
        return false;
    }
    if (skipped > 0) {
        send_batch(volume);
        appender->head = round_up(appender->head, size);
    }
    if (appender->open == NULL && appender->batch_count < BATCHES_MAX)
        open_batch(volume);
    return appender->open != NULL;
}

void appender_add(struct volume *volume, const struct image *image, const struct record *record) {
    struct appender *appender = &volume->appender;
    struct batch *batch = appender->open;
    struct row row = image->row;
    bool has_pages = row_has_pages(&row);

    pad(volume, has_pages ? SECTOR_BYTES : PLACE_UNIT);
    row.place = appender->head % log_bytes(&volume->label) / PLACE_UNIT;
    for (const struct text *piece = image->pieces; piece < image->pieces + image->count; piece++)
        if (has_pages && piece->len == PAGE_BYTES)
            add_piece(volume, piece->data, piece->len);
        else
            memcpy(stage(volume, piece->len), piece->data, piece->len);
    uint64_t number = volume_list(volume, &row);
    if (has_pages) {
        size_t i = batch->io.checksum_count++;
        store_pin_record(&volume->tier->reclaimer->store, record);
        batch->pinned[i] = (struct pinned){record, number};
        batch->checksums[i] =
            (struct io_checksum){.at = (uint32_t)(batch->io.len - row.length), .len = row.length};
        appender->pinned_bytes += record->filled;
    }
    if (batch->io.len >= batch_bytes(volume))
        send_batch(volume);
}

void appender_tick(struct volume *volume) {
    struct appender *appender = &volume->appender;
    if (appender->open != NULL && (appender->flush_wanted || !volume->configured ||
                                   volume->tier->now - appender->open->opened_at >= BATCH_WAIT))
        send_batch(volume);
    appender->flush_wanted = false;
    shed_oldest(volume);
}

bool appender_is_idle(const struct volume *volume) {
    return volume->appender.batch_count == 0;
}

void appender_init(struct volume *volume) {
    volume->appender = (struct appender){0};
    list_init(&volume->appender.sent);
    list_init(&volume->appender.spare);
}

void appender_destroy(struct volume *volume) {
    struct appender *appender = &volume->appender;
    if (appender->open != NULL)
        seal(volume);
    list_splice(&appender->spare, &appender->sent);
    LIST_EACH(batch, &appender->spare, struct batch, link) {
        free(batch->staging);
        free(batch);
    }
    appender_init(volume);
}
