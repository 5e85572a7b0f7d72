/* The life of a transaction. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* What the burst has found out about a request. */
struct head_start {
    struct key key;
    uint64_t route_hint;
};

/* Opens the request's stream, and runs as far as it can. `known` may be NULL. */
void transaction_begin(struct transactions *all, struct session *session,
                       const struct http_request *http, const struct head_start *known);

/* With no client, and not yet run. NULL if there are too many. */
struct transaction *transaction_create(struct transactions *all, const struct http_request *http,
                                       const struct listener *listener, struct tenant *client);

/* Frees it, after logging it and finishing its stream. */
enum step transaction_end(struct transaction *transaction, enum stream_ending ending);

static inline enum step complete(struct transaction *transaction) {
    return transaction_end(transaction, STREAM_COMPLETE);
}
