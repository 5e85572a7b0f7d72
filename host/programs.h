/* Finding another of Umbel's programs, from the same build or installation as this one. */
#pragma once

#include "host/machine.h"

/* Empty if it is not there. */
struct fact program_path(const char *name);
