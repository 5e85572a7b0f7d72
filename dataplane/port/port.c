#include "dataplane/port/port.h"

#include "dataplane/port/bond.h"
#include "dataplane/port/offload.h"
#include "dataplane/port/pci.h"
#include "host/buffers.h"
#include "host/nic.h"

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <unistd.h>

#define DESCRIPTORS 2048
#define MBUF_CACHE 256

static bool succeeded(int result, const char *action, struct error *error) {
    return result >= 0 || fail(error, "cannot %s: %s", action, rte_strerror(-result));
}

static bool configure(struct port *port, const struct device_settings *settings, uint16_t queues,
                      struct error *error) {
    struct rte_eth_dev_info info;
    if (!succeeded(rte_eth_dev_info_get(port->device.id, &info), "query it", error))
        return false;
    /* A virtual driver's limit is for frames without a tag, and its MTU is the kernel's affair. */
    struct rte_eth_conf conf = {.rxmode.mtu = device_is_physical(settings) ? port->device.mtu : 0};
    offloads_choose(port, settings, queues, &info, &conf);
    if (succeeded(rte_eth_dev_configure(port->device.id, queues, queues, &conf), "configure it",
                  error))
        return true;
    /* DPDK's error number names no cause, so give a better message if there is one. */
    port_limits_allow(device_limits(&port->device), queues, conf.rxmode.mtu, error);
    return false;
}

static bool set_up_queue(struct port *port, const struct device_settings *settings, uint16_t queue,
                         struct error *error) {
    uint16_t id = port->device.id, rx = DESCRIPTORS, tx = DESCRIPTORS;
    unsigned socket = (unsigned)port->device.node;
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "frames-%u-%u", id, queue);
    port->pools[queue] =
        rte_pktmbuf_pool_create(name, device_buffer_count(settings), MBUF_CACHE, 0,
                                RTE_PKTMBUF_HEADROOM + device_buffer_size(settings), (int)socket);
    return succeeded(port->pools[queue] != NULL ? 0 : -rte_errno, "allocate its buffers", error) &&
           succeeded(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx, &tx), "size its rings", error) &&
           succeeded(rte_eth_rx_queue_setup(id, queue, rx, socket, NULL, port->pools[queue]),
                     "set up a receive queue", error) &&
           succeeded(rte_eth_tx_queue_setup(id, queue, tx, socket, NULL), "set up a transmit queue",
                     error);
}

static bool bring_up(struct port *port, const struct settings *settings, uint32_t number,
                     struct error *error) {
    const struct device_settings *own = &settings->ports.each[number].device;
    uint16_t queues = (uint16_t)settings->workers.cores.count;
    port->physical = device_is_physical(own);
    port->attached = device_attach(&port->device, settings, number, error);
    if (!port->attached || !configure(port, own, queues, error))
        return false;
    for (uint16_t queue = 0; queue < queues; queue++)
        if (!set_up_queue(port, own, queue, error))
            return false;
    port->started = succeeded(rte_eth_dev_start(port->device.id), "start it", error);
    if (port->started && port->device.firmware.path[0] != '\0')
        firmware_adopt(&port->device.firmware, own->name);
    /* For neighbour discovery. Without either, DPDK's bond drops even ARP's broadcasts. */
    if (port->started && (own->driver == DRIVER_PCI || own->driver == DRIVER_BOND) &&
        rte_eth_allmulticast_enable(port->device.id) != 0)
        rte_eth_promiscuous_enable(port->device.id);
    struct rte_ether_addr mac;
    rte_eth_macaddr_get(port->device.id, &mac);
    memcpy(port->mac.bytes, mac.addr_bytes, sizeof port->mac.bytes);
    return port->started && (own->driver != DRIVER_BOND || !port->physical ||
                             bond_share_mac(&port->device, own, error));
}

bool port_open(struct port *port, const struct settings *settings, uint32_t number,
               struct error *error) {
    return bring_up(port, settings, number, error) ||
           fail(error, "port %s: %s%s", settings->ports.each[number].device.name, error->message,
                geteuid() != 0 ? " (most drivers need root)" : "");
}

void port_close(struct port *port) {
    if (port->started)
        rte_eth_dev_stop(port->device.id);
    if (port->attached)
        rte_eth_dev_close(port->device.id);
}

/* A virtual driver reads by virtual address, and needs no mapping. */
static const char *map_nics(const struct port *port, const struct device_settings *settings,
                            void *memory, size_t size) {
    const char *why_not = NULL;
    for (uint32_t i = 0; port->physical && why_not == NULL && i < device_nic_count(settings); i++)
        why_not = pci_map(device_nic(settings, i), device_nic_id(&port->device, i), memory, size);
    return why_not;
}

void port_map(struct port *port, const struct device_settings *settings, void *memory,
              size_t size) {
    if (!port->chains)
        port->why_no_zero_copy = "the driver sends a frame only from one buffer of its own";
    else if (memory == NULL)
        port->why_no_zero_copy = "DPDK would not register the cache's memory";
    else
        port->why_no_zero_copy = map_nics(port, settings, memory, size);
    port->zero_copy = port->why_no_zero_copy == NULL;
    if (port->splits && !port->zero_copy)
        port->why_no_tso = "it needs zero copy";
    port->splits &= port->zero_copy;
}

void port_read_counters(struct port *port) {
    struct rte_eth_stats stats;
    if (rte_eth_stats_get(port->device.id, &stats) != 0)
        return;
    port->missed = stats.imissed + stats.rx_nombuf;
    port->sent = stats.opackets;
}
