/* From an origin's name to an open connection. Its addresses race, each with a head start on the
 * next (RFC 8305), so one that is dead, or a whole family that is, costs little. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_resolve, on_connect, on_await_open;

bool may_contact(const struct request *request, const struct address *address);

/* Gives up the connections that have not won. */
void end_attempts(struct request *request);
