#include "control/disk/health.h"

#include "control/disk/appender.h"
#include "control/disk/publish.h"
#include "control/disk/tier_state.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

#define RETRY_AFTER (30 * SECOND)
#define LOOK_EVERY SECOND
#define ERRORS_MAX 8
#define ERRORS_WITHIN (60 * SECOND)
/* A disk has hung when one I/O takes this many times timeouts.disk. */
#define HUNG_AFTER 5

void volume_set_state(struct volume *volume, enum volume_state state) {
    volume->state = state;
    tier_publish(volume->tier);
}

void volume_report_trouble(struct volume *volume, const struct error *trouble) {
    if (strcmp(trouble->message, volume->trouble.message) != 0) {
        log_line("disk %s is out of service: %s", volume->settings.path, trouble->message);
        tier_stats(volume->tier)->disk_failures++;
    }
    volume->trouble = *trouble;
    volume->is_expected = false;
    volume->retry_at = volume->tier->now + RETRY_AFTER;
}

void volume_begin_closing(struct volume *volume) {
    appender_abort(volume);
    volume->retry_at = volume->awaits_udev_since = 0;
    volume->is_expected = false;
    volume_set_state(volume, VOLUME_CLOSING);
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
    volume_report_trouble(volume, &trouble);
    if (volume->state != VOLUME_CLOSED)
        volume_set_state(volume, is_listed(volume) ? VOLUME_FAILED : VOLUME_CLOSING);
}

void volume_serve(struct volume *volume) {
    struct tier *tier = volume->tier;
    tier->loads += volume->state == VOLUME_LOADING;
    volume->trouble.message[0] = '\0';
    volume->recent_errors = 0;
    volume->up_to_date_ticket = ++tier->last_ticket;
    volume_set_state(volume, VOLUME_SERVING);
    log_line("disk %s is in service, with %lu objects in %lu of %lu MiB", volume->settings.path,
             volume->rows.objects, volume->rows.bytes / MIB, volume->label.size / MIB);
}

/* A few read errors are tolerated, as each loses only one record. One write error fails the disk,
 * because we could no longer purge it. */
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

void volume_complete(struct io *io) {
    struct volume *volume = io->volume;
    struct tier *tier = volume->tier;
    struct stats *stats = tier_stats(tier);
    bool succeeded = io_has_succeeded(io);
    list_remove(&io->link);
    if (io->kind != IO_READ)
        volume->write_took = tier->now - io->since;
    if (succeeded && io->kind == IO_WRITE) {
        volume->counts.written_bytes += io->len;
        stats->disk_written_bytes += io->len;
        volume->write_credit -= (double)io->len;
    }
    if (!succeeded)
        note_error(volume, io->kind,
                   io->error != 0        ? strerror(io->error)
                   : io->kind == IO_READ ? "it ends too soon"
                                         : "it is full, or has shrunk");
    else if (io->kind == IO_READ && volume->state == VOLUME_SERVING &&
             tier->now - io->since > tier->settings->timeouts.disk)
        note_error(volume, io->kind, "it took longer than timeouts.disk");
    io->done(io, succeeded);
}

bool volume_lags(const struct volume *volume) {
    tick_t limit = volume->tier->settings->timeouts.disk / 2;
    return volume->write_took > limit || volume_wait_so_far(volume) > limit;
}

void volume_watch_for_hang(struct volume *volume) {
    tick_t limit = HUNG_AFTER * volume->tier->settings->timeouts.disk;
    if (volume_wait_so_far(volume) > limit)
        volume_fail(volume, "it is too slow: it has not answered for %g s", (double)limit / SECOND);
}

static void measure_device(struct job *job) {
    struct device_call *call = device_call_of(job);
    call->device.size = call->driver->size_of(call->driver, call->device.handle);
}

static void on_measured(struct volume *volume) {
    if (volume->state == VOLUME_CLOSING || volume->call.device.size >= volume->label.size)
        return;
    volume_fail(volume, "it has been deleted, or cut short");
    volume_begin_closing(volume);
    volume->retry_at = volume->tier->now + RETRY_AFTER;
}

/* Writes to a file that has been deleted or cut short would still succeed. */
void volume_watch_for_loss(struct volume *volume) {
    if (volume->tier->now - volume->looked_at < LOOK_EVERY || job_is_busy(&volume->call.job))
        return;
    volume->looked_at = volume->tier->now;
    volume_call(volume, measure_device, on_measured);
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
