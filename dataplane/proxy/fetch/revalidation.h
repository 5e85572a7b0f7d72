/* What a response means for the stale object that the fetch has. */
#pragma once

#include "dataplane/proxy/fetch/state.h"

/* Returns true, and sets `*step`, if the stored object is refreshed or stays in use. Otherwise the
 * fetch lets go of it, and goes on as for a miss. */
bool keep_stored(struct fetch *fetch, enum step *step);

/* Removes the stored object if the response, which is not that object, shows it to be out of date.
 */
bool remove_if_superseded(struct fetch *fetch);
