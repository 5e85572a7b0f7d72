/* The date at which every simulated clock starts. */
#pragma once

#include <stdint.h>

#define EPOCH_MS INT64_C(1800000000000)
