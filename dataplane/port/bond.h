/* DPDK's LACP bond. */
#pragma once

#include "dataplane/port/device.h"

/* Of the device's members, which are attached already. */
bool bond_create(struct device *device, const struct device_settings *settings, uint32_t number,
                 struct error *error);

/* Call once it has started. DPDK gives the bond's MAC only to members whose link is up by then. */
bool bond_share_mac(const struct device *device, const struct device_settings *settings,
                    struct error *error);

/* Whether the switch has agreed to any member. */
bool bond_is_up(const struct device *device);
