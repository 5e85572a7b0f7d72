/* What differs between the port drivers: how each is named to DPDK, and what it needs of Linux. */
#pragma once

#include "dataplane/net/wire.h"
#include "dataplane/port/firmware.h"

struct device {
    uint16_t id; /* DPDK's port number */
    uint16_t mtu;
    int node; /* where its buffers lie */
    uint16_t member_count, members[BOND_MEMBERS_MAX];
    struct firmware firmware;
    struct error firmware_fault; /* why it has none, if it should */
};

/* Attaches the device of one of the configured ports. */
bool device_attach(struct device *device, const struct settings *settings, uint32_t number,
                   struct error *error);

bool device_is_up(const struct device *device, const struct device_settings *settings);

/* DPDK's port number for each of its NICs. */
static inline uint16_t device_nic_id(const struct device *device, uint32_t index) {
    return device->member_count > 0 ? device->members[index] : device->id;
}

struct port_limits device_limits(const struct device *device);
