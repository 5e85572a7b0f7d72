/* How every program ends: with EXIT_SUCCESS, EXIT_FAILURE or this. */
#pragma once

#include <stdlib.h>

#define EXIT_USAGE 2
