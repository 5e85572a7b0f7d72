#include "dataplane/port/device.h"

#include "cache/key/md5.h"
#include "dataplane/port/kernel_link.h"
#include "dataplane/port/port.h"

#include <rte_dev.h>
#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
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

static bool find_pci(const char *address, uint16_t *id, struct error *error) {
    struct rte_dev_iterator iterator;
    RTE_ETH_FOREACH_MATCHING_DEV(*id, address, &iterator) {
        rte_eth_iterator_cleanup(&iterator);
        return true;
    }
    return fail(error,
                "DPDK found no usable NIC at %s; see dpdk-devbind.py --status, and bind it "
                "with: dpdk-devbind.py --bind=vfio-pci %s",
                address, address);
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
    unsigned slot = port_buffer_size(plan->settings); /* which the driver requires to hold a slot */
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
        return find_pci(name, id, error);
    char arguments[640];
    struct plan plan = *bond;
    plan.number = (bond->number + 1) * PORTS_MAX * BOND_MEMBERS_MAX + index;
    plan.arguments = BUILDER_ON(arguments);
    return plan_af_packet(&plan, name, error) && create(&plan, id, error);
}

/* By calls and not by arguments, so that the bond knows what its members can do before we ask. */
static bool attach_bond(const struct plan *plan, struct error *error) {
    struct device *device = plan->device;
    char name[32];
    snprintf(name, sizeof name, "net_bonding%u", plan->number);
    int id = rte_eth_bond_create(name, BONDING_MODE_8023AD, (uint8_t)rte_socket_id());
    if (id < 0 || rte_eth_bond_xmit_policy_set((uint16_t)id, BALANCE_XMIT_POLICY_LAYER34) != 0)
        return fail(error, "DPDK could not create a bond");
    device->id = (uint16_t)id;
    for (uint16_t i = 0; i < plan->settings->member_count; device->member_count = ++i) {
        if (!attach_member(plan, i, error))
            return false;
        if (rte_eth_bond_slave_add(device->id, device->members[i]) != 0)
            return fail(error, "%s cannot join the bond", plan->settings->members[i]);
    }
    return true;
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
    *device = (struct device){.mtu = (uint16_t)own->mtu};
    if (plan.firmware != NULL && own->driver != DRIVER_AF_XDP)
        fail(&device->firmware_fault, "only the af_xdp driver can load the program");
    if (own->driver == DRIVER_PCI)
        return find_pci(own->name, &device->id, error);
    if (own->driver == DRIVER_BOND)
        return attach_bond(&plan, error);
    if (!make_plan(&plan, error))
        return false;
    return create(&plan, &device->id, error);
}

bool device_is_up(const struct device *device, const struct device_settings *settings) {
    if (settings->driver == DRIVER_AF_XDP || settings->driver == DRIVER_AF_PACKET)
        return kernel_link_is_running(settings->name); /* these drivers always say yes */
    uint16_t agreed[BOND_MEMBERS_MAX];
    if (settings->driver == DRIVER_BOND) {
        int count = rte_eth_bond_active_slaves_get(device->id, agreed, COUNT_OF(agreed));
        struct rte_eth_bond_8023ad_slave_info lacp;
        while (--count >= 0)
            if (rte_eth_bond_8023ad_slave_info(device->id, agreed[count], &lacp) == 0 &&
                lacp.actor_state & STATE_DISTRIBUTING)
                return true;
        return false;
    }
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(device->id, &link) == 0 && link.link_status;
}

int device_node(const struct device_settings *settings) {
    const char *name = settings->driver == DRIVER_BOND ? settings->members[0] : settings->name;
    char path[256], line[16] = "-1";
    if (is_pci_address(name)) /* the domain may have been left out */
        snprintf(path, sizeof path, "/sys/bus/pci/devices/%s%s/numa_node",
                 strchr(name, ':') == strrchr(name, ':') ? "0000:" : "", name);
    else
        snprintf(path, sizeof path, "/sys/class/net/%s/device/numa_node", name);
    FILE *file = fopen(path, "re");
    bool known = file != NULL && fgets(line, sizeof line, file) != NULL;
    if (file != NULL)
        fclose(file);
    return known ? (int)strtol(line, NULL, 10) : -1;
}
