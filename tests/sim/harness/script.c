#include "tests/sim/harness/sim.h"

#include <inttypes.h>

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

struct peer *next_request(struct sim *sim) {
    LIST_EACH(peer, &sim->host.peers, struct peer, link) {
        bool unread = peer->is_origin && peer->in.used < peer->in.len;
        if (unread && peer_take(peer, METHOD_GET) != NULL) {
            sim->origin_requests++;
            return peer;
        }
    }
    return NULL;
}

struct peer *await_request(struct sim *sim) {
    for (tick_t until = sim->now + PATIENCE; sim->now < until; sim_step(sim, until)) {
        struct peer *origin = next_request(sim);
        if (origin != NULL)
            return origin;
    }
    FAIL("no request came");
}

uint64_t origin_serve(struct peer *origin, const struct asset *asset) {
    struct text range = field_value(&origin->message.head.fields, FIELD_RANGE);
    uint64_t first = 0, last = UINT64_MAX, end = asset->len;
    bool ranged = range.len > 0 && !asset->ignores_ranges && !text_has(range, ",");
    if (ranged) {
        text_cut(&range, '=');
        bool suffix = !text_to_number(text_cut(&range, '-'), &first);
        text_to_number(range, &last);
        first = suffix ? end - min_of(last, end) : first;
        end = suffix || last >= end ? end : last + 1;
    }
    if (ranged && first >= end) {
        peer_print(origin, "HTTP/1.1 416 No\r\nContent-Length: 0\r\n\r\n");
        return 0;
    }
    if (ranged)
        peer_print(origin,
                   "HTTP/1.1 206 Part\r\nContent-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64
                   "\r\n",
                   first, end - 1, asset->len);
    else
        peer_print(origin, "HTTP/1.1 200 OK\r\n%s",
                   asset->ignores_ranges ? "" : "Accept-Ranges: bytes\r\n");
    peer_print(origin, "%sETag: \"%" PRIu64 "\"\r\nContent-Length: %" PRIu64 "\r\n\r\n",
               asset->fields, asset->id, end - first);
    peer_send_pattern(origin, asset->id, first, end - first);
    return end - first;
}

const struct message *await_served(struct sim *sim, struct peer *client,
                                   const struct asset *asset) {
    const struct message *reply;
    for (tick_t until = sim->now + PATIENCE; (reply = peer_take(client, METHOD_GET)) == NULL;
         sim_step(sim, until)) {
        struct peer *origin = next_request(sim);
        if (origin != NULL)
            sim->served_bytes += origin_serve(origin, asset);
        if (sim->now >= until)
            FAIL("no reply came");
    }
    return reply;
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

bool carries_part(const struct message *reply, const struct asset *asset, uint64_t start,
                  size_t len) {
    char room[80];
    struct builder range = BUILDER_ON(room);
    put_format(&range, "bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64, start, start + len - 1,
               asset->len);
    return reply->whole && reply->head.status == 206 && reply->body.len == len &&
           text_equal(field_value(&reply->head.fields, FIELD_CONTENT_RANGE), built(&range)) &&
           pattern_matches(reply->body, asset->id, start);
}
