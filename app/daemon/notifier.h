/* Telling others how we are: systemd, and the routing daemon. The latter watches the beacon, an
 * interface that is up while we should get traffic. It goes with our process, however that ends. */
#pragma once

#include "cache/arena/arena.h"

struct notifier {
    struct shared_state *shared;
    const char *beacon; /* NULL if there is none */
    int beacon_fd;
    tick_t watchdog_every, watchdog_at;
    bool has_said_ready, has_said_stopping;
};

struct health {
    bool has_been_ready, is_stopping;
    bool workers_run; /* they are ready, and none has been silent for long */
    tick_t stop_by;
};

bool notifier_open(struct notifier *notifier, struct shared_state *shared, const char *beacon,
                   struct error *error);
/* What systemd has no room for is said at a later call. */
void notifier_tell(struct notifier *notifier, struct health health, tick_t now);

/* In a child, so that it neither keeps the beacon nor speaks for us. */
void notifier_disown(const struct notifier *notifier);
