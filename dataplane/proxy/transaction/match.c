#include "dataplane/proxy/transaction/match.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"

struct match find_match(const struct proxy *proxy, struct search search, uint64_t namespace_id,
                        const struct fields *request, const struct directives *wanted) {
    char room[VARIANT_MAX];
    struct builder asked = BUILDER_ON(room);
    struct match best = {.reuse = REUSE_NEVER};
    for (const struct object *object; (object = store_next(proxy->store, &search)) != NULL;) {
        if (object->namespace_id != namespace_id)
            continue;
        if (object->variant_len > 0 &&
            !variant_matches_next(object_variant(object), request, &asked)) {
            best.other_variant = object;
            continue;
        }
        if (best.object == NULL || object->freshness.born > best.object->freshness.born)
            best.object = object;
        if (object->variant_len == 0) /* then it is the only one */
            break;
    }
    if (best.object != NULL && !(request->present & ORIGIN_ONLY_FIELDS) &&
        (!(best.object->freshness.flags & WITH_COOKIES) || proxy->settings->cache.share_cookies))
        best.reuse = may_reuse(&best.object->freshness, request, wanted, proxy->loop->wall);
    return best;
}
