#include "dataplane/proxy/route/router.h"

/* What has run through the store can be checked against another source's copy. So that is all that
 * a sibling is asked for, and a body that one has broken off is resumed elsewhere. */
bool suits_siblings(const struct route *route) {
    const struct fetch_spec *spec = route->spec;
    const struct request *request = spec->request;
    return request->has_key && !request->bypasses_store && spec->purpose != PURPOSE_RESUME &&
           fetch_method(spec) == METHOD_GET && may_share_response(request) &&
           !says(&request->wanted, CC_NO_CACHE) && !route->shuns_peers;
}

/* A parent would not know a site's origins, and gains nothing from what cannot be
 * stored. */
bool suits_parents(const struct route *route) {
    const struct request *request = route->spec->request;
    return request->site == NULL && request->has_key && !request->bypasses_store &&
           is_cacheable(&request->http) && !route->shuns_peers;
}
