/* A crowd of clients with no state of their own, wired straight to one worker. Each client is an
 * address, and all that it sends is worked out from what it has just heard. */
#include "scripts/benchmarks/programs/lone_worker.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define BODY_BYTES 1024

enum manner { NORMAL, HALF_OPEN, STALLED };

static struct lone_worker lone = {.now = SECOND};
static char request[64];
static enum manner manner;
static uint32_t served;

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

static void send_from(uint32_t client, uint8_t flags, seq_t seq, seq_t ack, struct text data) {
    struct segment segment = {
        .seq = seq, .ack = ack, .flags = flags, .window = manner == STALLED ? 0 : UINT16_MAX};
    segment.options.mss = flags & TCP_SYN ? 1460 : 0;
    client_send(&lone, client, &segment, data);
}

static void hear(struct text frame) {
    struct packet packet;
    struct segment heard;
    if (dissect(frame, &packet) != FRAME_IP || !segment_parse(&packet, &heard) ||
        manner == HALF_OPEN)
        return;
    if (heard.flags & TCP_SYN) {
        send_from(client_of(&packet), TCP_ACK, heard.ack, heard.seq + 1, text_of(request));
    } else if (heard.data.len > BODY_BYTES && text_has(heard.data, "; hit\r\n")) {
        send_from(client_of(&packet), TCP_ACK, heard.ack, heard.seq + (uint32_t)heard.data.len,
                  TEXT(""));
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
        net_flush(&lone.clients);
        size_t count = pending_count, at = 0;
        memcpy(arrived, pending, count * sizeof *pending);
        pending_count = 0;
        side = !side;
        do {
            busy = worker_turn(lone.worker, arrived + at, min_of(count - at, BURST), ++lone.now, 0);
        } while ((at += BURST) < count);
    } while (busy || lone.clients.interfaces[0].queued > 0 || pending_count > 0);
}

/* Returns how many were served. */
static uint32_t arrive(uint32_t first, uint32_t count, enum manner how) {
    manner = how;
    served = 0;
    for (uint32_t i = 0; i < count; i++) {
        send_from(first + i, TCP_SYN, 0, 0, TEXT(""));
        if (i % BURST == BURST - 1 || i + 1 == count)
            exchange();
    }
    return served;
}

static void start_worker(void) {
    lone_worker_start(&lone);
    lone_worker_fill(&lone, 1, BODY_BYTES);
    ASSERT(lone.worker != NULL);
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
    lone.config.settings.workers.connections = table;
    start_worker();
    arrive(0, 2 * table, how);
    lone.now += 2 * SECOND;
    exchange();
    return (double)arrive(2 * table, normal, NORMAL) / normal;
}

int main(int count, char *words[]) {
    struct error error = {"usage: crowd CONFIG CONNECTIONS"};
    uint64_t wanted;
    if (count != 3 || !text_to_number(text_of(words[2]), &wanted) || sodium_init() < 0 ||
        !config_load(words[1], &lone.config, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    cache_side = (struct carrier){from_cache, {{2, 0, 0, 0, 0, 2}}, .mtu = 1500};
    lone.cache_side = &cache_side;
    lone.client_side = &client_side;
    snprintf(request, sizeof request, LONE_REQUEST, 0);
    start_worker();

    uint64_t before = resident_bytes();
    uint32_t hits = arrive(0, (uint32_t)wanted, NORMAL);
    lone.now += 20 * SECOND;
    exchange();
    uint64_t held = lone.worker->store.area->stats.clients, grown = resident_bytes() - before;
    printf("{\"connections\": %lu, \"hits\": %u, \"bytes_per_connection\": %.1f", held, hits,
           (double)grown / (double)max_of(held, 1));
    printf(", \"served_when_half_open\": %.3f", served_despite(HALF_OPEN));
    printf(", \"served_when_stalled\": %.3f}\n", served_despite(STALLED));
    return EXIT_SUCCESS;
}
