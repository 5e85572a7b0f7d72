/* Whether a request is answered from the store, waits for another's answer, or is forwarded. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_lookup;

/* Whether others could use the answer to it, and it theirs. */
bool is_ordinary(const struct head *head, const struct directives *wanted);
