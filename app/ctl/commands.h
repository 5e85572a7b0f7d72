/* The commands that are more than one request passed on as it was typed. Each prints its own
 * result. One that has printed it and still fails leaves `error` empty. */
#pragma once

#include "control/cli/protocol.h"

#define USUAL_STATE_DIR "/var/lib/umbel"
#define USUAL_SOCKET USUAL_STATE_DIR "/" CLI_SOCKET_NAME
#define USUAL_CONFIG "/etc/umbel/umbel.conf"

/* What the command line said. */
struct invocation {
    const char *socket;
    char *const *words; /* the command, and then its arguments */
    int word_count;
    const char *site, *tag; /* NULL if not given */
    bool json, progress, everywhere, markdown, all, soft;
    uint64_t count, seconds, rate, port; /* limits; 0 for none */
};

typedef bool command_fn(const struct invocation *invocation, struct error *error);

/* In live/: they ask a running umbeld. */
command_fn capture_traffic, list_connections, manage_disks, drain, show_overlay, prefetch_urls,
    purge, show_top;

/* In offline/, setup/ and squid/: they need none. */
command_fn inspect_digest, list_keys, manage_trust, examine_machine, write_first_config,
    import_squid;

/* Run before the command itself, so that a refusal is a usage error. */
command_fn disk_is_understood, overlay_is_understood, purge_is_understood, trust_is_understood;

/* For each configuration that is written with that driver. */
#define AF_XDP_COST \
    "With af_xdp, large hits can be slower than nginx's. Use the pci driver for speed."
