/* Sending a stored response, which may still be filling. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_deliver, on_catch_up;

/* Answers from the open reader, whose object is fit for that. */
enum step deliver_stored(struct request *request, enum cache_result result, const char *details);

/* Likewise, but `out` holds the stored part of the head. */
enum step begin_delivery(struct request *request, struct builder *out, bool has_length,
                         uint32_t age, const char *details);
