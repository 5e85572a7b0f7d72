/* Answering a hit with no transaction: a fresh, complete object of under a page, one range of it,
 * or a 304. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* False if it takes a transaction, and then nothing has been done. */
bool answer_quickly(struct transactions *all, const struct burst_entry *offer,
                    const struct search *search);
