/* From a request's head to its URL, and from there to the stored response that suits it best. */
#pragma once

#include "cache/rules/freshness.h"
#include "cache/store/store.h"
#include "dataplane/http/head.h"

/* Checks what a permitted client asks for. The URL borrows from the head or from the listener.
 * Returns a refusal whose status is 0 if all is well. */
struct refusal admit_request(const struct settings *settings, const struct listener *listener,
                             const struct head *head, struct url *url);

static inline bool is_steered(const struct settings *settings, struct text host) {
    return host_table_has(&settings->access.names.table, host);
}

static inline bool is_only_if_cached(const struct head *head) {
    struct directives wanted = directives_of(&head->fields);
    return says(&wanted, CC_ONLY_IF_CACHED);
}

/* Whether it asks for another protocol, which we would then tunnel. */
bool wants_upgrade(const struct head *head);

/* Whether a stored response may answer it at all. */
bool request_is_cacheable(const struct head *head);

struct match {
    const struct object *object; /* NULL if there is none; valid until view_quiesce() */
    enum reuse reuse;
    bool other_variant; /* the URL is stored, but not for this request's fields */
};

struct match find_match(const struct view *view, struct search search, uint64_t realm,
                        const struct fields *request, const struct directives *wanted, wall_t now);
