/* A client's request, kept for as long as its transaction or any fetch that it caused still runs.
 * Thread: one worker. */
#pragma once

#include "cache/store/claim.h"
#include "dataplane/http/message.h"
#include "dataplane/http/workload.h"
#include "dataplane/proxy/common/proxy.h"

/* What another node asks us as, if it has left the fetch for its client to us. A request is passed
 * on only to a later role. */
enum pool_role { AS_CLIENTS_OWN, AS_PARENT, AS_OBJECTS_OWNER, AS_RUNS_OWNER };

struct request {
    struct proxy *proxy;
    const struct settings *settings; /* the snapshot that it began with, which it holds */
    uint32_t users;
    struct http_request http;
    struct directives wanted;
    const struct listener *listener;
    const struct site *site; /* NULL if it is for none */
    uint64_t namespace_id;   /* the site's, unless a peer has asked for another */
    const struct ruling *ruling;
    struct workload *workload;     /* of its connection, or NULL */
    struct address client;         /* all 0 if it has none */
    struct endpoint destination;   /* that the client connected to */
    struct address members_client; /* for whom a member asks */
    struct key key;
    uint8_t pool_role;
    bool has_key;
    bool is_owned_elsewhere; /* so its fetch will go to another member */
    bool bypasses_store;     /* no response to it may be stored, or remove what is */
    struct head_buffer texts;

    /* Whatever its transaction and its fetches hold is a surcharge on this. Both are woken if any
     * of that has to give way, and `evicted` then has the resource's bit. */
    struct charge charge;
    struct surcharge *pinned;
    struct task *transaction, *fetch; /* either may be NULL */
    struct client_stream *stream;     /* likewise */
    uint32_t evicted;
    tick_t moved_at;
    bool has_begun; /* the response's head has been sent */
    bool can_unpin; /* it could go on without what it pins */

    struct fields fields;                 /* from here on it is not zeroed */
    struct address_name destination_name; /* stands for a Host that the client did not send */
};

/* Copies `http`, and has one user. If no buffer can hold it, the copy is refused with a 503.
 * `listener` must last as long as the proxy's settings. `client` may be NULL. Returns NULL if there
 * are too many requests. */
struct request *request_copy(struct proxy *proxy, const struct http_request *http,
                             const struct listener *listener, struct tenant *client);

static inline const struct address *end_client(const struct request *request) {
    return request->pool_role != AS_CLIENTS_OWN ? &request->members_client : &request->client;
}

static inline struct request *request_hold(struct request *request) {
    request->users++;
    return request;
}

void request_release(struct request *request);

/* Whether its client has stopped taking the response. */
bool request_is_left_unread(const struct request *request);

/* The site, or with none the URL's host and port. The caller must release it. */
static inline struct tenant *origin_tenant(struct tenants *tenants, const struct site *site,
                                           const struct url *url) {
    return site != NULL
               ? tenant_named(tenants, TENANT_SITE, site_name(site), 0)
               : tenant_named(tenants, TENANT_ORIGIN, url->authority.host, url->authority.port);
}

/* Places it in a site, or in none, and finds its ruling there. The site or its origin pays for it
 * from then on. */
void request_enter(struct request *request, const struct site *site);

void request_evict(struct request *request, enum resource_id resource);

static inline bool is_evicted_from(const struct request *request, enum resource_id resource) {
    return request->evicted >> resource & 1;
}

/* Whether it has had to give up something without which it cannot go on. */
static inline bool is_evicted(const struct request *request) {
    return is_evicted_from(request, RESOURCE_requests) ||
           is_evicted_from(request, RESOURCE_large_heads) ||
           is_evicted_from(request, RESOURCE_buffers);
}

#define DENIED_BY_PROXY "http_request_denied"
#define OVER_SHARE "the cache is overloaded, and this client or origin has more than its share"

/* Those of a client's directives that the ruling heeds. */
static inline struct directives directives_heeded(const struct ruling *ruling,
                                                  const struct fields *fields) {
    if (likely(!has_directives(fields)))
        return (struct directives){0};
    struct directives wanted = directives_parse(fields);
    if (ruling->ignores_directives && !says(&wanted, CC_ONLY_IF_CACHED))
        return (struct directives){0};
    return wanted;
}

/* The URL that its response is stored under. Valid until the next call. */
static inline struct text request_url(const struct request *request) {
    return proxy_stored_url(request->proxy, &request->http.url, request->ruling, &request->fields,
                            NULL);
}

/* What other caches are asked for. */
static inline struct url request_url_for_peers(const struct request *request) {
    return with_stored_scheme(request->http.url, request->ruling);
}

/* Whether it may go to another cache only over TLS. */
static inline bool needs_tls_between_nodes(const struct request *request) {
    return is_confidential(request->site, request->http.url.scheme) ||
           request->settings->trust.encrypt == ENCRYPT_ALL;
}

/* On its key, and not yet taken. If the URL is known to vary, `variant` is any stored response's,
 * and the claim is on the request's own variant. */
struct claim request_claim(const struct request *request, struct text variant);

static inline bool is_only_if_cached(const struct request *request) {
    return says(&request->wanted, CC_ONLY_IF_CACHED);
}

/* Whether a stored response may answer it at all. */
static inline bool is_cacheable(const struct http_request *http) {
    return http->method <= METHOD_HEAD && !has_body(http->body) && !http->wants_upgrade;
}

/* Whether its fields let others use the response to it, and let it use theirs. */
bool may_share_response(const struct request *request);

/* Whether Max-Forwards applies to it (RFC 9110, 7.6.2). */
static inline bool hops_left(const struct request *request, uint64_t *hops) {
    return (request->http.method == METHOD_OPTIONS || request->http.method == METHOD_TRACE) &&
           text_to_number(field_value(&request->fields, FIELD_MAX_FORWARDS), hops);
}

/* Whether a stale object may be served to it, with that excuse. */
bool request_takes_stale(const struct request *request, const struct object *object,
                         enum excuse excuse);
