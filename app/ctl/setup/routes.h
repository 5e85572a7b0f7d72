/* What the kernel's own networking needs of an interface. */
#pragma once

#include <stdbool.h>

/* In any table, as one next hop of several, or through a bond, a bridge or a VLAN above it. True if
 * the kernel will not say. */
bool carries_default_route(const char *interface);

/* Other than a link-local one. */
bool has_kernel_address(const char *interface);
