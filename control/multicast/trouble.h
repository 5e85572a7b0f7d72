/* Reporting a node's problems to its operator. */
#pragma once

#include "cache/base/log.h"

struct multicast_node;

/* Logs the message unless it repeats the last one. `umbelctl channels` shows it for a while. */
void multicast_note_trouble(struct multicast_node *node, const char *format, ...) PRINTF_LIKE(2);
