/* The host port, and segments that a router has moved from another node. */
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
