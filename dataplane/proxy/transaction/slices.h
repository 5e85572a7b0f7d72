/* Asking for whole slices, in place of the bytes that a client wants. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* Rounds the client's first range out to whole slices, if those might be stored. */
void widen_range(const struct transaction *transaction, struct fetch_spec *spec);

/* The first byte of the planned parts that the reader's sparse object lacks, or TO_THE_END. A
 * slice whose fill has gone quiet counts as lacking. */
uint64_t first_absent(const struct transaction *transaction);

/* For slices from that byte on. Waits if another fetch is asking for them. */
enum step fetch_slices(struct transaction *transaction, uint64_t offset);
