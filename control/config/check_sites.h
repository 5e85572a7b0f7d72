/* Checking sites, and deriving what follows from their keys. */
#pragma once

#include "control/config/fault.h"

/* Of one site, once the partitions are finished. The fault's key is one of the site's own. */
bool site_finish(const struct settings *settings, struct site *site, struct config_fault *fault);

/* Makes the reverse listeners' sites, and the tables of all. If two sites have the same name or
 * host, `*culprit` is the later one's number. */
bool sites_index(struct settings_buffer *buffer, uint32_t *culprit, struct config_fault *fault);
