/* A TLS client that sends anything: raw bytes, or records that are sealed with its true keys, as
 * the fuzzer could never get past a tag. */
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/sites.h"
#include "tests/sim/harness/tls.h"

#define RECORDS_MAX 12

static const char *configuration(void) {
    static char text[512];
    if (text[0] == '\0') {
        const char *identity = make_identity("DNS:films.test", 1);
        snprintf(text, sizeof text,
                 FILMS("certificate = \"%s\"; key = \"%s\";") "tls = { ticket_key = \"%s\"; };",
                 identity, identity, identity);
    }
    return text;
}

static void send_record(struct sim *sim, struct peer *client, struct tls_keys *keys,
                        struct text *input) {
    unsigned kind = draw(input, 1);
    struct text bytes = draw_bytes(input, draw(input, 1));
    struct span span = {.data = bytes.data, .len = (uint32_t)bytes.len};
    struct tcp_conn *conn = client->conn;
    if (kind & 8) {
        tcp_write(conn, bytes);
    } else {
        tls_seal(keys, (struct tls_plaintext){TLS_ALERT + kind % 4, {&span, 0}, bytes.len, 0},
                 &sim->host.stack.buffers, &conn->outgoing);
        tcp_write(conn, TEXT("")); /* has it sent */
    }
    if (kind & 16 && keys->is_1_3)
        tls_keys_update(keys);
    if (kind & 32)
        sim_advance(sim, MILLISECOND);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const char *const suites[] = {"TLS_AES_128_GCM_SHA256", "TLS_CHACHA20_POLY1305_SHA256",
                                         "ECDHE-ECDSA-AES256-GCM-SHA384",
                                         "ECDHE-ECDSA-CHACHA20-POLY1305"};
    struct text input = {(const char *)data, size};
    struct sim *sim = fuzz_begin(configuration());
    unsigned choice = draw(&input, 1);
    if (choice & 4) {
        peer_send(client_open(sim, TLS_PORT), input);
    } else {
        struct peer *client = tls_client_open(
            sim, (struct tls_choice){.name = "films.test", .suite = suites[choice % 4]});
        EXPECT(await_handshake(sim, client));
        struct tls_keys keys = cache_side_of(sim, client)->receiving;
        client->paused = true;
        for (unsigned count = 0;
             input.len > 0 && count < RECORDS_MAX && client->conn->state == TCP_OPEN; count++)
            send_record(sim, client, &keys, &input);
    }
    sim_advance(sim, 5 * MILLISECOND);
    return 0;
}
