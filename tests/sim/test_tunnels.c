/* CONNECT and Upgrade. */
#include "tests/sim/harness/sim.h"

static const struct sim_config lossy = {.workers = 2, .faults = {.loss = 20}};

static struct text unread(const struct peer *peer) {
    return (struct text){peer->in.data + peer->in.used, peer->in.len - peer->in.used};
}

static struct peer *newest_origin(struct sim *s) {
    struct peer *found = NULL;
    LIST_EACH(peer, &s->host.peers, struct peer, link)
        found = peer->is_origin ? peer : found;
    EXPECT(found != NULL);
    return found;
}

/* The client has sent 300,000 bytes and closed. The server answers only after that. */
static void expect_carried_both_ways(struct sim *s, struct peer *client, struct peer *server) {
    sim_advance(s, 20 * SECOND);
    EXPECT(server->ended && unread(server).len == 300000 && pattern_matches(unread(server), 1, 0));
    peer_send_pattern(server, 2, 0, 500000);
    peer_close(server);
    sim_advance(s, 20 * SECOND);
    EXPECT(client->ended && !client->reset && unread(client).len > 500000);
    EXPECT(pattern_matches(text_after(unread(client), unread(client).len - 500000), 2, 0));
    EXPECT(STAT(s, tunnels) == 1 && STAT(s, tunnel_bytes_up) == 300000 &&
           STAT(s, tunnel_bytes_down) == 500000);
    EXPECT_EQ(STAT(s, origin_bytes), 0);
}

#define CONNECT "CONNECT origin.test:8000 HTTP/1.1\r\nHost: origin.test:8000\r\n\r\n"

TEST(connect_is_for_permitted_ports_and_carries_a_half_close) {
    struct sim *s = sim_start(&lossy);
    struct peer *client = client_open(s, 3128);
    peer_print(client, CONNECT);
    EXPECT_EQ(await_reply(s, client)->head.status, 403);
    sim_set(s, "access.connect_ports", "8000");
    client = client_open(s, 3128);
    peer_print(client, CONNECT);
    peer_send_pattern(client, 1, 0, 300000);
    peer_shutdown(client);
    sim_advance(s, 10 * SECOND);
    EXPECT(text_starts(unread(client), TEXT("HTTP/1.1 200 ")));
    expect_carried_both_ways(s, client, newest_origin(s));
    sim_finish(s);
}

TEST(an_upgrade_becomes_a_tunnel) {
    struct sim *s = sim_start(&lossy);
    struct peer *client = client_get(s, "/chat", "Connection: Upgrade\r\nUpgrade: websocket\r\n"),
                *server = await_request(s);
    EXPECT_WITHIN(server->message.text, "Upgrade: websocket\r\n");
    peer_print(server,
               "HTTP/1.1 101 Switching\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    sim_advance(s, 10 * SECOND);
    EXPECT_WITHIN(unread(client), "Upgrade: websocket\r\n");
    peer_send_pattern(client, 1, 0, 300000);
    peer_shutdown(client);
    expect_carried_both_ways(s, client, server);
    sim_finish(s);
}

TEST(a_reset_is_passed_on_and_a_silent_tunnel_is_ended) {
    struct sim *s = sim_start(&(struct sim_config){0});
    sim_set(s, "access.connect_ports", "8000");
    sim_set(s, "timeouts.tunnel", "30s");
    for (unsigned silent = 0; silent < 2; silent++) {
        struct peer *client = client_open(s, 3128);
        peer_print(client, CONNECT);
        sim_advance(s, SECOND);
        if (!silent)
            peer_reset(newest_origin(s));
        sim_advance(s, 25 * SECOND);
        EXPECT_EQ(client->reset, !silent);
        sim_advance(s, 10 * SECOND);
        EXPECT(client->reset);
    }
    sim_finish(s);
}
