/* Following an origin's redirect, so that what it leads to is stored under the first URL. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* False if the response is to be taken as it is. */
bool follow_redirect(struct fetch *fetch, enum step *step);
