/* Sharing the first port with the kernel, which has addresses of its own behind the same MAC.
 * Workers make no system call for it: frames pass through rings, to and from port/host_tap.c. */
#pragma once

#include "cache/base/ring.h"
#include "dataplane/net/net.h"

#define HOST_FRAME_MAX 9216

struct host_queue {
    struct ring ring;
    struct host_frame {
        uint16_t len;
        char bytes[HOST_FRAME_MAX];
    } each[256];
};

struct host_port {
    struct host_queue to_wire;     /* which the first worker sends */
    struct host_queue to_kernel[]; /* from each worker */
};

/* Copies it to the kernel if that may want it. Returns whether it is for the kernel alone. */
bool host_port_take(struct net *net, const struct rx_frame *frame, enum frame_kind kind,
                    const struct packet *packet);

/* Returns whether there was anything. */
bool host_port_send(struct net *net);
