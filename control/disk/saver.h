/* What goes to the disks, and when. A record that is admitted is queued as it arrives, and is not
 * evicted until it is in a batch. A slow sweep of memory finds those that the queue had no room
 * for, those that have since earned their place, and those in use whose copy is about to be written
 * over. It also drops from the disks what memory has replaced or removed. */
#pragma once

#include "cache/disk/directory.h"
#include "control/replacement/ledger.h"

struct tier;

struct saver {
    struct watcher watcher;
    struct tier *tier;
    struct save {
        uint8_t state;
        uint8_t uses; /* the item's, when it was written */
    } * saves;        /* by the ledger's entry */
    uint32_t *queue;
    uint64_t first, end, queued_bytes;
    uint64_t body_id, next_slice; /* how far the first in the queue has got */
    uint16_t *names;              /* that have been seen and passed over */
    uint64_t cursor, owed;
    tick_t swept_at;
    struct review {
        tick_t at;
        uint64_t written_bytes, loads;
        disk_set serving;
    } reviewed; /* as things were when a sweep last looked at the copies of what is saved */
    bool reviewing, disks_changed; /* this one does; and is the first since a disk came or went */
    bool has_swept;                /* all of memory, since the stop began */
};

/* It does nothing until the first disk is configured. */
void saver_tick(struct tier *tier);
void saver_begin_stopping(struct saver *saver);
bool saver_has_finished(const struct saver *saver);
void saver_destroy(struct saver *saver);
