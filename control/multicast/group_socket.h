/* A socket of the kernel's that has joined one multicast group on multicast.interface. */
#pragma once

#include "cache/arena/settings.h"
#include "control/net/socket_address.h"

#define LOWER_EFFORT (1 << 2) /* RFC 8622 */

enum group_use {
    FOR_ANNOUNCEMENTS, /* other nodes on this machine hear it, and it gives each datagram's TTL */
    FOR_PUSHES,        /* it is sent at lower effort */
};

/* Sets `address` to the group's, for sending. -1 with errno set if it fails. */
int group_socket_open(const struct multicast_settings *settings, uint32_t group, enum group_use use,
                      union socket_address *address);
