/* Taking records out of the store: the policies' victims, unless they are being sent or filled, and
 * slices that no object has. Each call does bounded work. */
#pragma once

#include "control/replacement/inventory.h"

/* False if the victim had to be set aside, or none was found yet. */
bool evict_victim(struct inventory *inventory, struct partition *partition, uint64_t slices_ahead);

/* For when all that is stored is in use: slices that slow readers are holding, and that a disk has
 * too. Returns how many went. */
unsigned evict_idle_slices(struct inventory *inventory);

/* Returns how many went. */
unsigned evict_orphans(struct inventory *inventory);

/* Looks at up to `most` of the pool's replicas that are not hot, and returns how many it dropped.
 */
unsigned drop_cold_replicas(struct inventory *inventory, uint64_t slices_ahead, unsigned most);

/* Looks again at some of what was set aside or is loose. Call it once after reading the thread
 * areas' events, and only if none have been lost. */
void review_waiting(struct inventory *inventory, uint64_t slices_ahead);
