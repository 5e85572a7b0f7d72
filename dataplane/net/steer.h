/* Which worker a frame belongs to. A connection's owner follows from its addresses, by the port's
 * own RSS if it has any, so that frames arrive at their owner; otherwise by a keyed hash. Any
 * worker can pass on a frame that is not its own, and an origin connection picks a port that comes
 * home. */
#pragma once

#include "dataplane/net/net.h"

#define STEER_TO_ALL UINT32_MAX

static inline uint64_t flow_hash(const struct net *net, const struct endpoint *remote,
                                 uint16_t local_port) {
    uint64_t host = address_hash(net, &remote->address);
    return mix(&net->seed, host, (uint64_t)remote->port << 16 | local_port);
}

uint32_t steer_flow(const struct net *net, const struct endpoint *remote,
                    const struct endpoint *local);

/* Frames that belong to no connection or query, or are malformed, stay with this worker. */
uint32_t steer_frame(const struct net *net, const struct rx_frame *frame);
