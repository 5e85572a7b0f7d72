/* What is said to a peer besides the client's request, and whether its answer will do. */
#pragma once

#include "dataplane/proxy/steps.h"

void put_peer_fields(struct builder *out, struct request *request);

/* Whether the peer's final head is to be acted on. If not, `*step` has seen to the request. */
bool accept_peers_answer(struct request *request, enum step *step);

/* Once the answer is found to be good; or if not, in place of relaying it. */
void count_peer_hit(struct request *request);
enum step pass_over_sibling(struct request *request);
