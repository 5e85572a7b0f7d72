/* What to do with the origin's response: refresh a stored one, store it, or only relay it. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_await_body;

/* Acts on the origin's final head. */
enum step on_answer(struct request *request);
