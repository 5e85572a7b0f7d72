#include "control/disk/lifecycle.h"

#include "control/disk/appender.h"
#include "control/disk/checkpoint.h"
#include "control/disk/health.h"
#include "control/disk/loader.h"
#include "control/disk/rows.h"
#include "control/disk/tier_state.h"
#include "control/disk/volume.h"

#include <stdlib.h>

#define UDEV_WAIT_MAX (10 * SECOND)
#define UDEV_RETRY_AFTER (20 * MILLISECOND)
#define ROWS_SHED_PER_TICK 65536

void volume_init(struct volume *volume, struct tier *tier, const struct disk_settings *settings) {
    *volume = (struct volume){.tier = tier,
                              .settings = *settings,
                              .state = VOLUME_CLOSED,
                              .configured = true,
                              .is_expected = true,
                              .device.handle = -1};
    list_init(&volume->ios);
    appender_init(volume);
}

/* At boot. Any later a missing device is more likely dead, and the wait would hold up the others.
 */
static bool may_be_named_yet(const struct volume *volume) {
    const struct tier *tier = volume->tier;
    return volume->call.device.is_unnamed && volume->is_expected && !tier->stopping &&
           tier->now - tier->started_at < UDEV_WAIT_MAX &&
           load_relaxed(&tier_arena(tier)->shared->control.restarts) == 0;
}

static bool goes_on_awaiting_udev(struct volume *volume) {
    tick_t now = volume->tier->now;
    if (!volume->call.device.is_being_read && !may_be_named_yet(volume))
        return false;
    if (volume->awaits_udev_since == 0 && volume->call.device.is_unnamed)
        log_line("disk %s is not there yet, and is awaited", volume->settings.path);
    if (volume->awaits_udev_since == 0)
        volume->awaits_udev_since = now;
    volume->retry_at = now + UDEV_RETRY_AFTER;
    return now - volume->awaits_udev_since < UDEV_WAIT_MAX;
}

static void open_device(struct job *job) {
    struct device_call *call = device_call_of(job);
    call->succeeded = call->driver->open(call->driver, &call->settings, call->claims, &call->device,
                                         &call->error);
}

static void on_opened(struct volume *volume) {
    const struct device_call *call = &volume->call;
    if (call->succeeded)
        volume->device = call->device;
    if (volume->state == VOLUME_CLOSING || (!call->succeeded && goes_on_awaiting_udev(volume)))
        return;
    if (call->succeeded && volume->wants_format)
        log_line("disk %s is being formatted", volume->settings.path);
    volume->wants_format = volume->is_expected = false;
    volume->awaits_udev_since = 0;
    if (!call->succeeded) {
        volume_report_trouble(volume, &call->error);
        return;
    }
    volume->transfer.buffer = sectors_allocate(TRANSFER_SECTORS * SECTOR_BYTES);
    volume_set_state(volume, VOLUME_LOADING);
    load_begin(volume);
}

static bool has_directory(const struct volume *volume, struct error *error) {
    return volume - volume->tier->volumes < tier_shared(volume->tier)->directory_count ||
           fail(error, "ulimit -v or -f leaves no room for its directory, which takes 22 GiB of "
                       "address space");
}

static void begin_opening(struct volume *volume) {
    struct driver *driver = volume->tier->driver;
    struct error trouble;
    if (has_directory(volume, &trouble) &&
        driver->start(driver, volume->tier->settings->disk.count, &trouble))
        volume_call(volume, open_device, on_opened);
    else
        volume_report_trouble(volume, &trouble);
}

static void close_device(struct job *job) {
    struct device_call *call = device_call_of(job);
    call->driver->close(call->driver, call->device.handle);
}

static void on_closed(struct volume *volume) {
    volume->device.handle = -1;
}

void volume_destroy(struct volume *volume) {
    appender_destroy(volume);
    rows_close(&volume->rows);
    free(volume->transfer.buffer);
    if (volume->device.handle >= 0)
        volume->tier->driver->close(volume->tier->driver, volume->device.handle);
    volume->transfer.buffer = NULL;
    volume->device = (struct device){.handle = -1};
    volume->label = (struct label){0};
    volume->checkpoint = (struct checkpoint){0};
}

/* The write budget is a token bucket that holds a day's writes and starts full. */
static void add_credit(struct volume *volume) {
    double daily = (double)volume_daily_writes(volume);
    tick_t span = volume->credited_at != 0 ? volume->tier->now - volume->credited_at : DAY;
    double credit = volume->write_credit + daily * (double)span / DAY;
    volume->write_credit = credit < daily ? credit : daily;
    volume->credited_at = volume->tier->now;
}

static void go_on_closing(struct volume *volume) {
    struct rows *rows = &volume->rows;
    /* Waits for a running checkpoint, which would otherwise write the shed rows as void. */
    for (unsigned i = 0;
         i < ROWS_SHED_PER_TICK && rows->first < rows->end && volume->checkpoint.stage == 0; i++)
        volume_shed(volume);
    if (rows->first < rows->end || volume_is_waiting(volume))
        return;
    if (volume->device.handle >= 0) {
        volume_call(volume, close_device, on_closed);
        return;
    }
    if (rows->directory != NULL)
        directory_clear(rows->directory);
    volume_destroy(volume);
    volume->is_expected = volume->configured && volume->wants_format;
    volume_set_state(volume, volume->configured ? VOLUME_CLOSED : VOLUME_VACANT);
    if (!volume->configured)
        log_line("disk %s has been removed", volume->settings.path);
}

bool volume_is_at_rest(const struct volume *volume) {
    return appender_is_idle(volume) && volume->checkpoint.stage == 0 && !checkpoint_is_owed(volume);
}

/* The registry says whether what a disk holds may be believed. */
static bool may_open(const struct volume *volume) {
    const struct tier *tier = volume->tier;
    return tier->registry.is_loaded && !load_acquire(&tier_shared(tier)->purges_lost) &&
           (!tier->stopping || volume->is_expected);
}

void volume_tick(struct volume *volume) {
    if (job_collect(&volume->call.job))
        volume->call.done(volume);
    bool may_retry = volume->tier->now >= volume->retry_at && !volume_is_waiting(volume);
    if (!volume->configured && volume->state != VOLUME_CLOSING &&
        (volume->state != VOLUME_SERVING || volume_is_at_rest(volume)))
        volume_begin_closing(volume);
    switch (volume->state) {
    case VOLUME_CLOSED:
        if (may_retry && may_open(volume))
            begin_opening(volume);
        volume_watch_for_hang(volume);
        break;
    case VOLUME_SERVING:
        add_credit(volume);
        appender_tick(volume);
        checkpoint_tick(volume);
        volume_watch_for_hang(volume);
        volume_watch_for_loss(volume);
        break;
    case VOLUME_LOADING:
        volume_watch_for_hang(volume);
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
