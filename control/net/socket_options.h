/* Options of the kernel's sockets. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>

static inline bool set_socket_option(int fd, int level, int name, int value) {
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Past net.core.rmem_max if we have the right, and otherwise up to it. */
static inline void enlarge_receive_buffer(int fd, int bytes) {
    if (!set_socket_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes))
        set_socket_option(fd, SOL_SOCKET, SO_RCVBUF, bytes);
}
