#include "dataplane/port/port.h"

#include "dataplane/port/eal.h"

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_ethdev.h>

#define DESCRIPTORS 2048
#define MBUFS_PER_QUEUE 8191
#define MBUF_CACHE 256

static bool succeeded(int result, const char *action, struct error *error) {
    return result >= 0 || fail(error, "cannot %s: %s", action, rte_strerror(-result));
}

static bool configure(struct port *port, const struct port_settings *settings, uint16_t queues,
                      struct error *error) {
    struct rte_eth_dev_info info;
    if (!succeeded(rte_eth_dev_info_get(port->device.id, &info), "query it", error))
        return false;
    if (queues > min_of(info.max_rx_queues, info.max_tx_queues))
        return fail(error, "it has %u queues, too few for %u workers",
                    (unsigned)min_of(info.max_rx_queues, info.max_tx_queues), queues);
    struct rte_eth_conf conf = {
        .txmode.offloads = info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
    };
    port->chains = conf.txmode.offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    uint64_t hashed = info.flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP);
    if (queues > 1 && hashed != 0 && settings->driver == DRIVER_PCI) {
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf.rx_adv_conf.rss_conf.rss_hf = hashed;
    }
    return succeeded(rte_eth_dev_configure(port->device.id, queues, queues, &conf), "configure it",
                     error);
}

static bool set_up_queue(struct port *port, uint16_t queue, struct error *error) {
    uint16_t id = port->device.id, rx = DESCRIPTORS, tx = DESCRIPTORS;
    unsigned socket = (unsigned)rte_eth_dev_socket_id(id);
    char name[RTE_MEMPOOL_NAMESIZE];
    snprintf(name, sizeof name, "frames-%u-%u", id, queue);
    port->pools[queue] = rte_pktmbuf_pool_create(name, MBUFS_PER_QUEUE, MBUF_CACHE, 0,
                                                 RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
    return succeeded(port->pools[queue] != NULL ? 0 : -rte_errno, "allocate its buffers", error) &&
           succeeded(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx, &tx), "size its rings", error) &&
           succeeded(rte_eth_rx_queue_setup(id, queue, rx, socket, NULL, port->pools[queue]),
                     "set up a receive queue", error) &&
           succeeded(rte_eth_tx_queue_setup(id, queue, tx, socket, NULL), "set up a transmit queue",
                     error);
}

static bool bring_up(struct port *port, const struct settings *settings, uint32_t number,
                     struct error *error) {
    const struct port_settings *own = &settings->ports.each[number];
    uint16_t queues = (uint16_t)settings->workers.cores.count;
    port->attached = device_attach(&port->device, own, settings->name, number, queues, error);
    if (!port->attached || !configure(port, own, queues, error))
        return false;
    for (uint16_t queue = 0; queue < queues; queue++)
        if (!set_up_queue(port, queue, error))
            return false;
    port->started = succeeded(rte_eth_dev_start(port->device.id), "start it", error);
    struct rte_ether_addr mac;
    rte_eth_macaddr_get(port->device.id, &mac);
    memcpy(port->mac.bytes, mac.addr_bytes, sizeof port->mac.bytes);
    return port->started;
}

bool port_open(struct port *port, const struct settings *settings, uint32_t number,
               struct error *error) {
    return bring_up(port, settings, number, error) ||
           fail(error, "port %s: %s", settings->ports.each[number].device, error->message);
}

void port_close(struct port *port) {
    if (port->started)
        rte_eth_dev_stop(port->device.id);
    if (port->attached)
        rte_eth_dev_close(port->device.id);
}

bool port_map(struct port *port, const struct port_settings *settings, void *memory, size_t size) {
    if (!port->chains || settings->driver != DRIVER_PCI)
        return port->chains; /* a virtual driver reads by virtual address */
    struct rte_eth_dev_info info;
    return rte_eal_iova_mode() == RTE_IOVA_VA &&
           rte_eth_dev_info_get(port->device.id, &info) == 0 &&
           rte_dev_dma_map(info.device, memory, (uintptr_t)memory, size) == 0;
}

bool port_is_up(const struct port *port) {
    struct rte_eth_link link;
    return rte_eth_link_get_nowait(port->device.id, &link) == 0 && link.link_status;
}

uint64_t port_take_missed(struct port *port) {
    struct rte_eth_stats stats;
    if (rte_eth_stats_get(port->device.id, &stats) != 0)
        return 0;
    uint64_t before = port->missed;
    port->missed = stats.imissed + stats.rx_nombuf;
    return excess(port->missed, before);
}
