#include "dataplane/port/offload.h"

#include "dataplane/port/sender.h"

#include <rte_ethdev.h>

#define HASHED_FLOWS (RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_TCP)
#define SEGMENTATION (RTE_ETH_TX_OFFLOAD_TCP_TSO | RTE_ETH_TX_OFFLOAD_MULTI_SEGS)

static bool is_wanted(uint64_t choice, const struct device_settings *settings) {
    return choice == OFFLOAD_ON || (choice == OFFLOAD_AUTO && device_is_physical(settings));
}

/* DPDK 22.11's tap driver sums a chain wrongly if one of its buffers has an odd length. */
static uint64_t sound_offloads(const struct device_settings *settings, uint64_t offered) {
    bool sums_in_tap = settings->driver == DRIVER_TAP && settings->checksum_offload == OFFLOAD_ON;
    return sums_in_tap ? offered & ~RTE_ETH_TX_OFFLOAD_MULTI_SEGS : offered;
}

static const char *why_no_tso(const struct port *port, const struct device_settings *settings,
                              uint64_t offered, const struct rte_eth_desc_lim *limits) {
    if (settings->tso == OFFLOAD_OFF)
        return "tso is \"off\"";
    if ((offered & SEGMENTATION) != SEGMENTATION)
        return "the driver does not offer it";
    if (!is_wanted(settings->tso, settings))
        return "the driver only imitates it, so \"auto\" leaves it off";
    if (!port->sums)
        return "it needs checksum offload";
    /* Many drivers give 0 for a limit that they do not have. */
    if ((limits->nb_mtu_seg_max != 0 && limits->nb_mtu_seg_max <= FRAME_PIECES_MAX) ||
        (limits->nb_seg_max != 0 && limits->nb_seg_max < FRAME_BUFFERS_MAX))
        return "the NIC takes too few buffers for one frame";
    return NULL;
}

void offloads_choose(struct port *port, const struct device_settings *settings, uint16_t queues,
                     const struct rte_eth_dev_info *info, struct rte_eth_conf *conf) {
    /* Never MBUF_FAST_FREE: it would skip the callback that unpins the arena. */
    uint64_t offered = sound_offloads(settings, info->tx_offload_capa);
    uint64_t taken = offered & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    if (is_wanted(settings->checksum_offload, settings)) {
        taken |= offered & RTE_ETH_TX_OFFLOAD_TCP_CKSUM;
        conf->rxmode.offloads = info->rx_offload_capa & RTE_ETH_RX_OFFLOAD_TCP_CKSUM;
    }
    port->chains = taken & RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    port->sums = taken & RTE_ETH_TX_OFFLOAD_TCP_CKSUM;
    port->verifies = conf->rxmode.offloads != 0;
    port->why_no_tso = why_no_tso(port, settings, offered, &info->tx_desc_lim);
    port->splits = port->why_no_tso == NULL;
    /* A NIC has to be asked for each segment's IPv4 checksum. virtio's host makes them unasked. */
    port->sums_ipv4 = port->splits && offered & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM;
    conf->txmode.offloads = taken | (port->splits ? SEGMENTATION : 0) |
                            (port->sums_ipv4 ? RTE_ETH_TX_OFFLOAD_IPV4_CKSUM : 0);

    uint64_t hashed = info->flow_type_rss_offloads & HASHED_FLOWS;
    if (queues > 1 && hashed != 0 && device_is_physical(settings)) {
        conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        conf->rx_adv_conf.rss_conf.rss_hf = hashed;
        port->hashes = true;
    }
}

bool offloads_read_rss(const struct port *port, uint16_t queues, struct rss *rss) {
    uint8_t key[UINT8_MAX] = {0};
    struct rte_eth_dev_info info;
    struct rte_eth_rss_reta_entry64 groups[RSS_TABLE_MAX / RTE_ETH_RETA_GROUP_SIZE] = {0};
    if (!port->hashes || rte_eth_dev_info_get(port->device.id, &info) != 0 ||
        !rte_is_power_of_2(info.reta_size) || info.reta_size > RSS_TABLE_MAX)
        return false;
    struct rte_eth_rss_conf hash = {.rss_key = key, .rss_key_len = info.hash_key_size};
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        groups[i].mask = UINT64_MAX;
    if (rte_eth_dev_rss_hash_conf_get(port->device.id, &hash) != 0 ||
        hash.rss_key_len < RSS_KEY_MIN ||
        rte_eth_dev_rss_reta_query(port->device.id, groups, info.reta_size) != 0)
        return false;
    uint64_t reached = 0;
    for (uint16_t i = 0; i < info.reta_size; i++) {
        rss->queues[i] =
            groups[i / RTE_ETH_RETA_GROUP_SIZE].reta[i % RTE_ETH_RETA_GROUP_SIZE] % queues;
        reached |= UINT64_C(1) << rss->queues[i];
    }
    rss->table_size = info.reta_size;
    rss_set_key(rss, key);
    /* A worker that the table leaves out could find no port for its origin connections. */
    return __builtin_popcountll(reached) == queues && rss->share[0][0xff] != 0;
}
