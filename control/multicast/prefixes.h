/* Comparing the URL prefixes that channels are for. */
#pragma once

#include "cache/arena/settings.h"

static inline bool is_same_prefix(const struct url_prefix *a, const struct url_prefix *b) {
    return text_equal(prefix_text(a), prefix_text(b));
}

/* Also true if the two are equal. */
static inline bool lies_under(const struct url_prefix *prefix, const struct url_prefix *above) {
    return text_starts(prefix_text(prefix), prefix_text(above));
}

static inline bool prefixes_have(const struct url_prefixes *prefixes,
                                 const struct url_prefix *prefix) {
    for (uint32_t i = 0; i < prefixes->count; i++)
        if (is_same_prefix(&prefixes->each[i], prefix))
            return true;
    return false;
}
