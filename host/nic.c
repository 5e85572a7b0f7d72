#include "host/nic.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct fact pci_address_of(const char *given) {
    struct fact address = {""};
    struct builder out = {.data = address.string, .capacity = sizeof address.string - 1};
    put(&out, strchr(given, ':') == strrchr(given, ':') ? TEXT("0000:") : TEXT(""));
    put_lower(&out, text_of(given));
    return address;
}

static struct fact pci_fact(const char *address, const char *file) {
    return fact_in(PCI_DEVICES "%s/%s", pci_address_of(address).string, file);
}

bool nic_exists(const char *name) {
    return (is_pci_address(name)
                ? paths_matching(NULL, PCI_DEVICES "%s", pci_address_of(name).string)
                : paths_matching(NULL, "/sys/class/net/%s", name)) == 1;
}

int nic_node(const char *name) {
    long node =
        number_in(is_pci_address(name) ? pci_fact(name, "numa_node")
                                       : fact_in("/sys/class/net/%s/device/numa_node", name));
    return node >= 0 && node < node_count() ? (int)node : ANY_NODE;
}

struct channels channels_of(const char *interface) {
    struct ethtool_channels said = {.cmd = ETHTOOL_GCHANNELS};
    struct ifreq request = {.ifr_data = (char *)&said};
    snprintf(request.ifr_name, sizeof request.ifr_name, "%.15s", interface);
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool has_said = ioctl(fd, SIOCETHTOOL, &request) == 0;
    close(fd);
    if (!has_said)
        said.rx_count = said.max_rx =
            (uint32_t)paths_matching(NULL, "/sys/class/net/%s/queues/rx-*", interface);
    return (struct channels){(uint32_t)max_of(said.rx_count + said.combined_count, 1),
                             (uint32_t)max_of(max_of(said.max_rx, said.max_combined), 1),
                             said.max_combined > 0, !has_said};
}

struct fact channels_command(const char *interface, uint32_t count) {
    struct fact command;
    snprintf(command.string, sizeof command.string,
             channels_of(interface).are_combined ? "ethtool -L %1$s combined %2$u"
                                                 : "ethtool -L %1$s rx %2$u tx %2$u",
             interface, count);
    return command;
}

struct fact pci_interface(const char *address) {
    struct fact name = {""}, full = pci_address_of(address);
    glob_t found;
    /* A virtio NIC has one more level. */
    if (paths_matching(&found, PCI_DEVICES "%s/net/*", full.string) > 0 ||
        paths_matching(&found, PCI_DEVICES "%s/virtio*/net/*", full.string) > 0)
        snprintf(name.string, sizeof name.string, "%s", last_part_of(found.gl_pathv[0]));
    globfree(&found);
    return name;
}

struct fact pci_driver(const char *address) {
    return fact_linked(PCI_DEVICES "%s/driver", pci_address_of(address).string);
}

struct fact pci_lasting_driver(const char *address) {
    return fact_in("/etc/driverctl.d/pci-%s", pci_address_of(address).string);
}

bool pci_is_bifurcated(const char *address) {
    struct fact driver = pci_driver(address);
    return strcmp(driver.string, "mlx5_core") == 0 || strcmp(driver.string, "mlx4_core") == 0;
}

bool pci_is_bound_for_dpdk(const char *address) {
    struct fact driver = pci_driver(address);
    return strcmp(driver.string, "vfio-pci") == 0 || strstr(driver.string, "uio") != NULL ||
           pci_is_bifurcated(address);
}

/* The lock is on a file that only root can open, so no other user can hold up the start. */
bool pci_claim(const char *address) {
    glob_t found;
    int fd =
        paths_matching(&found, PCI_DEVICES "%s/resource[0-9]", pci_address_of(address).string) > 0
            ? open(found.gl_pathv[0], O_RDONLY | O_CLOEXEC)
            : -1;
    globfree(&found);
    return fd < 0 || pci_is_bifurcated(address) || flock(fd, LOCK_EX | LOCK_NB) == 0;
}

bool pci_has_iommu(const char *address) {
    struct fact group = fact_linked(PCI_DEVICES "%s/iommu_group", pci_address_of(address).string);
    return group.string[0] != '\0' &&
           strcmp(pci_fact(address, "iommu_group/name").string, "vfio-noiommu") != 0;
}

/* The field MGAW of VT-d's capability register. */
unsigned pci_iommu_bits(const char *address) {
    uint64_t capabilities = strtoull(pci_fact(address, "iommu/intel-iommu/cap").string, NULL, 16);
    return capabilities != 0 ? (unsigned)(capabilities >> 16 & 0x3f) + 1 : 0;
}

bool pci_can_reach(const char *address, uint64_t end) {
    unsigned bits = pci_iommu_bits(address);
    return bits == 0 || bits >= 64 || end <= UINT64_C(1) << bits;
}

/* The family's device ids, in the ranges that Intel has given it. */
static bool is_e800(const char *address) {
    static const uint16_t ranges[][2] = {{0x124c, 0x124f}, {0x12d1, 0x12de}, {0x151d, 0x151d},
                                         {0x1591, 0x1593}, {0x1599, 0x159b}, {0x1888, 0x1888},
                                         {0x188a, 0x189a}, {0x579c, 0x579f}};
    unsigned long id = strtoul(pci_fact(address, "device").string, NULL, 16);
    for (size_t i = 0; i < COUNT_OF(ranges); i++)
        if (id >= ranges[i][0] && id <= ranges[i][1])
            return strcmp(pci_fact(address, "vendor").string, "0x8086") == 0;
    return false;
}

bool pci_lacks_ice_package(const char *address) {
    return is_e800(address) && paths_matching(NULL, "/lib/firmware/intel/ice/ddp/ice.pkg*") == 0 &&
           paths_matching(NULL, "/lib/firmware/updates/intel/ice/ddp/ice*.pkg*") == 0;
}

uint32_t port_limits_fit(struct port_limits limits, uint32_t wanted) {
    uint32_t count = (uint32_t)clamp(limits.queues, 1, wanted);
    return limits.needs_power_of_two ? (uint32_t)power_of_two_above(count + 1) / 2 : count;
}

bool port_limits_allow(struct port_limits limits, uint32_t workers, uint64_t mtu,
                       struct error *why) {
    if (workers > limits.queues)
        return fail(why, "it has %u queues, too few for %u workers", limits.queues, workers);
    if (port_limits_fit(limits, workers) != workers)
        return fail(why, "its number of queues must be a power of two, and there are %u workers",
                    workers);
    return mtu <= limits.mtu || fail(why, "it takes an mtu of at most %u", limits.mtu);
}
