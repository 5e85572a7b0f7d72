/* Putting compiled settings into effect, in every part of the control plane and in the workers.
 * All that needs a file has been read by then. */
#pragma once

#include "control/plane/plane.h"

/* Leaves the running settings alone if it fails. `key` is the one that has been changed, or NULL if
 * any may have been. */
bool apply_settings(struct control *control, const struct settings *settings,
                    const struct credentials *credentials, const char *key, struct error *error);

/* Tells the workers if routing has found other parents. */
void apply_found_parents(struct control *control);
