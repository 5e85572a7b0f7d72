/* Deciding whether a request is served at all, and in which way. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* The first step of a client's transaction. */
enum step admit(struct transaction *transaction);

/* Whether the listener takes such a request, which is well formed and names a host. */
struct refusal check_request(const struct settings *settings, const struct listener *listener,
                             const struct http_request *http);

/* Whether the ruling can be applied to it. */
struct refusal check_ruled_request(const struct request *request);

#define NO_SUCH_SITE "no site here has that host"

/* `site` may be NULL. */
static inline bool may_use(const struct session *session, const struct site *site) {
    return site != NULL && site->clients.count > 0
               ? networks_contain(&site->clients, &session->ops->ends(session).client->address)
               : session->rights.is_client;
}
