/* The read-only HTTP server on metrics.listen: the metrics, and the status page. */
#pragma once

#include "cache/arena/arena.h"

#include <jansson.h>

struct monitor;

/* What a monitor shows. It must outlive the monitor. */
struct monitor_source {
    struct event_base *events;
    const struct arena *arena;
    const struct settings *settings;
    json_t *(*overview)(struct monitor_source *source); /* a new reference */
};

/* `*monitor` is the one to be replaced, if any, which stays open. It becomes NULL if metrics.listen
 * has no port. */
bool monitor_open(struct monitor_source *source, const struct settings *settings,
                  struct monitor **monitor, struct error *error);

/* Does nothing to NULL. */
void monitor_close(struct monitor *monitor);

/* Whether monitor_open() could have its address. */
bool monitor_may_listen(const struct settings *settings, struct error *error);
