/* From the command line to settings and a plan that can be run. */
#pragma once

#include "app/load/options.h"

/* What it allocates lasts as long as the process. */
bool prepare(struct options *options, struct error *error);
