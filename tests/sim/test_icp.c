/* ICP, answered and asked. */
#include "dataplane/net/udp.h"
#include "tests/sim/harness/mesh.h"

#define BY_ICP(number) PEER_WITH(number, "lookup = \"icp\";")
#define TWO_BY_ICP PEERS(BY_ICP(1) "," BY_ICP(2))

static struct {
    size_t count;
    struct datagram {
        unsigned to; /* the peer's number */
        uint16_t from_port;
        size_t len;
        char bytes[1500];
    } each[128];
} heard;

static void hear(struct host *host, const struct packet *packet) {
    struct datagram *datagram = &heard.each[heard.count++];
    (void)host;
    *datagram = (struct datagram){
        packet->to.bytes[15] % 10, be16(udp_header_of(packet)->from), udp_payload(packet).len, {0}};
    memcpy(datagram->bytes, udp_payload(packet).data, datagram->len);
}

static struct sim *start(struct sim_config config) {
    struct sim *sim = sim_start(&config);
    sim->host.hear = hear;
    heard.count = 0;
    return sim;
}

static struct text message(enum icp_opcode opcode, uint32_t number, const char *url) {
    static char room[1500];
    struct builder out = BUILDER_ON(room);
    size_t header_len =
        opcode == ICP_QUERY ? sizeof(struct icp_query_header) : sizeof(struct icp_header);
    struct icp_query_header header = {icp_header_for(opcode, number, header_len + strlen(url) + 1),
                                      0};
    put(&out, (struct text){(const char *)&header, header_len});
    put(&out, (struct text){url, strlen(url) + 1});
    return built(&out);
}

/* The reply's opcode, or 0 if there is none. */
static unsigned ask(struct sim *sim, struct text query) {
    heard.count = 0;
    mesh_send_datagram(sim, 0, 3130, query);
    sim_advance(sim, MILLISECOND);
    return heard.count > 0 ? (uint8_t)heard.each[0].bytes[0] : 0;
}

TEST(a_query_is_answered_by_what_will_be_fresh_for_half_a_minute) {
    static const struct {
        const char *url;
        enum icp_opcode reply;
    } cases[] = {{ORIGIN_URL "/a", ICP_HIT},
                 {"http://ORIGIN.test:8000/a", ICP_HIT},
                 {ORIGIN_URL "/brief", ICP_MISS},
                 {ORIGIN_URL "/absent", ICP_MISS},
                 {"ftp://origin.test/a", ICP_MISS},
                 {ORIGIN_URL "/a b", ICP_ERR},
                 {"/a", ICP_ERR},
                 {"", ICP_ERR}};
    for (unsigned ipv6 = 0; ipv6 < 2; ipv6++) {
        struct sim *sim =
            start((struct sim_config){.ipv6 = ipv6, .more = "icp = { port = 3130; };"});
        fetch(sim, "/a", "", FRESH, 1, 10);
        fetch(sim, "/brief", "", "Cache-Control: max-age=20\r\n", 1, 10);
        for (uint32_t i = 0; i < COUNT_OF(cases); i++) {
            EXPECT_EQ(ask(sim, message(ICP_QUERY, i, cases[i].url)), cases[i].reply);
            struct text expected = message(cases[i].reply, i, cases[i].url);
            EXPECT(text_equal((struct text){heard.each[0].bytes, heard.each[0].len}, expected) &&
                   heard.each[0].from_port == 3130);
        }
        sim_finish(sim);
    }
}

TEST(a_burst_of_queries_gets_each_its_own_answer) {
    struct sim *sim = start((struct sim_config){.more = "icp = { port = 3130; };"});
    char long_url[1400] = ORIGIN_URL "/";
    memset(long_url + strlen(long_url), 'x', 1300);
    fetch(sim, "/a", "", FRESH, 1, 10);
    for (uint32_t i = 0; i < 100; i++)
        mesh_send_datagram(sim, 0, 3130,
                           message(ICP_QUERY, i, i % 3 == 0 ? ORIGIN_URL "/a" : long_url));
    sim_advance(sim, 10 * MILLISECOND);
    EXPECT_EQ(heard.count, 100);
    for (uint32_t i = 0; i < 100; i++) {
        struct text expected =
            i % 3 == 0 ? message(ICP_HIT, i, ORIGIN_URL "/a") : message(ICP_MISS, i, long_url);
        EXPECT(text_equal((struct text){heard.each[i].bytes, heard.each[i].len}, expected));
    }
    sim_finish(sim);
}

TEST(strangers_are_denied_and_junk_is_counted_and_dropped) {
    struct sim *sim = start((struct sim_config){.more = "icp = { port = 3130; };"});
    struct text query = message(ICP_QUERY, 1, ORIGIN_URL "/a");
    for (size_t len = 0; len < query.len; len++)
        EXPECT_EQ(ask(sim, text_first(query, len)), 0);
    ((char *)query.data)[1] = 3;
    EXPECT_EQ(ask(sim, query), 0);
    EXPECT_EQ(ask(sim, message(ICP_HIT, 1, ORIGIN_URL "/a")), 0);
    EXPECT_EQ(STAT(sim, icp_malformed), query.len + 2);
    sim_set(sim, "access.clients", "198.51.100.0/24");
    EXPECT_EQ(ask(sim, message(ICP_QUERY, 1, ORIGIN_URL "/a")), ICP_DENIED);
    sim_set(sim, "icp.port", "0");
    EXPECT_EQ(ask(sim, message(ICP_QUERY, 1, ORIGIN_URL "/a")), 0);
    sim_finish(sim);
}

static struct peer *miss_and_hear(struct sim *sim, const char *path, size_t queries) {
    heard.count = 0;
    struct peer *client = client_get(sim, path, "");
    sim_advance(sim, 5 * MILLISECOND);
    EXPECT_EQ(heard.count, queries);
    return client;
}

static void answer(struct sim *sim, const struct datagram *query, unsigned from,
                   enum icp_opcode opcode) {
    struct icp_message asked;
    EXPECT(icp_parse((struct text){query->bytes, query->len}, &asked) && asked.opcode == ICP_QUERY);
    mesh_send_datagram(sim, from, query->from_port, message(opcode, asked.number, asked.url.data));
}

TEST(the_first_hit_is_taken_whichever_worker_asked) {
    struct sim *sim = start((struct sim_config){.workers = 4, .more = TWO_BY_ICP});
    for (unsigned i = 0; i < 12; i++) {
        struct peer *client = miss_and_hear(sim, (char[]){'/', (char)('a' + i), 0}, 2);
        answer(sim, &heard.each[i % 2], 1 + i % 2, ICP_HIT);
        origin_reply(await_request_at(sim, 1 + i % 2), FRESH, 1, 10);
        EXPECT(carries(await_reply(sim, client), 1, 10));
    }
    EXPECT(STAT(sim, peer_hits) == 12 && STAT(sim, icp_timeouts) == 0);
    sim_finish(sim);
}

TEST(misses_from_all_end_the_wait_and_a_forged_hit_does_not) {
    struct sim *sim = start((struct sim_config){.more = TWO_BY_ICP});
    tick_t began = sim->now;
    miss_and_hear(sim, "/a", 2);
    struct datagram forged = heard.each[0];
    answer(sim, &forged, 3, ICP_HIT);
    forged.bytes[forged.len - 2]++;
    answer(sim, &forged, 1, ICP_HIT);
    forged = heard.each[0];
    forged.bytes[7]++;
    answer(sim, &forged, 1, ICP_HIT);
    answer(sim, &heard.each[0], 1, ICP_MISS);
    answer(sim, &heard.each[1], 2, ICP_DENIED);
    await_request_at(sim, 0);
    EXPECT(sim->now - began < 20 * MILLISECOND && STAT(sim, icp_unmatched) == 3);
    sim_finish(sim);
}

TEST(a_silent_peer_is_soon_not_waited_for) {
    struct sim *sim = start((struct sim_config){.more = PEERS(BY_ICP(1))});
    for (unsigned i = 0; i < 6; i++) {
        struct peer *client = miss_and_hear(sim, (char[]){'/', (char)('a' + i), 0}, 1);
        origin_reply(await_request_at(sim, 0), FRESH, 1, 10);
        EXPECT(carries(await_reply(sim, client), 1, 10));
    }
    EXPECT_EQ(STAT(sim, icp_timeouts), 3);
    answer(sim, &heard.each[0], 1, ICP_MISS);
    miss_and_hear(sim, "/z", 1);
    answer(sim, &heard.each[0], 1, ICP_HIT);
    await_request_at(sim, 1);
    sim_finish(sim);
}
