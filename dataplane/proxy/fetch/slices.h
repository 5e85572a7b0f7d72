/* A response to a request for slices of a sparse object. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* Whether the response has the slices that were asked for, of the object that is stored. */
bool has_wanted_slices(const struct fetch *fetch, struct range *range);

enum step take_slices(struct fetch *fetch);
