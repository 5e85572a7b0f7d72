/* The control plane's process: one event loop for replacement, disks, cooperation, DNS
 * and the CLI. All that must survive it is in the arena.
 *
 * Thread: the loop's, as for all under control/ whose header does not say otherwise. Only the
 * access log and NORM have threads of their own. */
#pragma once

#include "control/digest/publisher.h"
#include "control/digest/puller.h"
#include "control/disk/tier.h"
#include "control/monitor/monitor.h"
#include "control/monitor/top_hosts.h"
#include "control/multicast/setup.h"
#include "control/overlay/setup.h"

struct control {
    struct arena arena;
    const char *config_path;
    struct settings settings; /* as last published, but for `chain` */
    struct keeper keeper;
    struct tier tier;
    struct publisher publisher;
    struct puller puller;
    struct membership *membership;
    struct multicast_node multicast;
    struct overlay *overlay;
    struct chain_of_parents chain; /* as last published */
    struct event_base *events;
    struct event *tick;
    struct dns *dns;
    struct monitor *monitor; /* NULL if there is none */
    struct top_hosts top_hosts;
    tick_t busy_at, stop_by; /* the latter is 0 until SIGTERM */
    uint64_t capture_session;
    tick_t capture_lapses_at;
};

/* Serves until SIGTERM. `cli_socket` is listening. The caller has blocked SIGTERM and SIGHUP. */
bool control_run(const struct arena *arena, const char *config_path, int cli_socket,
                 struct error *error);

/* Each leaves the running settings alone if it fails. `key` is the one that has been changed, or
 * NULL if any may have been. */
bool control_change(struct control *control, const struct settings *settings, const char *key,
                    struct error *error);
bool control_reload(struct control *control, struct error *error);
bool control_set(struct control *control, const char *name, struct text value, struct error *error);
