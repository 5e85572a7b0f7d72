#include "control/community/socket.h"

#include "control/net/socket_address.h"
#include "control/net/socket_options.h"

#include <errno.h>
#include <unistd.h>

/* A signed one takes 0.1 ms to check. */
#define RECEIVED_AT_ONCE 64
#define RECEIVE_BUFFER_BYTES (8 << 20)

int node_socket_open(uint16_t port, struct error *error) {
    const int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
    union socket_address own = {.ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(port)}};
    int fd = socket(AF_INET6, type, 0);
    if (fd >= 0) {
        set_socket_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, false);
    } else {
        fd = socket(AF_INET, type, 0);
        own.ipv4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    }
    enlarge_receive_buffer(fd, RECEIVE_BUFFER_BYTES);
    if (bind(fd, &own.any, sizeof own) == 0)
        return fd;
    fail(error, "cannot listen on the kernel's UDP port %u: %s", port, strerror(errno));
    close(fd);
    return -1;
}

/* Linux takes an IPv4 address on an IPv6 socket too. */
void node_socket_send(int fd, const struct endpoint *to, struct text bytes) {
    union socket_address address = socket_address_of(to);
    sendto(fd, bytes.data, bytes.len, 0, &address.any, sizeof address);
}

bool node_socket_drain(int fd, struct node *node) {
    for (unsigned count = 0; count < RECEIVED_AT_ONCE; count++) {
        char bytes[DATAGRAM_BYTES_MAX];
        union socket_address address = {0};
        ssize_t len = recvfrom(fd, bytes, sizeof bytes, MSG_TRUNC, &address.any,
                               &(socklen_t){sizeof address});
        if (len < 0)
            return count > 0;
        struct endpoint from = endpoint_from(&address);
        if (node == NULL)
            continue;
        if ((size_t)len > sizeof bytes || is_ourselves(&from))
            node->post.stats->community_malformed++;
        else
            node_receive(node, &from, (struct text){bytes, (size_t)len});
    }
    return true;
}
