/* The stored response that suits a request best. */
#pragma once

#include "cache/store/store.h"

/* Its objects are valid until view_quiesce(). */
struct match {
    const struct object *object; /* NULL if there is none */
    enum reuse reuse;
    const struct object *other_variant; /* one that is stored for the URL, but does not suit */
};

struct match find_match(const struct view *view, struct search search, uint64_t realm,
                        const struct fields *request, const struct directives *wanted, wall_t now);
