/* The parts of the control plane, as the CLI and changes of the settings reach them. */
#pragma once

#include "control/digest/publisher.h"
#include "control/digest/puller.h"
#include "control/disk/tier.h"
#include "control/monitor/monitor.h"
#include "control/monitor/top_hosts.h"
#include "control/multicast/setup.h"
#include "control/overlay/setup.h"
#include "control/plane/changes.h"
#include "control/plane/revoking.h"
#include "control/pool/followers.h"
#include "control/purges/site_purger.h"

struct control {
    struct arena arena;
    const char *config_path;
    union {
        struct settings settings; /* as last published, but for `chain` */
        struct settings_buffer settings_buffer;
    };
    struct changes changes;
    struct revoking revoking;
    struct reclaimer reclaimer;
    struct tier tier;
    struct purges purges;
    struct site_purger site_purger;
    struct purge_log purge_log;
    struct followers followers;
    struct publisher publisher;
    struct puller puller;
    struct membership *membership;
    struct multicast_node multicast;
    struct overlay *overlay;
    struct chain_of_parents chain; /* as last published */
    struct event_base *events;
    struct event *tick;
    struct dns *dns;
    struct monitor_source monitor_source;
    struct monitor *monitor; /* NULL if there is none */
    struct top_hosts top_hosts;
    tick_t busy_at, stop_by; /* the latter is 0 until SIGTERM */
    uint64_t capture_session;
    tick_t capture_lapses_at;
};
