/* Requests that remove objects: PURGE, and any unsafe one that succeeds. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_purge, on_await_erasure;

/* After an unsafe request has succeeded (RFC 9111, 4.4). */
enum step invalidate(struct request *request);
