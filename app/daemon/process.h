/* Child processes that may never end. A thread that waits for a frozen file system cannot be
 * killed, and its process cannot be reaped until the thaw. */
#pragma once

#include "cache/base/base.h"

#include <sys/types.h>

/* Reaps it, if it ends within `limit`. */
bool process_await(pid_t pid, tick_t limit);

/* Whether its first thread has begun to exit, or has taken a fatal signal and no core is being
 * dumped. */
bool process_is_exiting(pid_t pid);

/* Whether every thread has exited or is waiting in the kernel, where no signal reaches it. */
bool process_is_stuck(pid_t pid);
