/* What memory lacks and a disk may have. The transaction waits for it, and then looks in memory
 * again. Whatever does not come in time is a miss. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_await_disk, on_await_restored;

/* Each that returns true has set `*step`, and the transaction comes back to its state. */
bool promote_object(struct transaction *transaction, enum step *step);

/* For one that is being restored, and can be validated only when it is whole. */
bool await_whole_body(struct transaction *transaction, const struct object *object,
                      enum step *step);

/* These two are for where the reader is, in a sparse object. */
bool promote_slice(struct transaction *transaction, enum step *step);
void read_ahead_from_disk(struct transaction *transaction);

/* Must be called before the transaction is freed. */
void leave_disks(struct transaction *transaction);
