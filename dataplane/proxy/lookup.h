/* From a request's head to its URL, and from there to the stored response that suits it best. */
#pragma once

#include "cache/rules/freshness.h"
#include "cache/store/store.h"
#include "dataplane/http/head.h"
#include "dataplane/proxy/client.h"

/* Checks what a permitted client asks for. The URL borrows from the head or from `origin`, which is
 * the listener's. Returns a refusal whose status is 0 if all is well. */
struct refusal admit_request(const struct client *client, const struct head *head,
                             const char *origin, struct url *url);

/* Whether a stored response may answer it at all. */
bool request_is_cacheable(const struct head *head);

struct match {
    const struct object *object; /* NULL if there is none; valid until view_quiesce() */
    enum reuse reuse;
    bool other_variant; /* the URL is stored, but not for this request's fields */
};

struct match find_match(const struct view *view, struct search search, uint64_t realm,
                        const struct fields *request, const struct directives *wanted, wall_t now);
