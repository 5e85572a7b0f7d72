/* Deciding whether a request is served at all, and in which way. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* The first step of a client's transaction. */
enum step admit(struct transaction *transaction);

/* Whether the listener takes such a request, which is well formed and names a host. */
struct refusal check_request(const struct settings *settings, const struct listener *listener,
                             const struct http_request *http);
