#include "scripts/benchmarks/programs/model_port.h"

#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>

#define RING_SLOTS 2048
#define MBUFS 8191
#define MBUF_CACHE 256

static bool arrive(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    struct model_port *model = CONTAINER_OF(carrier, struct model_port, far_end);
    for (size_t i = 0; i < count; i++) {
        struct rte_mbuf *mbuf = rte_pktmbuf_alloc(model->port.pools[0]);
        ASSERT(mbuf != NULL);
        mbuf->pkt_len = mbuf->data_len =
            (uint16_t)frame_flatten(&frames[i], rte_pktmbuf_mtod(mbuf, uint8_t *));
        mbuf->ol_flags = RTE_MBUF_F_RX_L4_CKSUM_GOOD;
        int refusal = rte_ring_enqueue(model->arrived, mbuf);
        ASSERT(refusal == 0);
    }
    return true;
}

static bool start(uint16_t id, struct rte_mempool *pool) {
    return rte_eth_dev_configure(id, 1, 1, &(struct rte_eth_conf){0}) == 0 &&
           rte_eth_rx_queue_setup(id, 0, RING_SLOTS, 0, NULL, pool) == 0 &&
           rte_eth_tx_queue_setup(id, 0, RING_SLOTS, 0, NULL) == 0 && rte_eth_dev_start(id) == 0;
}

bool model_port_open(struct model_port *model, struct error *error) {
    const unsigned flags = RING_F_SP_ENQ | RING_F_SC_DEQ;
    struct rte_mempool *pool =
        rte_pktmbuf_pool_create("frames", MBUFS, MBUF_CACHE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
    model->arrived = rte_ring_create("arrived", RING_SLOTS, 0, flags);
    model->sent = rte_ring_create("sent", RING_SLOTS, 0, flags);
    int id = pool != NULL && model->arrived != NULL && model->sent != NULL
                 ? rte_eth_from_rings("model", &model->arrived, 1, &model->sent, 1, 0)
                 : -1;
    if (id < 0 || !start((uint16_t)id, pool))
        return fail(error, "cannot make the model's port: %s", rte_strerror(rte_errno));
    model->far_end = (struct carrier){arrive, {{2, 0, 0, 0, 0, 1}}, .mtu = 1500};
    model->port = (struct port){.device = {.id = (uint16_t)id, .mtu = 1500},
                                .mac = {{2, 0, 0, 0, 0, 2}},
                                .started = true,
                                .physical = true,
                                .sums = true,
                                .verifies = true,
                                .splits = true,
                                .sums_ipv4 = true,
                                .zero_copy = true,
                                .pools = {pool}};
    return sender_init(&model->sender, &model->port, 0, error);
}
