/* Endpoints as the kernel takes them. */
#pragma once

#include "cache/base/address.h"

#include <netinet/in.h>
#include <sys/socket.h>

union socket_address {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
};

static inline union socket_address socket_address_of(const struct endpoint *endpoint) {
    union socket_address address = {
        .ipv6 = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)}};
    if (address_is_ipv4(&endpoint->address))
        address.ipv4 = (struct sockaddr_in){
            AF_INET, htons(endpoint->port), {address_ipv4(&endpoint->address)}, {0}};
    else
        memcpy(&address.ipv6.sin6_addr, &endpoint->address, sizeof endpoint->address);
    return address;
}

static inline socklen_t socket_address_size(const union socket_address *address) {
    return address->any.sa_family == AF_INET ? sizeof address->ipv4 : sizeof address->ipv6;
}

static inline struct endpoint endpoint_from(const union socket_address *address) {
    struct endpoint endpoint = {.port = ntohs(address->ipv4.sin_port)};
    if (address->any.sa_family == AF_INET)
        endpoint.address = address_from_ipv4(address->ipv4.sin_addr.s_addr);
    else
        memcpy(&endpoint.address, &address->ipv6.sin6_addr, sizeof endpoint.address);
    return endpoint;
}
