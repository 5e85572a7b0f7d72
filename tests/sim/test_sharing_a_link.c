/* The host port, and segments that a router has moved from another node. */
#include "dataplane/net/checksum.h"
#include "dataplane/net/host_port.h"
#include "tests/sim/harness/probe.h"

#include <stdlib.h>

static struct net *net_of(struct sim *sim) {
    return &sim->workers[0]->stack.net;
}

TEST(the_kernel_gets_what_is_not_ours_up_to_its_rate) {
    struct sim *s = sim_start(&(struct sim_config){.more = "host = { frames_per_second = 100; };"});
    struct host_port *host = net_of(s)->host = calloc(1, sizeof *host + sizeof *host->to_kernel);
    fetch(s, "/a", "", FRESH, 1, 100000);
    uint64_t shared = STAT(s, host_frames_in);
    EXPECT(shared >= 1 && shared <= 3); /* ARP, and none of the cache's TCP */
    struct path path = path_to_cache(s);
    struct address kernels = *path.to;
    kernels.bytes[15] = 102;
    path.to = &kernels;
    for (unsigned sent = 0; sent < 150; sent++) {
        struct tx_frame *frame = net_start_packet(&path);
        memset(frame_push(frame, sizeof(struct tcp_header)), 0, sizeof(struct tcp_header));
        net_end_packet(&path, frame, PROTOCOL_TCP);
    }
    net_flush(&s->host.stack.net);
    sim_advance(s, MILLISECOND);
    EXPECT(STAT(s, host_frames_dropped) >= 50 && STAT(s, host_frames_dropped) <= 53);
    EXPECT_EQ(ring_count(&host->to_kernel[0].ring) + STAT(s, host_frames_dropped), shared + 150);
    net_of(s)->host = NULL;
    free(host);
    sim_finish(s);
}

/* As a virtual machine's host leaves it: with only the pseudo-header's sum. */
static struct rx_frame unfinished(struct sim *s, const struct address *to, uint8_t protocol) {
    static uint8_t bytes[256];
    struct path path = path_to_cache(s);
    path.to = to;
    struct tx_frame *frame = net_start_packet(&path);
    struct udp_header *start = memset(frame_push(frame, 21), 7, 21);
    start->length = be16(21);
    memset((char *)start + checksum_offset(protocol), 0, sizeof(uint16_t));
    net_end_packet(&path, frame, protocol);
    return (struct rx_frame){bytes, .len = (uint16_t)frame_flatten(frame, bytes),
                             .checksum = CHECKSUM_UNFINISHED};
}

TEST(an_unfinished_checksum_is_taken_by_us_and_finished_for_the_kernel) {
    for (int round = 0; round < 4; round++) {
        uint8_t protocol = round / 2 ? PROTOCOL_UDP : PROTOCOL_TCP;
        struct sim *s = sim_start(&(struct sim_config){.ipv6 = round % 2});
        struct net *net = net_of(s);
        struct host_port *host = net->host = calloc(1, sizeof *host + sizeof *host->to_kernel);
        struct address to = *path_to_cache(s).to;
        struct packet packet;
        net->takes_udp = true;
        struct rx_frame frame = unfinished(s, &to, protocol);
        EXPECT_EQ(net_receive(net, &frame, 1, &packet), 1);
        to.bytes[15] = 102;
        frame = unfinished(s, &to, protocol);
        EXPECT_EQ(net_receive(net, &frame, 1, &packet), 0);
        const struct host_frame *copy = &host->to_kernel[0].each[0];
        EXPECT_EQ(dissect((struct text){copy->bytes, copy->len}, &packet), FRAME_IP);
        EXPECT_EQ(sum_fold(sum_of(packet.payload.data, packet.payload.len) +
                           pseudo_header_sum(&packet.from, &to, protocol, packet.payload.len)),
                  CHECKSUM_VALID);
        net->host = NULL;
        free(host);
        sim_finish(s);
    }
}

static bool count_passed_on(struct parcel *parcel, void *count) {
    struct packet packet;
    bool is_passed_on =
        dissect((struct text){(const char *)parcel->data, parcel->len}, &packet) == FRAME_IP &&
        packet.protocol == PROTOCOL_TCP && packet.hop_limit == 1;
    *(unsigned *)count += is_passed_on;
    return true;
}

TEST(a_segment_that_no_node_claims_is_passed_on_and_soon_refused) {
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        struct sim *s = sim_start(&(struct sim_config){.ipv6 = ipv6});
        unsigned passed_on = 0;
        struct peer *client = client_open(s, 3128);
        sim_advance(s, 10 * MILLISECOND);
        s->settings.ports.each[0].addresses[2] = s->settings.ports.each[0].addresses[ipv6];
        s->settings.ports.each[0].addresses[2].address.bytes[15] = 3;
        s->settings.ports.each[0].address_count = 3;
        sim_set(s, "service.neighbours",
                ipv6 ? "2001:db8::1, 2001:db8::3" : "192.0.2.1, 192.0.2.3");
        sim_crash_dataplane(s);
        net_of(s)->interfaces[0].settings.addresses[ipv6].length = 128;
        s->from_cache.tap = count_passed_on;
        s->from_cache.tap_context = &passed_on;
        client_ask(client, "GET", "/a", "");
        sim_advance(s, 450 * MILLISECOND);
        EXPECT(passed_on >= 1 && !client->reset);
        sim_advance(s, 2 * SECOND);
        EXPECT(client->reset);
        sim_finish(s);
    }
}
