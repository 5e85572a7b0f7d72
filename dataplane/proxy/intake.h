/* Reading a request's head, and deciding whether it is served at all. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_read_head;
