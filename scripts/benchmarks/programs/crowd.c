/* A crowd of clients with no state of their own, wired straight to one worker. Each client is an
 * address, and all that it sends is worked out from what it has just heard. */
#include "cache/arena/snapshot.h"
#include "cache/mappings.h"
#include "cache/store/fill.h"
#include "control/config/config.h"
#include "control/replacement/reclaimer.h"
#include "dataplane/worker.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define URL "http://origin.test/"
#define REQUEST "GET " URL " HTTP/1.1\r\nHost: origin.test\r\n\r\n"
#define FIRST_CLIENT 0x0a000001
#define BODY_BYTES 1024

enum manner { NORMAL, HALF_OPEN, STALLED };

static struct settings_buffer config;
static struct worker *worker;
static tick_t now = SECOND;
static enum manner manner;
static uint32_t served;

static struct net clients; /* only to write their frames */
static struct stats unread_stats;
static uint8_t outbox[2][4 * BURST][2 * KIB];
static struct rx_frame pending[4 * BURST];
static size_t pending_count, side;

static bool from_clients(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    (void)carrier;
    for (size_t i = 0; i < count; i++, pending_count++) {
        ASSERT(pending_count < COUNT_OF(pending));
        uint8_t *bytes = outbox[side][pending_count];
        frame_finish_checksum(&frames[i]);
        pending[pending_count] =
            (struct rx_frame){.data = bytes, .len = (uint16_t)frame_flatten(&frames[i], bytes)};
    }
    return true;
}

static struct carrier client_side = {from_clients, {{2, 0, 0, 0, 0, 1}}, .mtu = 1500}, cache_side;

static void send_from(const struct address *client, uint8_t flags, seq_t seq, seq_t ack,
                      struct text data) {
    struct path path = {&clients.interfaces[0], cache_side.mac, client,
                        &config.settings.ports.each[0].addresses[0].address, 0};
    struct segment segment = {.remote.port = (uint16_t)config.settings.listen.each[0].port,
                              .local.port = 40000,
                              .seq = seq,
                              .ack = ack,
                              .flags = flags,
                              .window = manner == STALLED ? 0 : UINT16_MAX};
    segment.options.mss = flags & TCP_SYN ? 1460 : 0;
    struct tx_frame *frame = segment_start(&path, &segment);
    frame_add_bytes(frame, data);
    net_end_packet(&path, frame, PROTOCOL_TCP);
}

static void hear(struct text frame) {
    struct packet packet;
    struct segment heard;
    if (dissect(frame, &packet) != FRAME_IP || !segment_parse(&packet, &heard) ||
        manner == HALF_OPEN)
        return;
    if (heard.flags & TCP_SYN) {
        send_from(&packet.to, TCP_ACK, heard.ack, heard.seq + 1, TEXT(REQUEST));
    } else if (heard.data.len > BODY_BYTES && text_has(heard.data, "; hit\r\n")) {
        send_from(&packet.to, TCP_ACK, heard.ack, heard.seq + (uint32_t)heard.data.len, TEXT(""));
        served++;
    }
}

static bool from_cache(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    (void)carrier;
    for (size_t i = 0; i < count; i++) {
        uint8_t bytes[2 * KIB];
        hear((struct text){(const char *)bytes, frame_flatten(&frames[i], bytes)});
    }
    return true;
}

/* Runs until the wire is quiet. */
static void exchange(void) {
    struct rx_frame arrived[COUNT_OF(pending)];
    bool busy;
    do {
        net_flush(&clients);
        size_t count = pending_count, at = 0;
        memcpy(arrived, pending, count * sizeof *pending);
        pending_count = 0;
        side = !side;
        do {
            busy = worker_turn(worker, arrived + at, min_of(count - at, BURST), ++now, 0);
        } while ((at += BURST) < count);
    } while (busy || clients.interfaces[0].queued > 0 || pending_count > 0);
}

/* Returns how many were served. */
static uint32_t arrive(uint32_t first, uint32_t count, enum manner how) {
    manner = how;
    served = 0;
    for (uint32_t i = 0; i < count; i++) {
        struct address client = address_from_ipv4(be32(FIRST_CLIENT + first + i));
        send_from(&client, TCP_SYN, 0, 0, TEXT(""));
        if (i % BURST == BURST - 1 || i + 1 == count)
            exchange();
    }
    return served;
}

static void store_object(void) {
    static const char body[BODY_BYTES];
    struct object_spec spec = {.key = key_of_url(TEXT(URL)),
                               .url = TEXT(URL),
                               .length = sizeof body,
                               .head = TEXT("HTTP/1.1 200 OK\r\nContent-Length: 1024\r\n"),
                               .freshness.lifetime = 1,
                               .status = 200};
    struct fill fill;
    enum fill_start start = fill_begin(&worker->store, &fill, &spec);
    ASSERT(start == FILL_STARTED);
    fill_append(&worker->store, &fill, (struct text){body, sizeof body});
    fill_end(&worker->store, &fill, RECORD_COMPLETE);
}

static void start_worker(void) {
    static struct arena arena;
    static struct reclaimer reclaimer;
    struct stack_setup setup = {
        .count = 1, .carriers = (struct carrier *[]){&cache_side}, .now = now};
    randombytes_buf(&setup.flow_seed, sizeof setup.flow_seed);
    const struct arena_shape shape = {.heap_bytes = config.settings.cache.memory,
                                      .worker_count = 1};
    arena_attach(&arena, memory_reserve(arena_size(shape)), shape, &setup.flow_seed);
    arena_add_mappings(&arena);
    snapshot_publish(&arena, &config.settings);
    if (worker != NULL)
        worker_destroy(worker);
    worker = worker_create(&arena, &setup);
    for (reclaimer_init(&reclaimer, &arena); ring_count(&worker->store.area->lent) == 0; exchange())
        reclaimer_tick(&reclaimer, now);
    store_object();
    neighbour_learn(&worker->stack.net.interfaces[0], &config.settings.ports.each[0].gateways[0],
                    client_side.mac, true);
}

static uint64_t resident_bytes(void) {
    char line[128] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    bool read = file != NULL && fgets(line, sizeof line, file) != NULL && fclose(file) == 0;
    ASSERT(read);
    return strtoull(strchr(line, ' '), NULL, 10) * (uint64_t)getpagesize();
}

/* The share of normal clients that are served, after more than a tableful has come in this manner.
 */
static double served_despite(enum manner how) {
    const uint32_t normal = 1000, table = 65536;
    config.settings.workers.connections = table;
    start_worker();
    arrive(0, 2 * table, how);
    now += 2 * SECOND;
    exchange();
    return (double)arrive(2 * table, normal, NORMAL) / normal;
}

int main(int count, char *words[]) {
    struct error error = {"usage: crowd CONFIG CONNECTIONS"};
    uint64_t wanted;
    if (count != 3 || !text_to_number(text_of(words[2]), &wanted) || sodium_init() < 0 ||
        !config_load(words[1], &config, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    cache_side = (struct carrier){from_cache, {{2, 0, 0, 0, 0, 2}}, .mtu = 1500};
    clients.stats = &unread_stats;
    net_init(&clients, &config.settings, (struct carrier *[]){&client_side});
    start_worker();

    uint64_t before = resident_bytes();
    uint32_t hits = arrive(0, (uint32_t)wanted, NORMAL);
    now += 20 * SECOND;
    exchange();
    uint64_t held = worker->store.area->stats.clients, grown = resident_bytes() - before;
    printf("{\"connections\": %lu, \"hits\": %u, \"bytes_per_connection\": %.1f", held, hits,
           (double)grown / (double)max_of(held, 1));
    printf(", \"served_when_half_open\": %.3f", served_despite(HALF_OPEN));
    printf(", \"served_when_stalled\": %.3f}\n", served_despite(STALLED));
    return EXIT_SUCCESS;
}
