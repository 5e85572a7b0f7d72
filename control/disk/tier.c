#include "control/disk/tier.h"

#include "control/disk/check.h"
#include "control/disk/health.h"
#include "control/disk/lifecycle.h"
#include "control/disk/promoter.h"
#include "control/disk/publish.h"
#include "control/disk/purger.h"
#include "control/disk/registry.h"
#include "control/disk/retrieval.h"
#include "control/disk/rows.h"
#include "control/disk/saver.h"
#include "control/disk/scan.h"
#include "control/disk/volume.h"

#define OWN_STALL (500 * MILLISECOND)
#define CURSOR_ROW_BITS 58

static void update_registry(struct tier *tier) {
    VOLUME_EACH(volume, tier)
        if (volume->state == VOLUME_SERVING &&
            volume->checkpoint.settled >= volume->up_to_date_ticket)
            registry_set(&tier->registry, volume->label.id, false);
    registry_tick(&tier->registry, tier->now);
}

/* Clears `purges_lost` only after the saved registry marks every disk as lapsed. No disk is opened
 * meanwhile. */
static void empty_all_disks(struct tier *tier) {
    for (uint32_t i = 0; i < tier->registry.disks.count; i++)
        registry_set(&tier->registry, tier->registry.disks.each[i].id, true);
    VOLUME_EACH(volume, tier)
        if (volume->state != VOLUME_CLOSED && volume->state != VOLUME_CLOSING) {
            log_line("disk %s is emptied, as invalidations have been lost", volume->settings.path);
            if (volume->label.id != 0)
                registry_set(&tier->registry, volume->label.id, true);
            volume_begin_closing(volume);
        }
    if (registry_is_saved(&tier->registry))
        store_release(&tier_shared(tier)->purges_lost, false);
}

/* The cursor packs a disk's index and a row's number. */
static bool step_through_rows(struct disk_only *disk_only, uint64_t *cursor,
                              struct holding *holding) {
    const struct tier *tier = CONTAINER_OF(disk_only, struct tier, disk_only);
    uint64_t number = *cursor & ((UINT64_C(1) << CURSOR_ROW_BITS) - 1);
    for (uint64_t disk = *cursor >> CURSOR_ROW_BITS; disk < DISKS_MAX; disk++, number = 0) {
        const struct volume *volume = &tier->volumes[disk];
        number = max_of(number, volume->rows.first);
        if (number < volume->rows.end) {
            *holding = volume_holding(volume, number);
            *cursor = disk << CURSOR_ROW_BITS | (number + 1);
            return true;
        }
    }
    return false;
}

static void publish_gauges(struct tier *tier) {
    uint64_t objects = 0, bytes = 0;
    tier->disk_only.extent = 0;
    VOLUME_EACH(volume, tier) {
        tier->disk_only.extent += volume->rows.end - volume->rows.first;
        objects += volume->state == VOLUME_SERVING ? volume->rows.objects : 0;
        bytes += volume->state == VOLUME_SERVING ? volume->rows.bytes : 0;
    }
    tier_stats(tier)->disk_objects = objects;
    tier_stats(tier)->disk_bytes = bytes;
}

struct volume *tier_volume_at(struct tier *tier, struct text path) {
    VOLUME_EACH(volume, tier)
        if (volume->configured && text_equal(text_of(volume->settings.path), path))
            return volume;
    return NULL;
}

static bool is_leaving(const struct tier *tier, const char *path) {
    VOLUME_EACH(volume, tier)
        if (!volume->configured && strcmp(volume->settings.path, path) == 0)
            return true;
    return false;
}

/* A disk waits for a later tick if no volume is vacant, or if its old volume is still closing. */
static void add_volumes(struct tier *tier) {
    const struct settings *settings = tier->settings;
    size_t vacant = 0;
    tier->has_all = true;
    for (const struct disk_settings *disk = settings->disk.each;
         disk < settings->disk.each + settings->disk.count; disk++) {
        if (tier_volume_at(tier, text_of(disk->path)) != NULL)
            continue;
        while (vacant < DISKS_MAX && tier->volumes[vacant].state != VOLUME_VACANT)
            vacant++;
        if (vacant == DISKS_MAX || is_leaving(tier, disk->path)) {
            tier->has_all = false;
            continue;
        }
        volume_init(&tier->volumes[vacant], tier, disk);
    }
}

void tier_configure(struct tier *tier, bool retry) {
    const struct settings *settings = tier->settings;
    VOLUME_EACH(volume, tier) {
        const struct disk_settings *disk = settings->disk.each;
        while (disk < settings->disk.each + settings->disk.count &&
               strcmp(disk->path, volume->settings.path) != 0)
            disk++;
        volume->configured &= disk < settings->disk.each + settings->disk.count;
        if (volume->configured)
            volume->settings = *disk;
        if (retry)
            volume->retry_at = min_of(volume->retry_at, tier->now);
    }
    add_volumes(tier);
    tier_publish(tier);
    saver_tick(tier);
}

void tier_format(struct tier *tier, struct volume *volume) {
    if (volume->label.id != 0)
        registry_set(&tier->registry, volume->label.id, true);
    volume->wants_format = true;
    volume->trouble.message[0] = '\0';
    volume_begin_closing(volume);
}

void tier_init(struct tier *tier, struct reclaimer *reclaimer, struct driver *driver,
               const struct settings *settings, tick_t now) {
    tier->reclaimer = reclaimer;
    tier->driver = driver;
    tier->settings = settings;
    tier->now = tier->started_at = now;
    tier->loads = 1;
    tier->disk_only.step = step_through_rows;
    reclaimer->inventory.disk_only = &tier->disk_only;
    retrievals_init(&tier->retrievals);
    promoter_init(&tier->promoter, &reclaimer->inventory);
    registry_init(&tier->registry, settings->state_dir, driver->runner);

    struct disk_shared *shared = tier_shared(tier);
    store_release(&shared->knowledge, DISKS_UNKNOWN);
    store_release(&shared->loading, settings->disk.count > 0);
    store_release(&shared->serving, 0);
    store_release(&shared->listed, 0);
    for (size_t i = 0; i < shared->directory_count; i++)
        directory_clear(&shared->directories[i]);
    tier_configure(tier, false);
    tier_publish(tier);
}

void tier_destroy(struct tier *tier) {
    saver_destroy(&tier->saver);
    promoter_destroy(&tier->promoter);
    scan_destroy(&tier->check.scan);
    scan_destroy(&tier->purger.prefix.scan);
    VOLUME_EACH(volume, tier)
        volume_destroy(volume);
    tier->reclaimer->inventory.disk_only = NULL;
}

/* Writes and paced checks are not urgent, because each finished I/O triggers a tick anyway. */
static bool has_urgent_work(const struct tier *tier) {
    return tier->promoter.pending_count > 0 || !list_empty(&tier->promoter.streams) ||
           !purger_is_idle(tier) || tier_shared(tier)->loading || tier->stopping ||
           !saver_is_idle(&tier->saver);
}

/* Purges between reaping reads and delivering them, so that nothing purged is restored. */
bool tier_tick(struct tier *tier, tick_t now) {
    struct io *io;
    bool any = false;
    /* Do not blame the disks for a stall of our own. */
    if (now - tier->now > OWN_STALL)
        VOLUME_EACH(volume, tier) {
            volume->call.since += now - tier->now;
            LIST_EACH(each, &volume->ios, struct io, link)
                each->since += now - tier->now;
        }
    tier->now = now;
    while ((io = tier->driver->reap(tier->driver)) != NULL)
        volume_complete(io);
    if (load_acquire(&tier_shared(tier)->purges_lost))
        empty_all_disks(tier);
    if (!tier->has_all)
        add_volumes(tier);
    purger_tick(tier);
    retrievals_deliver(tier);
    promoter_tick(tier);
    check_tick(&tier->check);
    retrievals_start(tier);
    saver_tick(tier);
    VOLUME_EACH(volume, tier) {
        volume->appender.flush_wanted |= tier->stopping && saver_has_finished(&tier->saver);
        volume_tick(volume);
        any |= volume->state != VOLUME_CLOSED || is_about_to_serve(volume);
    }
    tier->driver->flush(tier->driver);
    update_registry(tier);
    tier_publish(tier);
    publish_gauges(tier);
    return any && has_urgent_work(tier);
}

void tier_begin_stopping(struct tier *tier) {
    tier->stopping = true;
    saver_begin_stopping(&tier->saver);
}

bool tier_has_stopped(const struct tier *tier) {
    VOLUME_EACH(volume, tier)
        if (is_about_to_serve(volume) ||
            (volume->state == VOLUME_SERVING &&
             !(saver_has_finished(&tier->saver) && volume_is_at_rest(volume))))
            return false;
    return purger_is_idle(tier) &&
           (registry_is_saved(&tier->registry) || tier->registry.is_failing);
}
