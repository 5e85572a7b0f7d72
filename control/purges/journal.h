/* The file `purges` in state_dir, which keeps the sites' tombstones for the next umbeld. A thread
 * of its own writes it. docs/disk-format.md has the format. Thread: the control plane's. */
#pragma once

#include "cache/store/tombstones.h"

struct journal;

/* Adds what the file has to the arena's tombstones. If it is damaged, all that sites have stored is
 * purged, as anything may have been. NULL if a later release wrote it. */
struct journal *journal_open(const struct arena *arena, const char *state_dir, struct error *error);
void journal_close(struct journal *journal);

/* Of one that is in the arena already. Returns how many have been added in all. */
uint64_t journal_add(struct journal *journal, const struct tombstone *tombstone, uint64_t serial);

/* How many of those would outlast a power cut. */
uint64_t journal_synced(struct journal *journal);

/* False, with the cause, while it cannot be written. It is tried again every second or two. */
bool journal_is_well(struct journal *journal, struct error *why);
