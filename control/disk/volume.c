#include "control/disk/tier.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define RETRY_AFTER (30 * SECOND)
#define LOCK_WAIT_MAX (10 * SECOND)
#define LOCK_RETRY_AFTER (20 * MILLISECOND)
#define LOOK_EVERY SECOND
#define ERRORS_MAX 8
#define ERRORS_WITHIN (60 * SECOND)
/* So many times timeouts.disk, for any one operation. */
#define HUNG_AFTER 5
#define ROWS_SHED_PER_TICK 65536

#define USUAL_WRITES_PER_DAY 3
#define USUAL_DAILY_WRITES_MIN (256 * GIB)

char *sectors_allocate(size_t len) {
    char *sectors = aligned_alloc(SECTOR_BYTES, round_up(len, SECTOR_BYTES));
    ASSERT(sectors != NULL);
    return sectors;
}

static void set_state(struct volume *volume, enum volume_state state) {
    volume->state = state;
    tier_publish(volume->tier);
}

void volume_init(struct volume *volume, struct tier *tier, const struct disk_settings *settings) {
    *volume = (struct volume){.tier = tier,
                              .settings = *settings,
                              .state = VOLUME_CLOSED,
                              .configured = true,
                              .device.handle = -1};
    list_init(&volume->ios);
    appender_init(volume);
}

static void report(struct volume *volume, const struct error *trouble) {
    if (strcmp(trouble->message, volume->trouble.message) != 0) {
        log_line("disk %s is out of service: %s", volume->settings.path, trouble->message);
        tier_stats(volume->tier)->disk_failures++;
    }
    volume->trouble = *trouble;
    volume->retry_at = volume->tier->now + RETRY_AFTER;
}

static bool goes_on_awaiting_lock(struct volume *volume) {
    tick_t now = volume->tier->now;
    if (volume->awaits_lock_since == 0)
        volume->awaits_lock_since = now;
    volume->retry_at = now + LOCK_RETRY_AFTER;
    return now - volume->awaits_lock_since < LOCK_WAIT_MAX;
}

void volume_open(struct volume *volume) {
    struct driver *driver = volume->tier->driver;
    struct error trouble;
    bool opened = volume - volume->tier->volumes < tier_arena(volume->tier)->disks->directory_count
                      ? driver->open(driver, &volume->settings, volume->wants_format,
                                     &volume->device, &trouble)
                      : fail(&trouble, "ulimit -v or -f leaves no room for its directory, which "
                                       "takes 22 GiB of address space");
    if (!opened)
        volume->device.handle = -1;
    if (!opened && volume->device.is_being_read && goes_on_awaiting_lock(volume))
        return;
    if (opened && volume->wants_format)
        log_line("disk %s is being formatted", volume->settings.path);
    volume->wants_format = false;
    volume->awaits_lock_since = 0;
    if (!opened) {
        report(volume, &trouble);
        return;
    }
    volume->transfer.buffer = sectors_allocate(TRANSFER_SECTORS * SECTOR_BYTES);
    set_state(volume, VOLUME_LOADING);
    load_begin(volume);
}

void volume_begin_closing(struct volume *volume) {
    appender_abort(volume);
    volume->retry_at = volume->awaits_lock_since = 0;
    set_state(volume, VOLUME_CLOSING);
}

void volume_destroy(struct volume *volume) {
    appender_destroy(volume);
    rows_close(&volume->rows);
    free(volume->transfer.buffer);
    if (volume->device.handle >= 0)
        volume->tier->driver->close(volume->tier->driver, volume->device.handle);
    volume->transfer.buffer = NULL;
    volume->device.handle = -1;
    volume->label = (struct label){0};
    volume->checkpoint = (struct checkpoint){0};
}

void volume_fail(struct volume *volume, const char *format, ...) {
    struct error trouble;
    va_list arguments;
    if (volume->state == VOLUME_CLOSING)
        return;
    va_start(arguments, format);
    vsnprintf(trouble.message, sizeof trouble.message, format, arguments);
    va_end(arguments);
    appender_abort(volume);
    report(volume, &trouble);
    set_state(volume, is_listed(volume) ? VOLUME_FAILED : VOLUME_CLOSING);
}

void volume_serve(struct volume *volume) {
    struct tier *tier = volume->tier;
    tier->loads += volume->state == VOLUME_LOADING;
    volume->trouble.message[0] = '\0';
    volume->recent_errors = 0;
    volume->up_to_date_ticket = ++tier->last_ticket;
    set_state(volume, VOLUME_SERVING);
    log_line("disk %s is in service, with %lu objects in %lu of %lu MiB", volume->settings.path,
             volume->rows.objects, volume->rows.bytes / MIB, volume->label.size / MIB);
}

void volume_submit(struct volume *volume, struct io *io) {
    io->volume = volume;
    io->since = volume->tier->now;
    list_append(&volume->ios, &io->link);
    volume->tier->driver->submit(volume->tier->driver, volume->device.handle, io);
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

/* A bad sector costs only its record, but a disk that cannot be written cannot be purged. */
static void note_error(struct volume *volume, enum io_kind kind, const char *cause) {
    static const char *const verbs[] = {"read", "write", "sync"};
    tick_t now = volume->tier->now;
    volume->counts.errors++;
    tier_stats(volume->tier)->disk_errors++;
    if (volume->recent_errors == 0 || now - volume->errors_since > ERRORS_WITHIN) {
        volume->errors_since = now;
        volume->recent_errors = 0;
    }
    if (kind != IO_READ || volume->state == VOLUME_LOADING)
        volume_fail(volume, "a %s failed: %s", verbs[kind], cause);
    else if (++volume->recent_errors >= ERRORS_MAX && volume->state == VOLUME_SERVING)
        volume_fail(volume, "%u reads failed within a minute, the last as: %s", ERRORS_MAX, cause);
}

void volume_complete(struct io *io, int result) {
    struct volume *volume = io->volume;
    struct tier *tier = volume->tier;
    struct stats *stats = tier_stats(tier);
    bool succeeded = result >= 0 && (size_t)result == io->len;
    list_remove(&io->link);
    if (succeeded && io->kind == IO_WRITE) {
        volume->counts.written_bytes += io->len;
        stats->disk_written_bytes += io->len;
        volume->write_credit -= (double)io->len;
    }
    if (!succeeded)
        note_error(volume, io->kind,
                   result < 0            ? strerror(-result)
                   : io->kind == IO_READ ? "it ends too soon"
                                         : "it is full, or has shrunk");
    else if (io->kind == IO_READ && volume->state == VOLUME_SERVING &&
             tier->now - io->since > tier->settings->timeouts.disk)
        note_error(volume, io->kind, "it took longer than timeouts.disk");
    io->done(io, succeeded);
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
        ledger_tell_annexed(&volume->tier->keeper->ledger, holding, present);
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

uint64_t volume_daily_writes(const struct volume *volume) {
    return volume->settings.daily_writes != 0
               ? volume->settings.daily_writes
               : max_of(USUAL_WRITES_PER_DAY * volume->label.size, USUAL_DAILY_WRITES_MIN);
}

/* The budget is a bucket that holds a day's writes, and starts full. */
static void add_credit(struct volume *volume) {
    double daily = (double)volume_daily_writes(volume);
    tick_t span = volume->credited_at != 0 ? volume->tier->now - volume->credited_at : DAY;
    double credit = volume->write_credit + daily * (double)span / DAY;
    volume->write_credit = credit < daily ? credit : daily;
    volume->credited_at = volume->tier->now;
}

static void watch_for_hang(struct volume *volume) {
    const struct io *oldest = LIST_HEAD_ITEM(&volume->ios, struct io, link);
    tick_t limit = HUNG_AFTER * volume->tier->settings->timeouts.disk;
    if (oldest != NULL && volume->tier->now - oldest->since > limit)
        volume_fail(volume, "it is too slow: it has not answered for %g s", (double)limit / SECOND);
}

/* Writes to a file that has been deleted or cut short would still succeed. */
static void watch_for_loss(struct volume *volume) {
    struct tier *tier = volume->tier;
    if (tier->now - volume->looked_at < LOOK_EVERY)
        return;
    volume->looked_at = tier->now;
    if (tier->driver->size_of(tier->driver, volume->device.handle) >= volume->label.size)
        return;
    volume_fail(volume, "it has been deleted, or cut short");
    volume_begin_closing(volume);
    volume->retry_at = tier->now + RETRY_AFTER;
}

void volume_note_damage(struct volume *volume, const char *what) {
    volume->counts.damaged++;
    tier_stats(volume->tier)->disk_damaged++;
    if (volume->damage_told_at != 0 && volume->tier->now - volume->damage_told_at < ERRORS_WITHIN)
        return;
    volume->damage_told_at = volume->tier->now;
    log_line("disk %s has %s; `umbelctl disk` counts any more within a minute",
             volume->settings.path, what);
}

static void go_on_closing(struct volume *volume) {
    struct rows *rows = &volume->rows;
    /* A checkpoint that is under way must not see them go. */
    for (unsigned i = 0;
         i < ROWS_SHED_PER_TICK && rows->first < rows->end && volume->checkpoint.stage == 0; i++)
        volume_shed(volume);
    if (rows->first < rows->end || !list_empty(&volume->ios))
        return;
    if (rows->directory != NULL)
        directory_clear(rows->directory);
    volume_destroy(volume);
    set_state(volume, volume->configured ? VOLUME_CLOSED : VOLUME_VACANT);
    if (!volume->configured)
        log_line("disk %s has been removed", volume->settings.path);
}

bool volume_is_at_rest(const struct volume *volume) {
    return appender_is_idle(volume) && volume->checkpoint.stage == 0 && !checkpoint_is_owed(volume);
}

void volume_tick(struct volume *volume) {
    bool may_retry = volume->tier->now >= volume->retry_at && list_empty(&volume->ios);
    if (!volume->configured && volume->state != VOLUME_CLOSING &&
        (volume->state != VOLUME_SERVING || volume_is_at_rest(volume)))
        volume_begin_closing(volume);
    switch (volume->state) {
    case VOLUME_CLOSED:
        if (may_retry && (!volume->tier->stopping || volume->awaits_lock_since != 0))
            volume_open(volume);
        break;
    case VOLUME_SERVING:
        add_credit(volume);
        appender_tick(volume);
        checkpoint_tick(volume);
        watch_for_hang(volume);
        watch_for_loss(volume);
        break;
    case VOLUME_LOADING:
        watch_for_hang(volume);
        break;
    case VOLUME_FAILED:
        if (may_retry) {
            volume->checkpoint.label_owed = true;
            checkpoint_begin(volume);
        }
        break;
    default:
        go_on_closing(volume);
    }
}
