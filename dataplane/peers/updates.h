/* Digest updates, carried by the requests and responses that peers exchange anyway. */
#pragma once

#include "dataplane/peers/peers.h"

/* In a request to the peer. Nothing unless its digest is one that can be updated. */
void put_update_request(struct builder *out, const struct cache_peer *peer);

/* Adds to the response head in `out`, if the request asked and the body is large enough. */
void put_update(struct builder *out, struct peers *peers, const struct fields *request);

/* Passes what the peer's response has to the control plane. */
void take_update(const struct cache_peer *peer, const struct fields *response);
