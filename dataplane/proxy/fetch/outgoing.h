/* The request that a fetch sends, which is the client's with our own conditions and range. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* For the current hop, but without what only peers are told. */
void put_outgoing_fields(struct builder *out, const struct fetch *fetch);

/* False if buffers have run out. */
bool send_outgoing(struct upstream *upstream, const struct fetch *fetch, struct text fields);
