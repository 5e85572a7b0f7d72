#include "dataplane/proxy/route/router.h"

#include "dataplane/transport/secure.h"

/* What has run through the store can be checked against another source's copy. So that is all that
 * a sibling is asked for, and a body that one has broken off is resumed elsewhere. */
bool suits_siblings(const struct route *route) {
    const struct fetch_spec *spec = route->spec;
    const struct request *request = spec->request;
    return request->has_key && !request->bypasses_store && spec->purpose != PURPOSE_RESUME &&
           fetch_method(spec) == METHOD_GET && may_share_response(request) &&
           !says(&request->wanted, CC_NO_CACHE) && !route->shuns_peers;
}

/* It takes our word for who the client is, so we must be able to prove who we are. */
static bool suits_sites_parent(const struct fetch_spec *spec) {
    const struct request *request = spec->request;
    return !request->site->is_reverse && secure_has_identity(request->proxy->transports) &&
           may_share_response(request) && !spec->is_unshareable;
}

/* A parent gains nothing from what cannot be stored. */
bool suits_parents(const struct route *route) {
    const struct request *request = route->spec->request;
    return request->has_key && !request->bypasses_store && is_cacheable(&request->http) &&
           !route->shuns_peers && (request->site == NULL || suits_sites_parent(route->spec));
}

bool may_ask_nodes(const struct request *request) {
    return !needs_tls_between_nodes(request) ||
           (secure_has_identity(request->proxy->transports) &&
            (request->site != NULL || request->http.url.scheme == SCHEME_HTTP));
}

void put_delegation(struct builder *fields, const struct route *route, const char *role) {
    const struct request *request = route->spec->request;
    put_format(fields, POOL_FIELD ": %s %s\r\n" NAMESPACE_FIELD ": %lu\r\n", role,
               address_name(end_client(request)).string, request->namespace_id);
}
