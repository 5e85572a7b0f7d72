/* An endpoint in a message of the community, multicast or the overlay. The port is little-endian.
 */
#pragma once

#include "cache/base/address.h"

struct PACKED wire_endpoint {
    uint8_t address[16];
    uint16_t port; /* 0 for none */
};

static inline struct wire_endpoint to_wire(const struct endpoint *endpoint) {
    struct wire_endpoint wire = {.port = endpoint->port};
    memcpy(wire.address, &endpoint->address, sizeof wire.address);
    return wire;
}

static inline struct endpoint from_wire(struct wire_endpoint wire) {
    struct endpoint endpoint = {.port = wire.port};
    memcpy(&endpoint.address, wire.address, sizeof wire.address);
    return endpoint;
}
