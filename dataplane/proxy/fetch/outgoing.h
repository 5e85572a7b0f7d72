/* The request that a fetch sends, which is the client's with our own conditions and range. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* For the current hop, but without what only peers are told. */
void put_outgoing_fields(struct builder *out, const struct fetch *fetch);

/* Likewise, with no conditions and no range. */
void put_unconditional_fields(struct builder *out, const struct fetch *fetch);

/* It may borrow from `room`, which needs URL_AT_ORIGIN_MAX bytes. */
struct url outgoing_url(const struct fetch *fetch, struct builder *room);

/* False if buffers have run out. */
bool send_outgoing(struct upstream *upstream, const struct fetch *fetch, struct text fields);
