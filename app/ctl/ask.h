/* One request to the control plane. */
#pragma once

#include "app/ctl/commands.h"
#include "app/ctl/print/members.h"

/* The result, which the caller releases; or NULL with `error` set. */
json_t *ask(const char *socket_path, const char *const words[], int count, struct error *error);

/* Prints the result as that of `command`. */
bool ask_and_print(const struct invocation *invocation, enum command_id command,
                   const char *const words[], int count, struct error *error);
