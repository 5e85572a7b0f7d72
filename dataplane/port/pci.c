#include "dataplane/port/pci.h"

#include "host/nic.h"

#include <rte_dev.h>
#include <rte_ethdev.h>

/* DPDK tells the two apart only when it is asked for one device. */
bool pci_lacks_driver(const char *address) {
    return pci_is_bound_for_dpdk(address) && rte_dev_probe(address) == -ENOTSUP;
}

static bool explain_absence(const char *address, struct error *error) {
    struct fact driver = pci_driver(address);
    if (!nic_exists(address))
        return fail(error, "there is no PCI device %s", address);
    if (!pci_is_bound_for_dpdk(address))
        return fail(error, "%s is bound to %s; `umbelctl doctor` says how to bind it for DPDK",
                    address, driver.string[0] != '\0' ? driver.string : "no driver");
    if (pci_lacks_driver(address))
        return fail(error, "DPDK has no driver for %s; install librte-meta-net", address);
    if (pci_lacks_ice_package(address))
        return fail(error, "the driver of %s needs /lib/firmware/intel/ice/ddp/ice.pkg", address);
    return fail(error, "DPDK's driver could not open %s; another process may be using it", address);
}

bool pci_find(const char *address, uint16_t *id, struct error *error) {
    struct rte_dev_iterator iterator;
    RTE_ETH_FOREACH_MATCHING_DEV(*id, address, &iterator) {
        rte_eth_iterator_cleanup(&iterator);
        return true;
    }
    return explain_absence(address, error);
}

/* A bifurcated NIC translates addresses itself. DPDK takes a second mapping of the same memory, as
 * for a second NIC, to be a success. */
const char *pci_map(const char *address, uint16_t id, void *memory, size_t size) {
    struct rte_eth_dev_info info;
    if (!pci_is_bifurcated(address)) {
        if (!pci_has_iommu(address))
            return "the machine has no IOMMU";
        if (rte_eal_iova_mode() != RTE_IOVA_VA)
            return "a NIC is not on vfio-pci, so DPDK does not use the IOMMU";
        if (!pci_can_reach(address, (uintptr_t)memory + size))
            return "the IOMMU's addresses are too narrow for so much memory";
    }
    return rte_eth_dev_info_get(id, &info) == 0 &&
                   rte_dev_dma_map(info.device, memory, (uintptr_t)memory, size) == 0
               ? NULL
               : "the kernel refused to map the cache's memory for the NIC";
}
