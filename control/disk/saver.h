/* Deciding what goes to the disks, and when. The saver queues an admitted record as it arrives, and
 * protects it from eviction until it is in a batch. It also drops from the disks what memory has
 * replaced or removed.
 *
 * Each disk has a queue of its own, and a share of the memory that may be held for writing. A disk
 * that lags protects nothing, or it would push out of memory what clients are using.
 *
 * A slow sweep of memory queues three more kinds: records that did not fit in the queue, records
 * that have since been used enough, and records in use whose copy will soon be overwritten.
 *
 * Writing a record again ages all the others, so hits alone could keep a ring turning. On a disk
 * that is nearly full, new records therefore earn the credit that rewrites spend. */
#pragma once

#include "cache/disk/directory.h"
#include "control/replacement/inventory.h"

struct tier;

struct saver {
    struct watcher watcher;
    struct tier *tier;
    struct save {
        uint8_t state : 2;
        uint8_t was_saved : 1;
        uint8_t disk : 5; /* whose queue it is in */
        uint8_t uses;     /* the item's use count when it was saved */
    } * saves;            /* indexed like the inventory's entries */
    struct save_queue {
        uint32_t *entries; /* NULL until it is first used */
        uint64_t first, end, bytes;
        uint64_t body_id, next_slice; /* progress through the first queued object */
        bool may_rewrite; /* decided once for that object, as part of a body is of no use */
    } queues[DISKS_MAX];
    uint64_t queued_bytes;
    size_t turn;     /* the queue that was last served */
    uint16_t *names; /* tags of recent records that were not admitted at once */
    uint64_t cursor, owed;
    tick_t swept_at;
    struct review {
        tick_t at;
        uint64_t written_bytes, loads;
        disk_set serving;
    } reviewed; /* the state when a sweep last reviewed the copies on disk */
    /* Whether this sweep reviews the copies, and whether a disk has come or gone since the last. */
    bool reviewing, disks_changed;
    bool has_swept; /* a full sweep has ended since the stop began */
};

/* It does nothing until the first disk is configured. */
void saver_tick(struct tier *tier);
/* Whether all that has been admitted is in a batch. */
bool saver_is_idle(const struct saver *saver);
void saver_begin_stopping(struct saver *saver);
bool saver_has_finished(const struct saver *saver);
void saver_destroy(struct saver *saver);
