/* Whether each NIC can be had, and can do what the configuration asks of it. */
#include "app/ctl/ask.h"
#include "app/ctl/print/members.h"
#include "app/ctl/setup/examination.h"
#include "app/ctl/setup/probe.h"
#include "app/ctl/setup/routes.h"
#include "control/cli/port_limits.h"
#include "host/arena_file.h"
#include "host/nic.h"

#include <libgen.h>
#include <unistd.h>

#define DROP_INS "/etc/systemd/system/umbel.service.d"

static bool is_lifeline(struct examination *exam, const char *interface) {
    bool is_default = carries_default_route(interface);
    if (is_default || has_kernel_address(interface))
        note(exam, "nic", is_default ? FAULT : WARNING,
             "%s carries %s, which Umbel would take away\n"
             "give Umbel another NIC, or first move the host's address as docs/deployment.md says "
             "under one NIC",
             interface, is_default ? "the host's default route" : "an address of the host");
    return is_default;
}

static void examine_numa(struct examination *exam, const char *nic) {
    const struct core_list *cores = &exam->settings->workers.cores;
    int node = nic_node(nic);
    for (uint32_t i = 0; node != ANY_NODE && i < cores->count; i++)
        if (node_of_cpu(cores->each[i]) != node) {
            note(exam, "numa", WARNING,
                 "CPU %u is not on node %d with %s\nchoose workers.cores among %s", cores->each[i],
                 node, nic, cpus_near(node).string);
            return;
        }
    note(exam, "numa", FINE, "no worker is on another node than %s", nic);
}

/* VFIO gives out only a whole group. A bridge in it does no harm. */
static bool has_group_to_itself(struct examination *exam, const char *address) {
    glob_t members;
    size_t count = paths_matching(&members, PCI_DEVICES "%s/iommu_group/devices/*", address);
    bool is_alone = true;
    for (size_t i = 0; i < count && is_alone; i++) {
        const char *other = last_part_of(members.gl_pathv[i]);
        struct fact driver = pci_driver(other);
        is_alone = strcmp(other, address) == 0 || driver.string[0] == '\0' ||
                   strstr("vfio-pci pci-stub pcieport", driver.string) != NULL;
        if (!is_alone)
            note(exam, "iommu", FAULT,
                 "%1$s shares its IOMMU group with %2$s, which the kernel uses\n"
                 "move the NIC to another slot; or, if the host can do without %2$s, bind that to "
                 "vfio-pci too",
                 address, other);
    }
    globfree(&members);
    return is_alone;
}

/* Returns the kernel driver that the NIC should have, or NULL if that has to wait. */
static const char *examine_iommu(struct examination *exam, const char *address) {
    uint64_t size = arena_size(arena_shape_for(exam->settings));
    unsigned bits = pci_iommu_bits(address);
    if (pci_has_iommu(address)) {
        if (!has_group_to_itself(exam, address))
            return "vfio-pci";
        if (!pci_can_reach(address, arena_address(size) + size))
            note(exam, "iommu", WARNING,
                 "its %u bits of address are too few for cache.memory, so bodies will be copied\n"
                 "lower cache.memory",
                 bits);
        else if (bits != 0)
            note(exam, "iommu", FINE, "%s has %u bits of address, which is enough", address, bits);
        else
            note(exam, "iommu", FINE, "%s has what it needs", address);
        return "vfio-pci";
    }
    bool is_intel = paths_matching(NULL, "/sys/firmware/acpi/tables/DMAR") > 0;
    if (is_intel || paths_matching(NULL, "/sys/firmware/acpi/tables/IVRS") > 0) {
        note(exam, "iommu", pci_is_bound_for_dpdk(address) ? WARNING : FAULT,
             "the kernel has not turned it on\n%s" ON_THE_COMMAND_LINE,
             is_intel ? "add intel_iommu=on iommu=pt" : "in place of amd_iommu=off, add iommu=pt");
        return NULL;
    }
    note(exam, "iommu", WARNING,
         "there is none, so bodies will be copied and the NIC can write to any memory\n"
         "turn on VT-d or AMD-Vi in the firmware, if the machine has it");
    return strcmp(pci_driver(address).string, "vfio-pci") == 0 ? "vfio-pci" : "uio_pci_generic";
}

/* Returns whether DPDK can have it now. */
static bool examine_binding(struct examination *exam, const char *address) {
    struct fact driver = pci_driver(address);
    const char *name = driver.string[0] != '\0' ? driver.string : "no driver";
    if (pci_is_bifurcated(address)) {
        note(exam, "nic", FINE, "%s stays with %s, and needs no IOMMU", address, name);
        return true;
    }
    const char *wanted = examine_iommu(exam, address);
    if (wanted == NULL) {
        note(exam, "nic", pci_is_bound_for_dpdk(address) ? WARNING : FAULT,
             "%s is bound to %s\nturn on the IOMMU first, and then run doctor again", address,
             name);
        return pci_is_bound_for_dpdk(address);
    }
    bool is_bound = strcmp(name, wanted) == 0;
    if (is_bound && strcmp(pci_lasting_driver(address).string, wanted) == 0)
        note(exam, "nic", FINE, "%s is bound to %s", address, name);
    else
        note(exam, "nic", is_bound ? WARNING : FAULT,
             "%s is bound to %s%s\nrun: %s%sdriverctl set-override %s %s", address, name,
             is_bound ? ", but may not be after a reboot" : "",
             paths_matching(NULL, "/usr/sbin/driverctl") + paths_matching(NULL, "/sbin/driverctl")
                 ? ""
                 : "apt-get install driverctl && ",
             exam->running != NULL && pci_is_bound_for_dpdk(address) ? "systemctl stop umbel && "
                                                                     : "",
             address, wanted);
    return is_bound;
}

static bool names_nic(const json_t *name, const char *address) {
    return json_is_string(name) &&
           strcmp(pci_address_of(json_string_value(name)).string, address) == 0;
}

/* The status of the running port that has the NIC, which then cannot be probed; or NULL. */
static json_t *running_port(const struct examination *exam, const char *address) {
    const char *const words[] = {"get", "ports"};
    json_t *answer =
        exam->running != NULL ? ask(exam->settings->state_dir, words, 2, &(struct error){0}) : NULL;
    json_t *port, *member, *found = NULL;
    size_t number, index;
    json_array_foreach(json_object_get(answer, "ports"), number, port) {
        bool has_it = names_nic(json_object_get(port, "device"), address);
        json_array_foreach(json_object_get(port, "members"), index, member)
            has_it |= names_nic(member, address);
        if (has_it)
            found = json_array_get(json_object_get(exam->running, "ports"), number);
    }
    json_decref(answer);
    return found;
}

static bool learn_limits(struct examination *exam, const char *address, const char *options,
                         struct port_limits *limits) {
    json_t *running = running_port(exam, address);
    struct error error;
    if (port_limits_from(json_object_get(running, "limits"), limits))
        return true;
    if (running != NULL || geteuid() != 0) {
        note(exam, "driver", WARNING, "%s has not been tried\n%s", address,
             running != NULL ? "stop umbeld, and run doctor again" : "run doctor as root");
        return false;
    }
    enum probe_result result = probe_nic(address, options, limits, &error);
    if (result == PROBE_LACKS_DRIVER)
        note(exam, "driver", FAULT,
             "DPDK has no driver for %s\nrun: apt-get install librte-meta-net", address);
    else if (result == PROBE_FAILED)
        note(exam, "driver", FAULT, "%s\nmend that; DPDK's own words are on standard error",
             error.message);
    return result == PROBE_FOUND;
}

static void examine_driver(struct examination *exam, const struct device_settings *device,
                           const char *address) {
    uint32_t workers = exam->settings->workers.cores.count;
    struct port_limits limits;
    struct error why;
    if (pci_lacks_ice_package(address)) {
        note(exam, "driver", FAULT,
             "%s needs /lib/firmware/intel/ice/ddp/ice.pkg\ninstall it from non-free-firmware: it "
             "is in firmware-misc-nonfree on Debian 12, and in firmware-intel-misc on 13",
             address);
    } else if (!learn_limits(exam, address, device->options, &limits)) {
        return;
    } else if (port_limits_allow(limits, workers, device->mtu, &why)) {
        note(exam, "driver", FINE, "%s takes %u queues and an mtu of %u", address, limits.queues,
             limits.mtu);
    } else if (port_limits_fit(limits, workers) != workers) {
        note(exam, "driver", FAULT, "%s: %s\nlist only %u in workers.cores", address, why.message,
             port_limits_fit(limits, workers));
    } else {
        note(exam, "driver", FAULT, "%s: %s\nlower the port's mtu", address, why.message);
    }
}

static void examine_pci(struct examination *exam, const struct device_settings *device,
                        const char *address) {
    if (!nic_exists(address)) {
        note(exam, "nic", FAULT, "there is no PCI device %s\nfind its address with: lspci -D",
             address);
        return;
    }
    if (is_lifeline(exam, pci_interface(address).string))
        return;
    if (examine_binding(exam, address))
        examine_driver(exam, device, address);
    examine_numa(exam, address);
}

static void examine_interface(struct examination *exam, const char *name, bool is_xdp) {
    uint32_t workers = exam->settings->workers.cores.count;
    struct channels channels = channels_of(name);
    if (!nic_exists(name)) {
        note(exam, "nic", FAULT, "there is no interface %s\nchoose one of those in: ip link", name);
        return;
    }
    if (is_lifeline(exam, name))
        return;
    if (channels.are_fixed)
        channels.count = channels.most = 1;
    if (!is_xdp || channels.count == workers)
        note(exam, "nic", FINE, "%s can be used", name);
    else if (channels.most < workers)
        note(exam, "nic", FAULT,
             "%1$s has %2$u queues, too few for %3$u workers\nlist only %2$u in workers.cores",
             name, channels.most, workers);
    else
        note(exam, "nic", FAULT,
             "%1$s has %2$u queues, and af_xdp needs %3$u\nrun: %4$s && mkdir -p " DROP_INS
             " && printf '[Service]\\nExecStartPre=-/sbin/%4$s\\n' >>" DROP_INS
             "/queues.conf && systemctl daemon-reload",
             name, channels.count, workers, channels_command(name, workers).string);
    examine_numa(exam, name);
}

static void examine_memif(struct examination *exam, const struct device_settings *device) {
    char path[sizeof device->name];
    memcpy(path, device->name, sizeof path);
    bool is_client = strstr(device->options, "role=client") != NULL;
    const char *needed = is_client ? path : dirname(path);
    if (access(needed, F_OK) != 0)
        note(exam, "nic", FAULT, "there is no %s\n%s", needed,
             is_client ? "start the memif's server first" : "make that directory");
}

static void examine_port(struct examination *exam, const struct device_settings *device) {
    for (uint32_t i = 0; device->driver != DRIVER_TAP && i < device_nic_count(device); i++) {
        const char *nic = device_nic(device, i);
        if (device->driver == DRIVER_MEMIF)
            examine_memif(exam, device);
        else if (device_is_physical(device))
            examine_pci(exam, device, pci_address_of(nic).string);
        else
            examine_interface(exam, nic, device->driver == DRIVER_AF_XDP);
    }
}

void examine_ports(struct examination *exam) {
    const struct settings *settings = exam->settings;
    const char *tap = settings->host.device, *beacon = settings->service.beacon;
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (settings->ports.each[i].carrier == i)
            examine_port(exam, &settings->ports.each[i].device);
    if (tap[0] != '\0' && nic_exists(tap) &&
        paths_matching(NULL, "/sys/class/net/%s/tun_flags", tap) == 0)
        note(exam, "nic", FAULT, "%s is not a TAP\ngive host.device a new name", tap);
    if (beacon[0] != '\0' && nic_exists(beacon) && exam->running == NULL)
        note(exam, "nic", FAULT, "there is a %s already\ngive service.beacon a new name", beacon);
}
