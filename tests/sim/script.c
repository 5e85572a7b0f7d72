#include "tests/sim/sim.h"

#define PATIENCE (600 * SECOND)

struct peer *client_open(struct sim *sim, uint16_t port) {
    struct endpoint cache = {sim->settings.ports.each[0].addresses[sim->config.ipv6].address, port};
    return peer_connect(&sim->host, &cache);
}

void client_ask(struct peer *client, const char *method, const char *path, const char *fields) {
    peer_print(client, "%s %s%s HTTP/1.1\r\nHost: origin.test:8000\r\n%s\r\n", method,
               path[0] == '/' ? ORIGIN_URL : "", path, fields);
}

struct peer *client_get(struct sim *sim, const char *path, const char *fields) {
    struct peer *client = client_open(sim, 3128);
    client_ask(client, "GET", path, fields);
    return client;
}

const struct message *await_reply_to(struct sim *sim, struct peer *client, enum method method) {
    const struct message *reply;
    for (tick_t until = sim->now + PATIENCE; (reply = peer_take(client, method)) == NULL;
         sim_step(sim, until))
        if (sim->now >= until)
            FAIL("no reply came");
    return reply;
}

const struct message *await_reply(struct sim *sim, struct peer *client) {
    return await_reply_to(sim, client, METHOD_GET);
}

struct peer *await_request(struct sim *sim) {
    for (tick_t until = sim->now + PATIENCE; sim->now < until; sim_step(sim, until)) {
        LIST_EACH(peer, &sim->host.peers, struct peer, link) {
            bool unread = peer->is_origin && peer->in.used < peer->in.len;
            if (unread && peer_take(peer, METHOD_GET) != NULL) {
                sim->origin_requests++;
                return peer;
            }
        }
    }
    FAIL("no request came");
}

void origin_reply(struct peer *origin, const char *fields, uint64_t id, size_t len) {
    peer_print(origin, "HTTP/1.1 200 OK\r\n%sContent-Length: %zu\r\n\r\n", fields, len);
    peer_send_pattern(origin, id, 0, len);
}

const struct message *fetch(struct sim *sim, const char *path, const char *asked,
                            const char *answered, uint64_t id, size_t len) {
    struct peer *client = client_get(sim, path, asked);
    origin_reply(await_request(sim), answered, id, len);
    const struct message *reply = await_reply(sim, client);
    EXPECT(carries(reply, id, len));
    return reply;
}

bool carries(const struct message *reply, uint64_t id, size_t len) {
    return reply->whole && reply->head.status == 200 && reply->body.len == len &&
           pattern_matches(reply->body, id, 0);
}
