/* The file `purges` in state_dir, which keeps the sites' tombstones for the next umbeld. A job
 * writes it. docs/disk-format.md has the format. Thread: the control plane's. */
#pragma once

#include "cache/store/tombstones.h"

struct journal;

/* Adds what the file has to the arena's tombstones, and so blocks. If it is damaged, all that sites
 * have stored is purged, as anything may have been. NULL if a later release wrote it. */
struct journal *journal_open(const struct arena *arena, const char *state_dir, struct error *error);

/* For an arena that has had the file's tombstones already. It reads nothing. */
struct journal *journal_resume(const struct arena *arena, const char *state_dir);

/* Waits for up to two seconds for what has been added to be written. */
void journal_close(struct journal *journal);

/* Of one that is in the arena already. Returns how many have been added in all. */
uint64_t journal_add(struct journal *journal, const struct tombstone *tombstone, uint64_t serial);

/* How many of those would outlast a power cut. Asking is what starts each write, so ask at every
 * tick. */
uint64_t journal_synced(struct journal *journal);

/* False, with the cause, while it cannot be written. It is tried again every second. */
bool journal_is_well(struct journal *journal, struct error *why);
