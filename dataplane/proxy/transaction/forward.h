/* Starting a fetch, and acting on its result. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_await_fetch;

/* For a request that the store cannot answer. `reason` is Cache-Status's, and is a constant. */
enum step forward(struct transaction *transaction, struct fetch_spec spec, const char *reason);

/* Gives the fetch the reader and the claim, and fills in what `spec` says of the transaction. */
enum step start_fetch(struct transaction *transaction, struct fetch_spec spec);

/* Whether the reader has a fresh copy from another cache, which is to be served only if the origin
 * does not contradict it. */
bool is_verifying_copy(const struct transaction *transaction);
