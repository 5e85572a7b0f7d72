/* IP in both families: paths, VLANs, routes, steering and offloads. */
#include "dataplane/net/route.h"
#include "dataplane/net/rss.h"
#include "tests/sim/harness/probe.h"
#include "tests/support/fixtures.h"

#include <sodium.h>

static void miss_and_hit(struct sim *s) {
    fetch(s, "/a", "", FRESH, 1, MIB);
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 1, MIB));
}

TEST(a_vlan_carries_both_families_and_other_tags_are_ignored) {
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        struct sim *s = sim_start(&(struct sim_config){.workers = 3, .vlan = 100, .ipv6 = ipv6});
        miss_and_hit(s);
        s->host.stack.net.interfaces[0].settings.vlan = 101;
        struct probe *p = probe_start(s);
        probe_send(p, TCP_SYN, TEXT(""), NULL);
        EXPECT(p->count == 0 && STAT(s, rx_not_ours) == 1);
        s->host.stack.net.interfaces[0].settings.vlan = 100;
        sim_finish(s);
    }
}

TEST(jumbo_frames_and_segmentation_take_fewer_frames) {
    static const struct sim_config configs[] = {{0}, {.mtu = 9000}, {.tso = true}};
    uint64_t frames[COUNT_OF(configs)];
    for (size_t i = 0; i < COUNT_OF(configs); i++) {
        struct sim *s = sim_start(&configs[i]);
        miss_and_hit(s);
        frames[i] = STAT(s, tx_packets);
        EXPECT_EQ(STAT(s, tcp_retransmits), 0);
        sim_finish(s);
    }
    EXPECT(frames[1] < frames[0] / 4 && frames[2] < frames[0] / 4);
}

static void send_icmp(struct sim *s, struct icmp_header header, struct text payload) {
    struct path path = path_to_cache(s);
    struct tx_frame *frame = net_start_packet(&path);
    *(struct icmp_header *)frame_push(frame, sizeof header) = header;
    frame_add_bytes(frame, payload);
    net_end_packet(&path, frame, s->config.ipv6 ? PROTOCOL_ICMPV6 : PROTOCOL_ICMP);
    net_flush(&s->host.stack.net);
}

struct gateway {
    struct sim *sim;
    uint8_t spoil; /* added to the quoted sequence number's top byte */
};

static bool narrow_router(struct parcel *parcel, void *context) {
    const struct gateway *router = context;
    bool ipv6 = router->sim->config.ipv6;
    uint8_t *packet = parcel->data + sizeof(struct ether_header);
    if (parcel->len <= sizeof(struct ether_header) + 1400)
        return true;
    size_t header_len = ipv6 ? sizeof(struct ipv6_header) : sizeof(struct ipv4_header);
    packet[header_len + offsetof(struct tcp_header, seq)] += router->spoil;
    struct icmp_header error = {ipv6 ? ICMPV6_TOO_BIG : ICMP_UNREACHABLE,
                                ipv6 ? 0 : ICMP_NEEDS_FRAGMENTING, 0, be32(1400)};
    send_icmp(router->sim, error, (struct text){(const char *)packet, header_len + 8});
    return false;
}

TEST(too_big_shrinks_the_segments_at_once_unless_it_is_forged) {
    for (int variant = 0; variant < 4; variant++) {
        struct sim *s = sim_start(&(struct sim_config){.workers = 4, .ipv6 = variant % 2});
        bool forged = variant >= 2;
        s->from_cache.tap = narrow_router;
        struct gateway router = {s, forged ? 64 : 0};
        s->from_cache.tap_context = &router;
        miss_and_hit(s);
        EXPECT_EQ(STAT(s, tcp_too_big), forged ? 0 : 2);
        EXPECT_EQ(STAT(s, tcp_black_holes), forged ? 2 : 0);
        EXPECT(forged || STAT(s, tcp_timeouts) == 0);
        sim_finish(s);
    }
}

TEST(a_black_hole_is_found_also_below_1280_and_in_mid_transfer) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = MILLISECOND});
    fetch(s, "/a", "", FRESH, 1, MIB);
    struct peer *client = client_get(s, "/a", "");
    sim_advance(s, 8 * MILLISECOND);
    s->from_cache.faults.mtu = 1000;
    EXPECT(carries(await_reply(s, client), 1, MIB));
    EXPECT_EQ(STAT(s, tcp_black_holes), 4); /* two steps down, and again after one retry */
    sim_finish(s);
}

TEST(a_run_of_small_segments_does_not_prove_a_larger_size) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = 5 * MILLISECOND});
    s->from_cache.bottleneck = (struct bottleneck){.rate = 5 * MIB, .buffer = MIB};
    fetch(s, "/a", "", FRESH, 1, 4 * MIB);
    struct peer *client = client_get(s, "/a", "");
    sim_advance(s, 100 * MILLISECOND);
    s->from_cache.faults.mtu = 1400;
    EXPECT(carries(await_reply(s, client), 1, 4 * MIB));
    EXPECT_EQ(STAT(s, tcp_black_holes), 2);
    sim_finish(s);
}

TEST(a_transfer_outlasts_a_dead_link) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = MILLISECOND});
    fetch(s, "/a", "", FRESH, 1, MIB);
    struct peer *client = client_get(s, "/a", "");
    sim_advance(s, 8 * MILLISECOND);
    s->from_cache.faults.loss = s->to_cache.faults.loss = 1000;
    sim_advance(s, 40 * SECOND);
    s->from_cache.faults.loss = s->to_cache.faults.loss = 0;
    uint64_t frames_before = STAT(s, tx_packets);
    EXPECT(carries(await_reply(s, client), 1, MIB));
    EXPECT(STAT(s, tx_packets) - frames_before < MIB / 1220); /* at the old size again */
    sim_finish(s);
}

TEST(pings_and_resets_are_rate_limited) {
    struct sim *s = sim_start(&(struct sim_config){.ipv6 = true});
    sim_set(s, "icmp.per_second", "10");
    sim_set(s, "tcp.resets_per_second", "10");
    struct probe *p = probe_start(s);
    for (int i = 0; i < 50; i++) {
        send_icmp(s, (struct icmp_header){.type = ICMPV6_ECHO_REQUEST}, TEXT("ping"));
        probe_send(p, TCP_ACK, TEXT(""), NULL);
    }
    EXPECT(STAT(s, icmp_echoes) == 10 && STAT(s, icmp_rate_limited) == 40);
    EXPECT(STAT(s, tcp_resets_sent) == 10 && STAT(s, tcp_rate_limited) == 40);
    sim_finish(s);
}

static struct endpoint endpoint_of(const char *host, uint16_t port) {
    struct endpoint endpoint = {.port = port};
    EXPECT(address_parse(text_of(host), &endpoint.address));
    return endpoint;
}

static struct rss rss;

/* The key and the values are Microsoft's, from "Verifying the RSS Hash Calculation". */
static void use_verification_key(void) {
    const char *hex =
        "6d5a56da255b0ec24167253d43a38fb0d0ca2bcbae7b30b477cb2da38030f20c6a42b73bbeac01fa";
    uint8_t key[RSS_KEY_MIN];
    sodium_hex2bin(key, sizeof key, hex, strlen(hex), NULL, NULL, NULL);
    rss_set_key(&rss, key);
}

TEST(the_toeplitz_hash_is_the_nics) {
    use_verification_key();
    struct endpoint from = endpoint_of("66.9.149.187", 2794),
                    to = endpoint_of("161.142.100.80", 1766);
    EXPECT_EQ(rss_hash(&rss, &from, &to), 0x51ccc178);
    from = endpoint_of("3ffe:2501:200:1fff::7", 2794);
    to = endpoint_of("3ffe:2501:200:3::1", 1766);
    EXPECT_EQ(rss_hash(&rss, &from, &to), 0x40207d3d);
}

TEST(origin_replies_come_home_by_the_ports_rss) {
    use_verification_key();
    rss.table_size = 128;
    for (uint16_t i = 0; i < 128; i++)
        rss.queues[i] = i % 5;
    struct sim *s = sim_start(&(struct sim_config){.workers = 5, .rss = &rss});
    for (int i = 0; i < 40; i++)
        client_get(s, "/a", UNSHARED);
    sim_advance(s, 100 * MILLISECOND);
    unsigned origins = 0;
    for (uint32_t number = 0; number < 5; number++) {
        struct listing *listing = &arena_thread_area(&s->arena, number)->listing;
        listing->asked++;
        sim_advance(s, MILLISECOND);
        for (const struct connection_row *row = listing->rows; row < listing->rows + listing->count;
             row++) {
            EXPECT_EQ(rss_queue(&rss, &row->remote, &row->local), number);
            origins += row->to_origin && strcmp(row->state, "ESTABLISHED") == 0;
        }
    }
    EXPECT_EQ(origins, 40);
    sim_finish(s);
}

static void expect_route(struct net *net, const char *to, const char *next_hop,
                         const char *source) {
    struct endpoint target = endpoint_of(to, 1);
    struct ip_route route;
    EXPECT(ip_route_find(net, &target.address, NULL, &route));
    assert_string_equal(address_name(route.next_hop).string, next_hop);
    assert_string_equal(address_name(route.source).string, source);
}

TEST(the_longest_prefix_picks_the_next_hop_and_the_source) {
    static struct settings_buffer config;
    static struct net net;
    struct error error;
    struct carrier carrier = {0};
    if (!settings_from(
            TEXT(
                "name = \"a\"; state_dir = \"/a\"; workers = { cores = [ 0 ]; }; listen = ( { port "
                "= 1; } );"
                "access = { clients = [ \"::/0\" ]; };"
                "ports = ( { driver = \"tap\"; device = \"t\"; gateways = [ \"192.0.2.1\", "
                "\"fe80::1\" ];"
                "            addresses = [ \"192.0.2.2/24\", \"2001:db8::2/64\" ];"
                "            routes = ( { to = \"10.0.0.0/8\"; via = \"192.0.2.9\"; } ); },"
                "          { driver = \"tap\"; device = \"t\"; vlan = 7; addresses = [ "
                "\"198.51.100.2/24\" ];"
                "            routes = ( { to = \"10.1.0.0/16\"; via = \"198.51.100.9\"; } ); } );"),
            &config, &error))
        FAIL("%s", error.message);
    net_init(&net, &config.settings, (struct carrier *[]){&carrier});
    expect_route(&net, "198.51.100.7", "198.51.100.7", "198.51.100.2");
    expect_route(&net, "10.1.2.3", "198.51.100.9", "198.51.100.2");
    expect_route(&net, "10.2.3.4", "192.0.2.9", "192.0.2.2");
    expect_route(&net, "203.0.113.1", "192.0.2.1", "192.0.2.2");
    expect_route(&net, "2001:db8:1::1", "fe80::1", "2001:db8::2");
    net.interfaces[1].down = true;
    expect_route(&net, "10.1.2.3", "192.0.2.9", "192.0.2.2");
    struct endpoint sender = endpoint_of("10.1.2.3", 1);
    struct ip_route reply;
    EXPECT(
        ip_route_find(&net, &sender.address, &net.interfaces[1], &reply)); /* so it is up again */
    assert_string_equal(address_name(reply.next_hop).string, "198.51.100.9");
    net_destroy(&net);
}

TEST(an_advertisement_takes_over_a_neighbour_only_with_override) {
    struct sim *s = sim_start(&(struct sim_config){.ipv6 = true});
    miss_and_hit(s);
    struct path path = path_to_cache(s);
    struct interface *heard_on = &s->workers[0]->stack.net.interfaces[0];
    for (uint32_t override = 0; override < 2; override++) {
        static const char other_mac[] = {2, 1, 2, 0, 0, 0, 0, 9};
        struct tx_frame *frame = net_start_packet(&path);
        *(struct icmp_header *)frame_push(frame, sizeof(struct icmp_header)) =
            (struct icmp_header){.type = 136, .rest = be32(override << 29)};
        frame_add_bytes(frame, (struct text){(const char *)path.from, sizeof *path.from});
        frame_add_bytes(frame, (struct text){other_mac, sizeof other_mac});
        net_end_packet(&path, frame, PROTOCOL_ICMPV6);
        frame_ipv6(frame)->hop_limit = 255;
        sim_advance(s, MILLISECOND);
        EXPECT_EQ(neighbour_differs(heard_on, path.from, s->to_cache.carrier.mac), override);
    }
    neighbour_learn(heard_on, path.from, s->to_cache.carrier.mac, true);
    sim_finish(s);
}

TEST(a_slow_address_stays_in_the_race_when_later_ones_start) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = 200 * MILLISECOND});
    struct peer *client = client_open(s, 3128);
    peer_print(client, "GET http://three.test:8000/ HTTP/1.1\r\nHost: x\r\n\r\n");
    origin_reply(await_request(s), "", 1, 10);
    EXPECT(carries(await_reply(s, client), 1, 10));
    sim_finish(s);
}
