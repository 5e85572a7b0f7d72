#include "dataplane/port/port.h"

#include "dataplane/port/offload.h"

#include <rte_dev.h>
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
    if (queues > min_of(info.max_rx_queues, info.max_tx_queues))
        return fail(error, "it has %u queues, too few for %u workers",
                    (unsigned)min_of(info.max_rx_queues, info.max_tx_queues), queues);
    /* A virtual driver's limit is for frames without a tag, and its MTU is the kernel's affair. */
    struct rte_eth_conf conf = {.rxmode.mtu = device_is_physical(settings) ? port->device.mtu : 0};
    offloads_choose(port, settings, queues, &info, &conf);
    return succeeded(rte_eth_dev_configure(port->device.id, queues, queues, &conf), "configure it",
                     error);
}

static bool set_up_queue(struct port *port, const struct device_settings *settings, uint16_t queue,
                         struct error *error) {
    uint16_t id = port->device.id, rx = DESCRIPTORS, tx = DESCRIPTORS;
    unsigned socket = (unsigned)rte_eth_dev_socket_id(id);
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "frames-%u-%u", id, queue);
    port->pools[queue] =
        rte_pktmbuf_pool_create(name, port_buffer_count(settings), MBUF_CACHE, 0,
                                RTE_PKTMBUF_HEADROOM + port_buffer_size(settings), (int)socket);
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
    return port->started;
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

static bool map_for_dma(uint16_t id, void *memory, size_t size) {
    struct rte_eth_dev_info info;
    return rte_eal_iova_mode() == RTE_IOVA_VA && rte_eth_dev_info_get(id, &info) == 0 &&
           (rte_dev_dma_map(info.device, memory, (uintptr_t)memory, size) == 0 ||
            rte_errno == EEXIST);
}

bool port_map(struct port *port, const struct device_settings *settings, void *memory,
              size_t size) {
    const struct device *device = &port->device;
    if (!port->chains || !device_is_physical(settings))
        return port->chains; /* a virtual driver reads by virtual address */
    for (uint16_t i = 0; i < device->member_count; i++)
        if (!map_for_dma(device->members[i], memory, size))
            return false;
    return device->member_count > 0 || map_for_dma(device->id, memory, size);
}

uint64_t port_take_missed(struct port *port) {
    struct rte_eth_stats stats;
    if (rte_eth_stats_get(port->device.id, &stats) != 0)
        return 0;
    uint64_t before = port->missed;
    port->missed = stats.imissed + stats.rx_nombuf;
    return excess(port->missed, before);
}
