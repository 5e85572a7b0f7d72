/* What Linux says of a NIC. A name is an interface's, or a PCI address with or without its domain.
 */
#pragma once

#include "cache/arena/arena.h"
#include "host/machine.h"

#define PCI_DEVICES "/sys/bus/pci/devices/"

/* With its domain, and in lower case. */
struct fact pci_address_of(const char *given);

bool nic_exists(const char *name);

/* ANY_NODE if it is wired to none. */
int nic_node(const char *name);

/* An interface's receive queues: how many it has, and how many it could have. */
struct channels {
    uint32_t count, most;
    bool are_combined;
    bool are_fixed; /* its driver has no `ethtool -L`, and DPDK then uses only the first */
};

struct channels channels_of(const char *interface);

/* The ethtool command that gives it so many. */
struct fact channels_command(const char *interface, uint32_t count);

/* The kernel's interface on that PCI device, and its kernel driver. Each is empty if it has none.
 */
struct fact pci_interface(const char *address);
struct fact pci_driver(const char *address);

/* The driver that driverctl binds it to at each boot; empty if there is none. */
struct fact pci_lasting_driver(const char *address);

/* Whether it stays with its kernel driver while DPDK uses it, and so needs no VFIO or IOMMU. */
bool pci_is_bifurcated(const char *address);
bool pci_is_bound_for_dpdk(const char *address);

/* Keeps Umbel's other processes from opening it, until this one exits. False if another has it.
 * Nothing else would stop DPDK from resetting a NIC that is in use on a uio driver. */
bool pci_claim(const char *address);

bool pci_has_iommu(const char *address);

/* The width of the addresses that its IOMMU maps, or 0 if the kernel does not say. */
unsigned pci_iommu_bits(const char *address);

/* Whether its IOMMU maps all addresses below `end`. */
bool pci_can_reach(const char *address, uint64_t end);

/* Whether it is an Intel E800, and the file that its DPDK driver loads into it is missing. */
bool pci_lacks_ice_package(const char *address);

/* Whether a port with these limits can serve so many workers. */
bool port_limits_allow(struct port_limits limits, uint32_t workers, uint64_t mtu,
                       struct error *why);

/* The most workers that it can serve, up to `wanted`. */
uint32_t port_limits_fit(struct port_limits limits, uint32_t wanted);
