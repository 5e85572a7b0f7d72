/* From a configuration file, or one `set`, to checked settings. */
#pragma once

#include "control/config/keys.h"

/* On failure the message starts "FILE:LINE: KEY: ". */
bool config_load(const char *path, struct settings *settings, struct error *error);

/* As config_load(), but also fails if a key differs from `running` that cannot change live. */
bool config_reload(const char *path, const struct settings *running, struct settings *settings,
                   struct error *error);

/* Changes one live key; a list is given with commas. On failure `settings` is left half changed. */
bool config_set(struct settings *settings, const char *name, struct text value,
                struct error *error);
