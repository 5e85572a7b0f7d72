/* Passing the origin's body to one client, without the store. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_relay, on_relay_part;

/* Sends the answer's head. */
enum step begin_relay(struct request *request);
