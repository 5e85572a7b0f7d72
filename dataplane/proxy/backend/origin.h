/* From a request to the server that it goes to, and on to the next if that one fails. A server is
 * one address of the URL's host, or of one of a site's origins. */
#pragma once

#include "dataplane/proxy/backend/probe.h"

#define FORBIDDEN_ORIGIN "the origin's address is not public, nor in access.origins"

/* Starts zeroed. */
struct origin {
    struct name_query name;     /* once it is known, in the order in which they are to be tried */
    struct authority authority; /* borrowed; the host is empty until one has been chosen */
    uint64_t key;
    uint64_t tried;   /* a bit for each of the site's origins */
    uint8_t at;       /* the address in use; those before it have been tried */
    uint8_t moves;    /* from one server to another */
    bool is_secure;   /* it is spoken to over TLS */
    bool is_known;    /* `name.addresses` are final */
    bool is_stranger; /* a redirect has led away from the site's origins */
    /* The client of an intercepted request chose both the address and Host, and our own DNS does
     * not tie them together. What that address says is for this client alone. */
    bool is_unverified;
};

/* What the calls below work on. */
struct origin_search {
    struct origin *origin;
    const struct request *request;
    struct probes *probes;
};

struct origin_result {
    struct refusal failure;
    tick_t wake_at; /* 0 unless it is waiting */
};

/* Call again when `task` is woken, or at `wake_at`, until it has failed or the origin is known. */
struct origin_result origin_find(struct origin_search search, struct task *task, tick_t began);

static inline void origin_cancel(struct origin *origin) {
    resolver_cancel(&origin->name);
}

/* For a request's next fetch, which goes to the same server if that is still well. */
void origin_carry_over(struct origin_search search, const struct origin *previous, bool has_failed);

/* Begins again, with the site's origins or else with a stranger, which must outlive the search. */
void origin_redirect(struct origin *origin, const struct url *stranger);

static inline struct endpoint origin_endpoint(const struct origin *origin) {
    return (struct endpoint){origin->name.addresses.each[origin->at], origin->authority.port};
}

static inline struct security origin_security(const struct origin *origin,
                                              const struct request *request) {
    return origin->is_secure
               ? (struct security){request->site, authority_bare_host(&origin->authority),
                                   origin->is_stranger, false}
               : (struct security){0};
}

/* The one in use. Before its addresses are known, it stands for all of them. */
struct server origin_server(struct origin_search search);

/* Of the origin in use. */
struct origin_limit origin_limit(struct origin_search search);

const struct balancing *balancing_for(const struct request *request);
struct retry_budget *origin_budget(struct origin_search search);

/* Whether there is more than one server to choose from at all. It is cheap. */
static inline bool origin_has_others(const struct origin *origin, const struct request *request) {
    return origin->name.addresses.count > 1 ||
           (request->site != NULL && request->site->origins.count > 1 && !origin->is_stranger);
}

/* That of the server that origin_move_on() would go to; RANK_NONE if it would not. */
enum server_rank origin_next_rank(struct origin_search search);

/* Call origin_find() next. */
void origin_move_on(struct origin_search search);

/* Whether an address that a client or an origin has named may be contacted. */
bool may_contact(const struct request *request, const struct address *address);
