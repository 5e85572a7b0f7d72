#include "control/multicast/group_socket.h"

#include "control/multicast/messages.h"
#include "control/net/socket_options.h"

#include <errno.h>
#include <net/if.h>
#include <unistd.h>

#define RECEIVE_BUFFER_BYTES (4 << 20)

static bool join_ipv4(int fd, const struct sockaddr_in *group, int interface, int ttl,
                      bool is_for_pushes) {
    struct ip_mreqn membership = {.imr_multiaddr = group->sin_addr, .imr_ifindex = interface};
    return set_socket_option(fd, IPPROTO_IP, IP_RECVTTL, !is_for_pushes) &&
           set_socket_option(fd, IPPROTO_IP, IP_MULTICAST_LOOP, !is_for_pushes) &&
           set_socket_option(fd, IPPROTO_IP, IP_TOS, is_for_pushes ? LOWER_EFFORT : 0) &&
           set_socket_option(fd, IPPROTO_IP, IP_MULTICAST_TTL, ttl) &&
           setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &membership, sizeof membership) == 0 &&
           setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &membership, sizeof membership) == 0;
}

static bool join_ipv6(int fd, const struct sockaddr_in6 *group, int interface, int ttl,
                      bool is_for_pushes) {
    struct ipv6_mreq membership = {group->sin6_addr, (unsigned)interface};
    return set_socket_option(fd, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, !is_for_pushes) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, !is_for_pushes) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_TCLASS, is_for_pushes ? LOWER_EFFORT : 0) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, ttl) &&
           set_socket_option(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, interface) &&
           setsockopt(fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, &membership, sizeof membership) == 0;
}

/* It is bound to the group's address, or it would receive every channel on the port. */
int group_socket_open(const struct multicast_settings *settings, uint32_t group, enum group_use use,
                      union socket_address *address) {
    int interface = (int)if_nametoindex(settings->interface), ttl = (int)settings->ttl;
    if (interface == 0)
        return -1;
    *address = socket_address_of(&(struct endpoint){
        group_address(settings, group), (uint16_t)(settings->port + (use == FOR_PUSHES))});
    bool is_ipv4 = address->any.sa_family == AF_INET;
    if (!is_ipv4)
        address->ipv6.sin6_scope_id = (uint32_t)interface;
    int fd = socket(address->any.sa_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    enlarge_receive_buffer(fd, RECEIVE_BUFFER_BYTES);
    if (set_socket_option(fd, SOL_SOCKET, SO_REUSEADDR, 1) &&
        bind(fd, &address->any, sizeof *address) == 0 &&
        (is_ipv4 ? join_ipv4(fd, &address->ipv4, interface, ttl, use == FOR_PUSHES)
                 : join_ipv6(fd, &address->ipv6, interface, ttl, use == FOR_PUSHES)))
        return fd;
    int cause = errno;
    close(fd);
    errno = cause;
    return -1;
}
