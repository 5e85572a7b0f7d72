/* What memory lacks and a disk may have. The request waits for it, and then looks in memory again.
 * Whatever does not come in time is a miss. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_await_disk, on_await_restored;

/* Each that returns true has set `*step`, and the request comes back to its state. */
bool recall_object(struct request *request, enum step *step);

/* For one that is being restored, and can be validated only when it is whole. */
bool await_whole_body(struct request *request, const struct object *object, enum step *step);

/* These two are for where the reader is, in a sparse object. */
bool recall_slice(struct request *request, enum step *step);
void read_ahead_from_disk(struct request *request);

/* Must be called before the request is freed. */
void leave_disks(struct request *request);
