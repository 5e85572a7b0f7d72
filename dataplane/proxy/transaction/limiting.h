/* What the operator's limits do to a client's request: its rate, and the bandwidth, DSCP and
 * congestion control of its response. Other caches are not held to the limits on clients. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* Who asks, and of what. */
struct asker {
    struct transport transport;
    const struct site *site; /* or NULL */
    bool is_peer;
};

static inline struct asker asker_of(const struct transaction *transaction) {
    return (struct asker){transaction->transport, transaction->request->site,
                          transaction->rights.is_peer};
}

/* A request that comes through the pool has been limited where it entered. */
static inline bool is_limited_client(const struct transaction *transaction) {
    return unlikely(transaction->all->limiting.is_on) && transport_exists(transaction->transport) &&
           transaction->request->pool_role == AS_CLIENTS_OWN;
}

void limiting_reconfigure(struct limiting *limiting, const struct settings *settings);

/* The other two need be called only while `limiting.is_on`. */

/* Counts one request. Returns a 429 if that is one too many. */
struct refusal limit_rate(struct transactions *all, struct asker asker);

/* Call before the response is written. */
void shape_response(struct transactions *all, struct asker asker, bool is_hit);
