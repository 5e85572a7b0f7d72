#include "tests/sim/harness/mesh.h"

#include "cache/bloom/counting.h"
#include "dataplane/net/udp.h"
#include "tests/sim/harness/probe.h"

struct sim *mesh_start(const char *more) {
    return sim_start(&(struct sim_config){.more = more});
}

void mesh_claim(struct sim *sim, unsigned number, const char *const paths[]) {
    struct counting filter = {0};
    counting_reset(&filter, 8000);
    for (; *paths != NULL; paths++) {
        char room[256];
        struct builder url = BUILDER_ON(room);
        put_format(&url, "%s%s", **paths == '/' ? ORIGIN_URL : "", *paths);
        struct key key = key_of_url(built(&url));
        counting_move(&filter, &key, 0, DIGEST_HASHES);
    }
    EXPECT_EQ(digest_area_put(&sim->digest_area, number - 1, filter.bloom), DIGEST_STORED);
    counting_release(&filter);
    sim_advance(sim, MILLISECOND);
}

struct peer *await_request_at(struct sim *sim, unsigned number) {
    struct peer *asked = await_request(sim);
    EXPECT_EQ(asked->conn->local.port, ORIGIN_PORT + number);
    return asked;
}

static struct address *host_address(struct sim *sim, unsigned number) {
    return &sim->host.stack.net.interfaces[0]
                .settings.addresses[number == 0 ? sim->config.ipv6 : 1 + number]
                .address;
}

struct peer *client_open_from(struct sim *sim, unsigned number) {
    return client_open_at(sim, number, 3128);
}

struct peer *client_open_at(struct sim *sim, unsigned number, uint16_t port) {
    struct address *first = host_address(sim, 0), usual = *first;
    *first = *host_address(sim, number);
    struct peer *client = client_open(sim, port);
    *first = usual;
    return client;
}

void mesh_send_datagram(struct sim *sim, unsigned number, uint16_t to_port, struct text bytes) {
    struct path path = path_to_cache(sim);
    path.from = host_address(sim, number);
    struct tx_frame *frame = net_start_packet(&path);
    *(struct udp_header *)frame_push(frame, sizeof(struct udp_header)) = (struct udp_header){
        be16(3130), be16(to_port), be16((uint16_t)(sizeof(struct udp_header) + bytes.len)), 0};
    if (bytes.len > 0)
        frame_add_bytes(frame, bytes);
    net_end_packet(&path, frame, PROTOCOL_UDP);
    net_flush(&sim->host.stack.net);
}
