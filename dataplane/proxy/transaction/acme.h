/* ACME's HTTP-01 challenges (RFC 8555, 8.3). The answer follows from the token and the operator's
 * account, so every node behind an address can give it, and none keeps any state. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

bool is_acme_challenge(const struct request *request);
enum step answer_acme_challenge(struct transaction *transaction);
