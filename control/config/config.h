/* From a configuration file, or one `set`, to checked settings. Thread: any. */
#pragma once

#include "control/config/keys.h"

/* On failure the message starts "FILE:LINE: KEY: ". */
bool config_load(const char *path, struct settings_buffer *buffer, struct error *error);

/* Reads only that key, as the sites and their certificates can take seconds. */
bool config_state_dir(const char *path, char state_dir[STATE_DIR_MAX + 1]);

/* As config_load(), but also fails if a key differs from `running` that cannot change live. */
bool config_reload(const char *path, const struct settings *running, struct settings_buffer *buffer,
                   struct error *error);

/* Changes one live key; a list is given with commas. On failure `buffer` is left half changed. */
bool config_set(struct settings_buffer *buffer, const char *name, struct text value,
                struct error *error);
