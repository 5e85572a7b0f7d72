/* Appending records to the log, one write for each batch. Whole pages are written straight from
 * the arena, and the rest is copied and packed between them.
 *
 * The appender sheds the oldest records well ahead of the head, and reuses their space only after a
 * checkpoint has recorded that. So no label ever lists a record that may have been overwritten. */
#pragma once

#include "control/disk/volume.h"

void appender_init(struct volume *volume);
void appender_destroy(struct volume *volume);
void appender_tick(struct volume *volume);

/* False if the record must wait. After true, the caller must call appender_add(). */
bool appender_has_room(struct volume *volume, const struct record *record);

/* Adds the record to the batch and the directory. Pins the record if it does not copy it all. */
void appender_add(struct volume *volume, const struct image *image, const struct record *record);

/* Discards the open batch, which has not been submitted. */
void appender_abort(struct volume *volume);
bool appender_is_idle(const struct volume *volume);

/* Whether the log or the directory will soon be full unless a checkpoint frees space. */
bool appender_needs_checkpoint(const struct volume *volume);

/* Whether the oldest records are being shed for new ones, or soon will be. */
bool appender_is_nearly_full(const struct volume *volume);

/* Whether the disk is nearly full, and the row is in the quarter that will be overwritten next. */
bool row_is_old(const struct volume *volume, const struct row *row);
