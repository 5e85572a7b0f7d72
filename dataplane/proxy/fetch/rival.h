/* A second request for the same thing, to another server, while the first is still out. Whichever
 * answers well first goes on. race.h and failover.h say when there is one. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* False, and there is no rival, if it could not be sent. */
bool rival_send(struct fetch *fetch, const struct endpoint *to, struct security security,
                struct text fields);

/* It takes the place of the fetch's own connection, which is ended. */
void rival_take(struct fetch *fetch);

/* Does nothing if there is none. */
void rival_end(struct fetch *fetch);
