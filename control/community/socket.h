/* The kernel's UDP socket that a node's messages go through. It takes IPv4, and IPv6 if the kernel
 * has that. */
#pragma once

#include "control/community/node.h"

/* -1 after a failure. Port 0 is any. */
int node_socket_open(uint16_t port, struct error *error);

void node_socket_send(int fd, const struct endpoint *to, struct text bytes);

/* Gives the node what has come, up to a limit, or drops it if that is NULL. Returns whether there
 * was anything. */
bool node_socket_drain(int fd, struct node *node);
