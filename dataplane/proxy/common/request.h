/* A client's request, kept for as long as its transaction or any fetch that it caused still runs.
 * Thread: one worker. */
#pragma once

#include "cache/store/claim.h"
#include "dataplane/http/message.h"
#include "dataplane/http/workload.h"
#include "dataplane/proxy/common/proxy.h"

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
    struct workload *workload;   /* of its connection, or NULL */
    struct address client;       /* all 0 if it has none */
    struct endpoint destination; /* that the client connected to */
    struct key key;
    bool has_key;
    bool bypasses_store; /* no response to it may be stored, or remove what is */
    struct head_buffer texts;
    struct fields fields;                 /* from here on it is not zeroed */
    struct address_name destination_name; /* stands for a Host that the client did not send */
};

/* Copies `http`, and has one user. If no buffer can hold it, the copy is refused with a 503.
 * `listener` must last as long as the proxy's settings. Returns NULL if there are too many
 * requests. */
struct request *request_copy(struct proxy *proxy, const struct http_request *http,
                             const struct listener *listener);

static inline struct request *request_hold(struct request *request) {
    request->users++;
    return request;
}

void request_release(struct request *request);

/* Places it in a site, or in none, and finds its ruling there. */
void request_enter(struct request *request, const struct site *site);

/* Those of a client's directives that the ruling heeds. */
static inline struct directives directives_heeded(const struct ruling *ruling,
                                                  const struct fields *fields) {
    struct directives wanted = directives_of(fields);
    if (ruling->ignores_directives && !says(&wanted, CC_ONLY_IF_CACHED))
        return (struct directives){0};
    return wanted;
}

/* The URL that its response is stored under. Valid until the next call. */
static inline struct text request_url(const struct request *request) {
    return proxy_stored_url(request->proxy, &request->http.url, request->ruling, &request->fields,
                            NULL);
}

/* What other caches are asked for. It is an http URL unless the request is confidential. */
static inline struct url request_url_for_peers(const struct request *request) {
    return with_stored_scheme(request->http.url, request->ruling);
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
