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

/* Whether what is confidential must be kept from it. A cache may also come to a site's TLS
 * listener, and is then a client like any other. */
static inline bool must_withhold(const struct transaction *transaction) {
    const struct request *request = transaction->request;
    enum url_scheme scheme = request->http.url.scheme;
    if (transaction->rights.is_proved && is_from_another_cache(transaction))
        return request->site == NULL || !is_confidential(request->site, scheme);
    return is_from_another_cache(transaction) &&
           (scheme == SCHEME_HTTP || transaction->response.echoes_namespace);
}

#define NOT_SHARED "a site's HTTPS objects go only to nodes that have it, and prove their identity"

bool is_from_overlay(const struct transaction *transaction);
enum step serve_overlay(struct transaction *transaction);

/* Whether a child of our community wants us to fetch it, which we do without storing it. */
bool is_relayed_for_child(const struct transaction *transaction);

/* False if the peer may not ask this. */
bool admit_peers_request(struct transaction *transaction);
