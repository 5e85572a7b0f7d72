/* Sending a stored response, which may still be filling. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_deliver;

/* Each answers from the open reader, whose object is fit for that. */
enum step deliver_stored(struct transaction *transaction, enum cache_result result,
                         const char *details);
enum step deliver_stale(struct transaction *transaction, const char *details);
enum step deliver_brought(struct transaction *transaction);

/* Likewise, but with the head that is in `out`. */
enum step begin_delivery(struct transaction *transaction, struct builder *out, bool has_length,
                         uint32_t age, const char *details);
