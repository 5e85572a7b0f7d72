#include "scripts/benchmarks/programs/lone_worker.h"

#include "cache/arena/snapshot.h"
#include "cache/mappings.h"
#include "cache/store/fill.h"

#include <sodium.h>

#define FIRST_CLIENT 0x0a000001
#define CLIENT_PORT 40000

void lone_worker_start(struct lone_worker *lone) {
    const struct settings *settings = &lone->config.settings;
    struct stack_setup setup = {.count = 1, .carriers = &lone->cache_side, .now = lone->now};
    randombytes_buf(&setup.flow_seed, sizeof setup.flow_seed);
    if (lone->worker != NULL) {
        worker_destroy(lone->worker);
    } else {
        lone->clients.stats = &lone->unread_stats;
        net_init(&lone->clients, settings, &lone->client_side);
    }
    const struct arena_shape shape = {.heap_bytes = settings->cache.memory, .worker_count = 1};
    arena_attach(&lone->arena, memory_reserve(arena_size(shape)), shape, &setup.flow_seed);
    arena_add_mappings(&lone->arena);
    snapshot_publish(&lone->arena, settings);
    lone->worker = worker_create(&lone->arena, &setup);
    reclaimer_init(&lone->reclaimer, &lone->arena);
    neighbour_learn(&lone->worker->stack.net.interfaces[0], &settings->ports.each[0].gateways[0],
                    lone->client_side->mac, true);
}

static void borrow_space(struct lone_worker *lone) {
    reclaimer_tick(&lone->reclaimer, lone->now);
    worker_turn(lone->worker, NULL, 0, ++lone->now, 0);
}

static void store_object(struct lone_worker *lone, uint32_t number, uint64_t bytes) {
    static const char zeroes[16 * KIB];
    char url_room[64], head_room[64];
    struct builder url = BUILDER_ON(url_room), head = BUILDER_ON(head_room);
    put_format(&url, LONE_URL, number);
    put_format(&head, "HTTP/1.1 200 OK\r\nContent-Length: %lu\r\n", bytes);
    struct object_spec spec = {.key = key_of_url(built(&url)),
                               .url = built(&url),
                               .length = bytes,
                               .head = built(&head),
                               .freshness.lifetime = 1,
                               .status = 200};
    struct store_handle *store = &lone->worker->store;
    struct fill fill;
    enum fill_start start;
    while ((start = fill_begin(store, &fill, &spec)) == FILL_NO_SPACE)
        borrow_space(lone);
    ASSERT(start == FILL_STARTED);
    while (bytes > 0) {
        size_t taken =
            fill_append(store, &fill, (struct text){zeroes, min_of(bytes, sizeof zeroes)});
        if (taken == 0)
            borrow_space(lone);
        bytes -= taken;
    }
    fill_end(store, &fill, RECORD_COMPLETE);
}

void lone_worker_fill(struct lone_worker *lone, uint32_t count, uint64_t bytes) {
    for (uint32_t number = 0; number < count; number++)
        store_object(lone, number, bytes);
}

void client_send(struct lone_worker *lone, uint32_t client, struct segment *segment,
                 struct text data) {
    const struct settings *settings = &lone->config.settings;
    struct address from = address_from_ipv4(be32(FIRST_CLIENT + client));
    struct path path = {&lone->clients.interfaces[0], lone->cache_side->mac, &from,
                        &settings->ports.each[0].addresses[0].address, 0};
    segment->remote.port = (uint16_t)settings->listen.each[0].port;
    segment->local.port = CLIENT_PORT;
    struct tx_frame *frame = segment_start(&path, segment);
    frame_add_bytes(frame, data);
    net_end_packet(&path, frame, PROTOCOL_TCP);
}

uint32_t client_of(const struct packet *packet) {
    return be32(address_ipv4(&packet->to)) - FIRST_CLIENT;
}
