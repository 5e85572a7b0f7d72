/* The reply to a purge, which waits for the disks and for whoever else was told. */
#pragma once

#include "control/cli/handlers.h"

/* Defers the reply, and takes over the deferral's purge and clearing. Returns `result`. */
json_t *reply_after_purge(struct deferral deferral, json_t *result);
