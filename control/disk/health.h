/* Putting a volume into service, and taking it out when it fails, hangs or disappears. */
#pragma once

#include "control/disk/volume.h"

/* Also tells the workers. */
void volume_set_state(struct volume *volume, enum volume_state state);

/* Records why the volume is out of service, logs it if it is new, and schedules a retry. */
void volume_report_trouble(struct volume *volume, const struct error *trouble);

void volume_serve(struct volume *volume);
void volume_fail(struct volume *volume, const char *format, ...) PRINTF_LIKE(2);

/* Once closed, the volume opens again at once if it is still configured. */
void volume_begin_closing(struct volume *volume);

/* Counts a reaped I/O, fails the volume if the result calls for it, and calls `io->done`. */
void volume_complete(struct io *io);

/* Whether it takes over half of timeouts.disk to answer, though it may still be in service. */
bool volume_lags(const struct volume *volume);

void volume_note_damage(struct volume *volume, const char *what);
void volume_watch_for_hang(struct volume *volume);
void volume_watch_for_loss(struct volume *volume);
