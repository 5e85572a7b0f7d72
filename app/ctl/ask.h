/* One request to the control plane. */
#pragma once

#include "control/cli/protocol.h"

#include <jansson.h>

/* What the command line said. */
struct invocation {
    const char *socket;
    char *const *words; /* the command, and then its arguments */
    int word_count;
    bool json, progress, everywhere, markdown;
    uint64_t count, seconds, rate, port; /* limits; 0 for none */
};

/* The result, which the caller releases; or NULL with `error` set. */
json_t *ask(const char *socket_path, const char *const words[], int count, struct error *error);

bool ask_and_print(const struct invocation *invocation, enum command_id command,
                   const char *const words[], int count, struct error *error);

/* Commands that take many requests, or none. Each prints its own result. One that has printed it
 * and still fails leaves `error` empty. */
bool list_connections(const struct invocation *invocation, struct error *error);
bool manage_disks(const struct invocation *invocation, struct error *error);
bool prefetch_urls(const struct invocation *invocation, struct error *error);
bool inspect_digest(const struct invocation *invocation, struct error *error);
bool manage_trust(const struct invocation *invocation, struct error *error);
bool capture_traffic(const struct invocation *invocation, struct error *error);
bool purge(const struct invocation *invocation, struct error *error);
bool drain(const struct invocation *invocation, struct error *error);
bool show_overlay(const struct invocation *invocation, struct error *error);
bool show_top(const struct invocation *invocation, struct error *error);
bool list_keys(const struct invocation *invocation, struct error *error);
bool examine_machine(const struct invocation *invocation, struct error *error);
bool write_first_config(const struct invocation *invocation, struct error *error);
bool import_squid(const struct invocation *invocation, struct error *error);

/* Before the command itself. */
bool overlay_is_understood(const struct invocation *invocation, struct error *error);
bool disk_is_understood(const struct invocation *invocation, struct error *error);
bool trust_is_understood(const struct invocation *invocation, struct error *error);
