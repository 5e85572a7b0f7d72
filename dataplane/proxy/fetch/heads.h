/* The heads that are made from a fetch's response, in the form in which heads are stored. None has
 * the response's cookies. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* Which bytes of how many a 200 or 206 has. False if that is not clear. */
bool response_extent(const struct http_response *response, struct range *range, uint64_t *length);

/* Of the whole object: a 206 that we asked for is taken as part of a 200. */
void put_whole_head(struct builder *out, const struct fetch *fetch);

/* The head of `old`, updated from a 304 or a response to HEAD. */
void put_refreshed_head(struct builder *out, const struct fetch *fetch, const struct object *old);

void put_passed_head(struct builder *out, const struct fetch *fetch);
void put_interim_head(struct builder *out, const struct fetch *fetch);
void put_tunnel_head(struct builder *out, const struct fetch *fetch);
