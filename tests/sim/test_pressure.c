/* Who is served when there is not enough for everyone. */
#include "tests/sim/harness/probe.h"

#define TABLE 64

static struct sim *start_small(void) {
    struct sim *s = sim_start(&(struct sim_config){.connections = TABLE});
    fetch(s, "/a", "", FRESH, 1, MIB);
    return s;
}

static void expect_normal_service(struct sim *s) {
    tick_t before = s->now;
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 1, MIB));
    fetch(s, "/b", "", "", 2, 1000);
    EXPECT(s->now - before < 200 * MILLISECOND);
}

TEST(a_syn_flood_costs_no_table_and_cookies_keep_the_options) {
    struct sim *s = start_small();
    struct probe *p = probe_start(s);
    for (; p->port > 500; p->port--)
        probe_send(p, TCP_SYN, TEXT(""), NULL);
    EXPECT(STAT(s, connections) < TABLE / 4 && STAT(s, tcp_cookies_sent) > 400);
    expect_normal_service(s);
    const struct peer *client =
        LIST_BEFORE(&s->host.peers, LIST_TAIL_ITEM(&s->host.peers, struct peer, link), link);
    EXPECT(STAT(s, tcp_cookies_accepted) == 2 && client->conn->sack && client->conn->scaling &&
           client->conn->timestamps);

    probe_send(p, TCP_SYN, TEXT(""), NULL);
    seq_t cookie = p->heard[0].seq;
    p->seq++;
    p->ack = (cookie ^ 1) + 1; /* another segment size than was signed */
    probe_send(p, TCP_ACK, TEXT(""), NULL);
    sim_advance(s, 70 * SECOND);
    p->ack = cookie + 1;
    probe_send(p, TCP_ACK, TEXT(""), NULL);
    EXPECT_EQ(STAT(s, tcp_cookies_accepted), 2);
    sim_finish(s);
}

TEST(idle_trickling_and_stalled_clients_make_way_for_a_normal_one) {
    for (int kind = 0; kind < 3; kind++) {
        struct sim *s = start_small();
        while (STAT(s, connections) < TABLE - TABLE / 8) {
            struct peer *peer = kind == 2 ? client_get(s, "/a", "") : client_open(s, 3128);
            peer_pause(peer, true);
            sim_advance(s, MILLISECOND);
        }
        for (int second = 0; second < 3; second++) {
            LIST_EACH(peer, &s->host.peers, struct peer, link)
                if (kind == 1 && peer->paused)
                    peer_print(peer, "G");
            sim_advance(s, SECOND);
        }
        EXPECT(STAT(s, connections) >= TABLE - TABLE / 8);
        expect_normal_service(s);
        EXPECT(STAT(s, tcp_evicted) > 0);
        sim_finish(s);
    }
}

TEST(new_work_is_refused_before_work_in_hand) {
    struct sim *s = start_small();
    struct peer *clients[TABLE];
    for (int i = 0; i < TABLE; i++) {
        clients[i] = client_get(s, "/slow", UNSHARED);
        sim_advance(s, 100 * MILLISECOND);
    }
    EXPECT(STAT(s, tcp_table_full) > 0 && STAT(s, gateway_errors) + STAT(s, refused_overload) == 0);
    for (int i = 0; i < TABLE / 4; i++)
        origin_reply(await_request(s), "", 2, 10);
    for (int i = 0; i < TABLE / 4; i++)
        EXPECT(carries(await_reply(s, clients[i]), 2, 10));
    sim_finish(s);
}

TEST(one_client_cannot_take_every_connection) {
    struct sim *s = sim_start(&(struct sim_config){0});
    sim_set(s, "tcp.connections_per_client", "3");
    struct peer *first = client_open(s, 3128);
    for (int i = 0; i < 4; i++)
        client_open(s, 3128);
    sim_advance(s, 10 * MILLISECOND);
    EXPECT(STAT(s, clients) == 3 && STAT(s, tcp_client_limit) == 2);
    s->config.ipv6 = true; /* another client */
    fetch(s, "/a", "", FRESH, 1, 10);
    s->config.ipv6 = false;
    peer_close(first);
    sim_advance(s, 10 * MILLISECOND);
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 1, 10));
    sim_finish(s);
}

TEST(with_buffers_short_a_miss_is_refused_and_a_hit_is_served) {
    struct sim *s = start_small();
    struct buffers *buffers = &s->workers[0]->stack.buffers;
    uint32_t taken = buffers->blocks.limit - 100;
    buffers->blocks.used += taken;
    EXPECT_EQ(await_reply(s, client_get(s, "/b", ""))->head.status, 503);
    EXPECT(carries(await_reply(s, client_get(s, "/a", "")), 1, MIB));
    buffers->blocks.used -= taken;
    sim_finish(s);
}

TEST(an_idle_client_is_not_evicted_for_its_own_origin_connection) {
    struct sim *s = start_small();
    struct peer *oldest = client_open(s, 3128);
    for (sim_advance(s, SECOND); STAT(s, connections) < TABLE - TABLE / 8;
         sim_advance(s, MILLISECOND))
        client_open(s, 3128);
    sim_advance(s, 2 * SECOND);
    LIST_EACH(peer, &s->host.peers, struct peer, link) /* leaves `oldest` the longest idle */
        if (peer != oldest && !peer->is_origin && peer->conn != NULL)
            client_ask(peer, "HEAD", "/a", "");
    sim_advance(s, 2 * SECOND);
    peer_print(oldest, "GET http://[2001:db8::1]:8000/ HTTP/1.1\r\nHost: x\r\n\r\n");
    origin_reply(await_request(s), "", 2, 10);
    EXPECT(carries(await_reply(s, oldest), 2, 10));
    sim_finish(s);
}
