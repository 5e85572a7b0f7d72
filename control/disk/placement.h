/* Which disks have a key, which disk gets a new record, and each disk's share of the index. */
#pragma once

#include "control/disk/registry.h"
#include "control/disk/volume.h"

/* An upper bound on the rows with one key: a crash can leave every variant on every disk. */
#define ROW_REFS_MAX ((size_t)DISKS_MAX * VARIANTS_MAX)

/* Finds the key's rows on the disks that are serving or failed. Returns how many. */
size_t tier_find(struct tier *tier, const struct key *key, struct row_ref refs[ROW_REFS_MAX]);

/* Picks a serving disk by hashing `name`, weighted by size. NULL if no disk is serving. */
struct volume *tier_place(struct tier *tier, uint64_t name);

/* How many rows fit in the volume's share of cache.disk_index. */
uint64_t tier_row_share(const struct tier *tier, const struct volume *volume);

/* Whether the registry still trusts this disk, but no volume has its directory loaded. */
bool tier_is_missing(const struct tier *tier, const struct registry_entry *disk);
