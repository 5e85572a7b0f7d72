/* The first port of a configuration, opened as umbeld would, for a program with no stack. */
#pragma once

#include "control/config/config.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/port.h"

static inline bool bare_port_open(struct port *port, struct settings_buffer *config,
                                  const char *path, struct error *error) {
    return config_load(path, config, error) && eal_start(&config->settings, false, error) &&
           port_open(port, &config->settings, 0, error);
}
