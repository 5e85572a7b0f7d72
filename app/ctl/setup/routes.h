/* What the kernel's own networking needs of an interface. */
#pragma once

#include <stdbool.h>

/* In any table, and also as one next hop of several. True if the kernel will not say. */
bool has_default_route(const char *interface);

/* Other than a link-local one. */
bool has_kernel_address(const char *interface);
