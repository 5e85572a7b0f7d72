/* From a request to the addresses of its origin that we may contact. */
#pragma once

#include "dataplane/proxy/backend/backends.h"
#include "dataplane/proxy/common/request.h"

#define FORBIDDEN_ORIGIN "the origin's address is not public, nor in access.origins"

/* Starts zeroed. It may be copied unless it is waiting. */
struct origin {
    struct name_query name;
    uint16_t port;
    bool is_known; /* `name.addresses` are final */
    /* The client of an intercepted request chose both the address and Host, and our own DNS does
     * not tie them together. What that address says is for this client alone. */
    bool is_unverified;
};

struct origin_search {
    struct refusal failure;
    tick_t wake_at; /* 0 unless it is waiting */
};

/* Call again when `task` is woken, or at `wake_at`, until it has failed or the origin is known. */
struct origin_search origin_find(struct backends *backends, struct origin *origin,
                                 const struct request *request, struct task *task, tick_t began);

static inline void origin_cancel(struct origin *origin) {
    resolver_cancel(&origin->name);
}

bool may_contact(const struct request *request, const struct address *address);
