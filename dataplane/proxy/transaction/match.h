/* The stored response that suits a request best. */
#pragma once

#include "cache/store/store.h"
#include "dataplane/proxy/common/proxy.h"

/* Its objects are valid until store_quiesce(). */
struct match {
    const struct object *object; /* NULL if there is none */
    enum reuse reuse;
    const struct object *other_variant; /* one that is stored for the URL, but does not suit */
};

struct match find_match(const struct proxy *proxy, struct search search, uint64_t namespace_id,
                        const struct fields *request, const struct directives *wanted);
