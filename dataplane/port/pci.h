/* A PCI NIC as DPDK finds it: whether it does, and whether the NIC can read our memory. */
#pragma once

#include "cache/arena/arena.h"

/* Gives DPDK's port number. The message of a failure names the cause. */
bool pci_find(const char *address, uint16_t *id, struct error *error);

/* After pci_find() has failed: whether that is because none of DPDK's drivers knows the device. */
bool pci_lacks_driver(const char *address);

/* Lets the NIC read `memory` at its virtual addresses. NULL, or why it cannot. */
const char *pci_map(const char *address, uint16_t id, void *memory, size_t size);
