/* What no emulated NIC can show: the sender and receiver on a port that is a ring, and the
 * watchdog. */
#include "dataplane/port/eal.h"
#include "dataplane/port/receiver.h"
#include "dataplane/port/sender.h"
#include "dataplane/port/watchdog.h"
#include "tests/support/check.h"

#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <stdlib.h>
#include <unistd.h>

#define BUFFERS 4095
#define LOOK (100 * MILLISECOND)

static struct port port;
static struct rte_ring *wire; /* what the port sends, it receives */
static struct stats stats;

static void open_port(void) {
    static struct settings settings = {.cache.hugepages = HUGEPAGES_OFF,
                                       .ports = {1, {{.device.mtu = 9000}}},
                                       .workers.cores.count = 1};
    struct error error;
    if (port.started)
        return;
    settings.ports.each[0].device.driver = DRIVER_MEMIF;
    EXPECT(mkdtemp(strcpy(settings.state_dir, "/tmp/umbel-test-XXXXXX")) != NULL);
    EXPECT(eal_start(&settings, false, &error) && rmdir(settings.state_dir) == 0);
    wire = rte_ring_create("wire", 64, SOCKET_ID_ANY, 0);
    port = (struct port){
        .device = {.id = (uint16_t)rte_eth_from_ring(wire), .node = SOCKET_ID_ANY},
        .started = true,
        .zero_copy = true,
        .pools = {rte_pktmbuf_pool_create("frames", BUFFERS, 256, 0, 10240, SOCKET_ID_ANY)},
    };
    uint16_t id = port.device.id;
    EXPECT(rte_eth_dev_configure(id, 1, 1, &(struct rte_eth_conf){0}) == 0 &&
           rte_eth_rx_queue_setup(id, 0, 64, 0, NULL, port.pools[0]) == 0 &&
           rte_eth_tx_queue_setup(id, 0, 64, 0, NULL) == 0 && rte_eth_dev_start(id) == 0);
}

static struct rte_mbuf *buffer_of(char byte, uint16_t len) {
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(port.pools[0]);
    EXPECT(mbuf != NULL);
    mbuf->port = 0;
    memset(rte_pktmbuf_append(mbuf, len), byte, len);
    return mbuf;
}

TEST(no_buffer_is_longer_than_a_descriptor_holds) {
    static struct sender sender;
    static char body[FRAME_PAYLOAD_MAX], sent[FRAME_PAYLOAD_MAX];
    static const size_t cuts[][FRAME_PIECES_MAX] = {
        {60000}, {16383, 16384}, {16257, 16257, 16257, 11229}, {1, 1, 1, 59997}};
    struct error error;
    open_port();
    EXPECT(sender_init(&sender, &port, 0, &error));
    sender.stats = &stats;
    for (size_t i = 0; i < sizeof body; i++)
        body[i] = (char)(i % 251);
    for (size_t i = 0; i < COUNT_OF(cuts); i++) {
        pin_t pins[FRAME_PIECES_MAX] = {1, 1, 1, 1};
        struct tx_frame frame = {.header_len = 54, .segment_size = 1448};
        struct rte_mbuf *mbuf;
        for (size_t p = 0; p < FRAME_PIECES_MAX && cuts[i][p] != 0; p++)
            frame_add_piece(
                &frame, (struct piece){{body + frame.payload_len, cuts[i][p]}, .pin = &pins[p]});
        uint16_t len = frame.payload_len;
        EXPECT(sender.carrier.transmit(&sender.carrier, &frame, 1));
        EXPECT(rte_ring_dequeue(wire, (void **)&mbuf) == 0 && mbuf->nb_segs <= FRAME_BUFFERS_MAX);
        for (const struct rte_mbuf *each = mbuf; each != NULL; each = each->next)
            EXPECT(each->data_len > 0 && each->data_len <= 16383);
        EXPECT(memcmp(rte_pktmbuf_read(mbuf, 54, len, sent), body, len) == 0);
        rte_pktmbuf_free(mbuf);
        EXPECT(memcmp(pins, (pin_t[]){1, 1, 1, 1}, sizeof pins) == 0);
    }
}

TEST(a_chained_frame_is_read_whole_or_counted) {
    static struct net net = {.stats = &stats, .worker_count = 1, .interface_count = 1};
    struct receiver receiver = {.ports = &port, .net = &net};
    struct rx_frame frames[BURST];
    open_port();
    for (uint16_t rest = 822; rest < 9000; rest += 8000) {
        struct rte_mbuf *mbuf = buffer_of('a', 8192);
        EXPECT(rte_pktmbuf_chain(mbuf, buffer_of('b', rest)) == 0);
        EXPECT(rte_ring_enqueue(wire, mbuf) == 0);
    }
    EXPECT_EQ(receiver_poll(&receiver, frames), 1);
    EXPECT(frames[0].len == 9014 && frames[0].data[8191] == 'a' && frames[0].data[9013] == 'b');
    EXPECT_EQ(stats.rx_malformed, 1);
    receiver_release(&receiver);
    EXPECT(rte_mempool_full(port.pools[0]));
}

TEST(buffers_that_other_workers_free_come_back_to_their_owner) {
    static struct net net = {.stats = &stats, .worker_count = WORKERS_MAX};
    struct handoff handoff;
    struct receiver receiver = {.ports = &port, .handoff = &handoff, .net = &net};
    struct rx_frame frames[BURST];
    struct error error;
    open_port();
    EXPECT(handoff_init(&handoff, WORKERS_MAX, &error));
    for (unsigned count = 0; count < 10 * BUFFERS; count++) {
        net.worker = 1 + count % (WORKERS_MAX - 1);
        EXPECT(rte_ring_enqueue(handoff.rings[net.worker], buffer_of(0, 60)) == 0);
        RTE_PER_LCORE(_lcore_id) = lcore_of_worker(net.worker);
        EXPECT_EQ(receiver_poll(&receiver, frames), 1);
        receiver_release(&receiver);
        RTE_PER_LCORE(_lcore_id) = 0;
    }
}

/* After how long it sees a stall, or 0 if it has not within a minute. `step` makes the progress. */
static tick_t stall_after(void (*step)(struct tx_progress *progress, bool *is_up, tick_t at)) {
    struct watchdog watchdog = {0};
    struct tx_progress progress = {0};
    for (tick_t at = LOOK; at < 60 * SECOND; at += LOOK) {
        bool is_up = true;
        step(&progress, &is_up, at);
        if (watchdog_sees_stall(&watchdog, progress, is_up, at))
            return at;
    }
    return 0;
}

#define SCRIPT(name) \
    static void name(struct tx_progress *progress, __attribute__((unused)) bool *is_up, tick_t at)

SCRIPT(stops_counting_at_10_s) {
    progress->taken++;
    progress->sent += at < 10 * SECOND;
}

SCRIPT(refuses_from_10_s) {
    progress->sent = progress->taken += at < 10 * SECOND;
    progress->refused_since = at >= 10 * SECOND ? 10 * SECOND : 0;
    progress->refused_at = at;
}

SCRIPT(goes_idle_with_the_counts_apart) {
    progress->taken += at <= 10 * SECOND ? 100 : 0;
    progress->sent += at < 10 * SECOND ? 100 : 0;
}

SCRIPT(counts_only_every_2_s) {
    progress->taken++;
    progress->sent = at % (2 * SECOND) == 0 ? progress->taken : progress->sent;
}

SCRIPT(never_counts) {
    progress->taken = at;
}

SCRIPT(refuses_while_down_and_a_moment_more) {
    bool refuses = at >= 10 * SECOND && at < 42 * SECOND;
    *is_up = at < 10 * SECOND || at >= 40 * SECOND;
    progress->sent = progress->taken += !refuses;
    progress->refused_since = refuses ? 10 * SECOND : 0;
    progress->refused_at = at;
}

TEST(a_stall_is_seen_in_five_seconds_and_nothing_else_is_taken_for_one) {
    EXPECT_EQ(stall_after(stops_counting_at_10_s), 15 * SECOND);
    EXPECT_EQ(stall_after(refuses_from_10_s), 15 * SECOND);
    EXPECT_EQ(stall_after(goes_idle_with_the_counts_apart), 0);
    EXPECT_EQ(stall_after(counts_only_every_2_s), 0);
    EXPECT_EQ(stall_after(never_counts), 0);
    EXPECT_EQ(stall_after(refuses_while_down_and_a_moment_more), 0);
}
