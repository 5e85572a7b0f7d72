/* Keeps a slow reader of standard error, or its frozen file, from holding up any of our processes.
 * They write to a pipe that never blocks, and a small process copies that to the real one. It goes
 * on until the last writer has gone, so no line is lost when one of them crashes.
 *
 * Thread: the supervisor's. */
#pragma once

#include "cache/base/log.h"

#include <sys/types.h>

struct log_relay {
    int from, to;
    pid_t pid; /* 0 while it is down */
    tick_t started_at;
};

/* The pipe becomes standard output and error, also of every later child. */
bool log_relay_start(struct log_relay *relay, struct error *error);

/* Starts the process again if it has died. Lines wait in the pipe meanwhile. */
void log_relay_tend(struct log_relay *relay, tick_t now);

/* Gives it up to a second to pass on what is left. Later lines are lost. */
void log_relay_stop(struct log_relay *relay);
