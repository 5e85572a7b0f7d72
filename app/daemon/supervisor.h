/* Keeps the children running: restarts one that dies, and kills one that hangs. It waits for no
 * file, pipe or child. */
#pragma once

#include "app/daemon/log_relay.h"
#include "app/daemon/notifier.h"

struct child_role {
    const char *name;    /* for people */
    const char *process; /* for ps */
    struct child_status *status;
    const bool *is_wanted; /* it is started once this is set; NULL for always */
    uint32_t thread_count;
    const uint64_t *(*heartbeat)(const struct arena *arena, uint32_t thread);
    bool takes_sighup;
    bool owns_ports; /* so its successor must wait until it has been reaped */
    /* Runs in the new process, with SIGTERM and SIGHUP blocked. */
    bool (*run)(void *context, struct error *error);
};

enum { DATA_PLANE, CONTROL_PLANE, HANDSHAKE_SERVICE, CHILD_COUNT };

/* Call first of all, so that a signal during start-up waits for supervise(). */
void supervisor_block_signals(void);

/* Returns true after SIGTERM or SIGINT, and false if a child fails before all were first ready.
 * Either way the children are gone, or have been killed and are stuck in the kernel. */
bool supervise(const struct arena *arena, const struct child_role roles[CHILD_COUNT],
               struct notifier *notifier, struct log_relay *relay, void *context);
