/* A port's limits as `status` and `umbeld --probe` give them, and as `doctor` reads them back. */
#pragma once

#include "cache/arena/arena.h"

#include <jansson.h>

#define PORT_LIMITS_SHAPE "{si si sb}"

static inline json_t *port_limits_json(struct port_limits limits) {
    return json_pack(PORT_LIMITS_SHAPE, "queues", limits.queues, "mtu", limits.mtu,
                     "needs_power_of_two", limits.needs_power_of_two);
}

static inline bool port_limits_from(json_t *json, struct port_limits *limits) {
    int queues, mtu, needs_power_of_two;
    if (json_unpack(json, PORT_LIMITS_SHAPE, "queues", &queues, "mtu", &mtu, "needs_power_of_two",
                    &needs_power_of_two) != 0)
        return false;
    *limits = (struct port_limits){(uint16_t)queues, (uint16_t)mtu, needs_power_of_two};
    return true;
}
