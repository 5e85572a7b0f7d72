/* Reporting a node's problems to its operator. */
#pragma once

#include "cache/base/log.h"

struct multicast_node;

/* It is logged unless it is the same as the last, and `umbelctl channels` shows it for a while. */
void multicast_note_trouble(struct multicast_node *node, const char *format, ...) PRINTF_LIKE(2);
