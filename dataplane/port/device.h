/* What differs between the port drivers: how each is named to DPDK, and what it needs of Linux. */
#pragma once

#include "dataplane/net/wire.h"
#include "dataplane/port/firmware.h"

struct device {
    uint16_t id; /* DPDK's port number */
    uint16_t mtu;
    uint16_t member_count, members[BOND_MEMBERS_MAX];
    struct firmware firmware;
    struct error firmware_fault; /* why it has none, if it should */
};

/* Attaches the device of one of the configured ports. */
bool device_attach(struct device *device, const struct settings *settings, uint32_t number,
                   struct error *error);

bool device_is_up(const struct device *device, const struct device_settings *settings);

/* The NUMA node that it is wired to, or -1. Needs no DPDK. */
int device_node(const struct device_settings *settings);

static inline bool is_pci_address(const char *name) {
    return strchr(name, ':') != NULL; /* which no interface's name has */
}

/* Whether a NIC does the work, and not a driver that imitates one. */
static inline bool device_is_physical(const struct device_settings *settings) {
    return settings->driver == DRIVER_PCI ||
           (settings->driver == DRIVER_BOND && is_pci_address(settings->members[0]));
}

/* The longest frame, with a VLAN tag. */
static inline uint32_t device_frame_max(const struct device_settings *settings) {
    return (uint32_t)(settings->mtu + TAGGED_HEADER_BYTES);
}
