/* The first port of a configuration, opened as umbeld would, for a program with no stack. */
#pragma once

#include "app/host/hugepages.h"
#include "control/config/config.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/port.h"

static inline bool bare_port_open(struct port *port, struct settings *settings, const char *path,
                                  struct error *error) {
    struct hugepage_loan loan;
    if (!config_load(path, settings, error))
        return false;
    bool huge = hugepages_borrow(&loan, eal_memory_needed(settings), false, error);
    bool opened = eal_start(settings, huge, error) && port_open(port, settings, 0, error);
    hugepages_settle(&loan);
    return opened;
}
