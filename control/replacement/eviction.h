/* Taking records out of the store: the policies' victims, unless they are being sent or filled, and
 * slices that no object has. Each call does bounded work. */
#pragma once

#include "control/replacement/ledger.h"

/* False if the victim had to be set aside, or none was found yet. */
bool evict_victim(struct ledger *ledger, struct partition *partition, uint64_t slices_ahead);

/* Returns how many went. */
unsigned evict_orphans(struct ledger *ledger);

/* Looks again at some of what was set aside or is loose. Call it once after reading the lanes'
 * events, and only if none have been lost. */
void review_waiting(struct ledger *ledger, uint64_t slices_ahead);
