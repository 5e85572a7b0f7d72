/* What peers ask of us: the digest, the overlay's manifests, objects that are stored, and
 * those that we own. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

bool asks_for_digest(const struct transaction *transaction);
enum step deliver_digest(struct transaction *transaction);

static inline bool is_from_another_cache(const struct transaction *transaction) {
    return transaction->response.echoes_namespace ||
           (transaction->rights.is_peer && is_only_if_cached(transaction->request));
}

#define NOT_SHARED "what came by HTTPS is not shared with other caches"

bool is_from_overlay(const struct transaction *transaction);
enum step serve_overlay(struct transaction *transaction);

/* Whether a child of our community wants us to fetch it, which we do without storing it. */
bool is_relayed_for_child(const struct transaction *transaction);

/* False if the peer may not ask this. */
bool admit_peers_request(struct transaction *transaction);
