/* What peers ask of us: the digest, manifests, and objects that are stored. */
#pragma once

#include "dataplane/proxy/steps.h"

bool asks_for_digest(const struct request *request);
enum step deliver_digest(struct request *request);

bool is_from_courier(const struct request *request);
enum step serve_courier(struct request *request);

bool is_relayed_for_child(const struct request *request);

/* False if the client may not ask this. */
bool admit_peers_request(struct request *request);
void put_fields_for_peer(struct builder *out, struct request *request);
