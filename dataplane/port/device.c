#include "dataplane/port/device.h"

#include "cache/key/md5.h"
#include "dataplane/port/bond.h"
#include "dataplane/port/kernel_link.h"
#include "dataplane/port/pci.h"
#include "host/buffers.h"

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define AF_PACKET_FRAMES 4096

struct plan {
    const struct device_settings *settings;
    const char *node; /* this cache's name */
    uint32_t number, queues;
    struct device *device;
    struct builder arguments;
    const char *firmware; /* NULL for none; else as hashing.program */
};

static bool lacks_option(const struct plan *plan, const char *start) {
    return strstr(plan->settings->options, start) == NULL;
}

/* The same at every start, so that neighbours need not learn it again. */
static void put_made_up_mac(struct plan *plan) {
    struct key hash = key_of_url(text_of(plan->node));
    if (lacks_option(plan, "mac="))
        put_format(&plan->arguments, ",mac=02:%02x:%02x:%02x:%02x:%02x", hash.bytes[0],
                   hash.bytes[1], hash.bytes[2], hash.bytes[3], plan->number);
}

static bool create(struct plan *plan, uint16_t *id, struct error *error) {
    const char *options = plan->settings->options;
    char *arguments = plan->arguments.data;
    put_format(&plan->arguments, "%s%s", options[0] != '\0' ? "," : "", options);
    if (rte_dev_probe(arguments) != 0)
        return fail(error, "DPDK could not create %s", arguments);
    *strchr(arguments, ',') = '\0';
    return rte_eth_dev_get_port_by_name(arguments, id) == 0 ||
           fail(error, "DPDK has no port named %s", arguments);
}

static bool plan_af_xdp(struct plan *plan, struct error *error) {
    const char *name = plan->settings->name;
    put_format(&plan->arguments, "net_af_xdp%u,iface=%s,queue_count=%u", plan->number, name,
               plan->queues);
    if (!kernel_link_prepare(name, &plan->device->mtu, error) ||
        !kernel_link_claim_for_xdp(name, plan->queues, error))
        return false;
    struct device *device = plan->device;
    firmware_clear_remains(name, plan->firmware != NULL);
    if (plan->firmware != NULL && !lacks_option(plan, "xdp_prog="))
        fail(&device->firmware_fault, "its options name another xdp_prog");
    else if (plan->firmware != NULL &&
             firmware_prepare(&device->firmware, name, plan->firmware, &device->firmware_fault))
        put_format(&plan->arguments, ",xdp_prog=%s", device->firmware.path);
    return true;
}

static bool plan_af_packet(struct plan *plan, const char *name, struct error *error) {
    unsigned slot =
        device_buffer_size(plan->settings); /* which the driver requires to hold a slot */
    put_format(&plan->arguments, "net_af_packet%u,iface=%s,qpairs=%u", plan->number, name,
               plan->queues);
    if (lacks_option(plan, "framecnt="))
        put_format(&plan->arguments, ",framecnt=%u", AF_PACKET_FRAMES);
    if (lacks_option(plan, "framesz=") && lacks_option(plan, "blocksz="))
        put_format(&plan->arguments, ",framesz=%u,blocksz=%u", slot, 4 * slot);
    return kernel_link_prepare(name, &plan->device->mtu, error);
}

static bool plan_memif(struct plan *plan, struct error *error) {
    const char *path = plan->settings->name;
    struct stat status;
    put_format(&plan->arguments, "net_memif%u,socket=%s,socket-abstract=no", plan->number, path);
    if (lacks_option(plan, "role="))
        put(&plan->arguments, TEXT(",role=server"));
    if (lacks_option(plan, "bsize="))
        put_format(&plan->arguments, ",bsize=%u",
                   (unsigned)power_of_two_above(device_frame_max(plan->settings)));
    if (lacks_option(plan, "role=client") && lstat(path, &status) == 0 && S_ISSOCK(status.st_mode))
        unlink(path); /* left by a data plane that was killed */
    put_made_up_mac(plan);
    return lacks_option(plan, "role=client") || access(path, F_OK) == 0 ||
           fail(error, "there is no such socket; start the memif's server first");
}

static bool attach_member(const struct plan *bond, uint32_t index, struct error *error) {
    const char *name = bond->settings->members[index];
    uint16_t *id = &bond->device->members[index];
    if (is_pci_address(name))
        return pci_find(name, id, error);
    char arguments[640];
    struct plan plan = *bond;
    plan.number = (bond->number + 1) * PORTS_MAX * BOND_MEMBERS_MAX + index;
    plan.arguments = BUILDER_ON(arguments);
    return plan_af_packet(&plan, name, error) && create(&plan, id, error);
}

static bool attach_bond(const struct plan *plan, struct error *error) {
    for (uint16_t i = 0; i < plan->settings->member_count; plan->device->member_count = ++i)
        if (!attach_member(plan, i, error))
            return false;
    return bond_create(plan->device, plan->settings, plan->number, error);
}

/* Given a key that it does not know, such a driver ignores all the others, the device's too. */
static bool check_option_keys(const struct plan *plan, const char *known, struct error *error) {
    for (struct text rest = text_of(plan->settings->options); rest.len > 0;) {
        struct text option = text_cut(&rest, ','), key = text_cut(&option, '='),
                    list = text_of(known);
        while (list.len > 0 && !text_equal(text_first(list, strcspn(list.data, " ")), key))
            text_cut(&list, ' ');
        if (list.len == 0 || option.len == 0)
            return fail(error,
                        "expected options as KEY=VALUE, of these keys: %s; but found \"%.*s\"",
                        known, TEXT_ARGS(key));
    }
    return true;
}

static bool make_plan(struct plan *plan, struct error *error) {
    switch (plan->settings->driver) {
    case DRIVER_AF_XDP:
        return plan_af_xdp(plan, error);
    case DRIVER_AF_PACKET:
        return plan_af_packet(plan, plan->settings->name, error);
    case DRIVER_TAP:
        put_format(&plan->arguments, "net_tap%u,iface=%s", plan->number, plan->settings->name);
        put_made_up_mac(plan);
        return check_option_keys(plan, "remote mac", error);
    default:
        return check_option_keys(plan, "id role bsize rsize mac secret", error) &&
               plan_memif(plan, error);
    }
}

bool device_attach(struct device *device, const struct settings *settings, uint32_t number,
                   struct error *error) {
    const struct device_settings *own = &settings->ports.each[number].device;
    char arguments[1024];
    struct plan plan = {own,
                        settings->name,
                        number,
                        settings->workers.cores.count,
                        device,
                        BUILDER_ON(arguments),
                        settings->hashing.engine == MD5_NIC ? settings->hashing.program : NULL};
    *device =
        (struct device){.mtu = (uint16_t)own->mtu, .node = device_node(own, (int)rte_socket_id())};
    if (plan.firmware != NULL && own->driver != DRIVER_AF_XDP)
        fail(&device->firmware_fault, "only the af_xdp driver can load the program");
    if (own->driver == DRIVER_PCI)
        return pci_find(own->name, &device->id, error);
    if (own->driver == DRIVER_BOND)
        return attach_bond(&plan, error);
    if (!make_plan(&plan, error))
        return false;
    return create(&plan, &device->id, error);
}

bool device_is_up(const struct device *device, const struct device_settings *settings) {
    if (settings->driver == DRIVER_AF_XDP || settings->driver == DRIVER_AF_PACKET)
        return kernel_link_is_running(settings->name); /* these drivers always say yes */
    if (settings->driver == DRIVER_BOND)
        return bond_is_up(device);
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(device->id, &link) == 0 && link.link_status;
}

struct port_limits device_limits(const struct device *device) {
    struct port_limits limits = {.queues = UINT16_MAX, .mtu = UINT16_MAX};
    for (uint32_t i = 0; i < max_of(device->member_count, 1); i++) {
        struct rte_eth_dev_info info;
        if (rte_eth_dev_info_get(device_nic_id(device, i), &info) != 0)
            continue;
        uint64_t payload = excess(info.max_rx_pktlen, RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN);
        limits.queues =
            (uint16_t)min_of(limits.queues, min_of(info.max_rx_queues, info.max_tx_queues));
        limits.mtu = (uint16_t)min_of(limits.mtu, min_of(info.max_mtu, payload));
        /* Before the device's version 6, which is also the first with more than 16 queues. */
        limits.needs_power_of_two |=
            strcmp(info.driver_name, "net_vmxnet3") == 0 && info.max_rx_queues <= 16;
    }
    return limits;
}
