/* The rules that involve more than one key, or the machine. */
#pragma once

#include "control/config/fault.h"
#include "control/config/keys.h"

/* Also derives the settings that follow from others. */
bool settings_finish(struct settings *settings, struct config_fault *fault);

/* The first key that differs and cannot change without a restart, or NULL. */
const struct config_key *settings_needing_restart(const struct settings *a,
                                                  const struct settings *b);
