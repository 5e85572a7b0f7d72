/* The first port of a configuration, opened as umbeld would, for a program with no stack. */
#pragma once

#include "control/config/config.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/port.h"

static inline bool bare_port_open(struct port *port, struct settings *settings, const char *path,
                                  struct error *error) {
    return config_load(path, settings, error) && eal_start(settings, false, error) &&
           port_open(port, settings, 0, error);
}
