/* What the NICs need of root before the data plane opens them, while it runs, and afterwards. */
#pragma once

#include "cache/arena/settings.h"
#include "host/privileges.h"

/* Waits up to a minute for those that driverctl is to bind. */
void nics_await_binding(const struct settings *settings);

/* What the data plane must keep when it gives up root. */
enum kept_capability nics_capability(const struct settings *settings);

/* Takes off the XDP programs, which a data plane without privileges cannot. */
void nics_tidy(const struct settings *settings);
