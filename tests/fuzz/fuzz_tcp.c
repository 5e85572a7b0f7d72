/* Segments on an open connection that has a response in flight. Numbers are relative to the
 * connection's own, as the fuzzer could never guess those. */
#include "tests/fuzz/harness.h"

#define SEGMENTS_MAX 40

static int32_t draw_offset(struct text *input) {
    static const int32_t units[] = {0, 1, 500, 1 << 24};
    int32_t unit = units[draw(input, 1) % COUNT_OF(units)];
    return unit * (int8_t)draw(input, 1);
}

static void send_segment(struct probe *probe, struct text *input, seq_t *seq, seq_t *ack) {
    static const char filler[1400] = "GET " ORIGIN_URL "/big HTTP/1.1\r\nHost: x\r\n\r\n";
    unsigned flags = draw(input, 1) ^ TCP_ACK, extras = draw(input, 1);
    probe->seq = *seq + (seq_t)draw_offset(input);
    probe->ack = *ack += (seq_t)draw_offset(input);
    probe->ecn = (uint8_t)(extras >> 6);
    probe->window = (uint16_t)~draw(input, 2);
    struct tcp_options options = {.has_timestamp = extras & 4, .sack_count = extras % 4};
    options.ts_value = options.ts_echo = (uint32_t)draw_offset(input);
    for (size_t i = 0; i < options.sack_count; i++) {
        options.sacks[i].seq = *ack + (seq_t)draw_offset(input);
        options.sacks[i].end = options.sacks[i].seq + (seq_t)draw_offset(input);
    }
    probe_send(probe, (uint8_t)flags,
               (struct text){filler, extras & 8 ? draw(input, 2) % sizeof filler : 0}, &options);
    if (extras & 16)
        sim_advance(probe->sim, (tick_t)draw(input, 1) * 4 * MILLISECOND);
    if (probe->count > 0)
        *seq = probe->heard[probe->count - 1].ack;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static uint16_t serial;
    struct text input = {(const char *)data, size};
    struct probe *probe = probe_start(fuzz_begin(""));
    unsigned offered = draw(&input, 1);
    probe->port = 1 + serial++ % PROBE_PORT; /* past the last one's TIME-WAIT */
    probe->sim->config.ipv6 = offered & 8;
    unsigned chosen = draw(&input, 1);
    probe->syn_flags = chosen & 1 ? TCP_ECE | TCP_CWR : 0;
    probe->sim->workers[0]->stack.tcp.algorithm = chosen & 2 ? CONGESTION_CUBIC : CONGESTION_BBR;
    probe_reconnect(probe, &(struct tcp_options){.mss = (uint16_t)(500 + draw(&input, 2)),
                                                 .sack_permitted = offered & 1,
                                                 .has_timestamp = offered & 2,
                                                 .has_scale = offered & 4,
                                                 .scale = (uint8_t)(offered >> 4)});
    probe_get(probe, "/big");
    seq_t seq = probe->seq, ack = probe->ack;
    for (unsigned count = 0; input.len > 0 && count < SEGMENTS_MAX; count++)
        send_segment(probe, &input, &seq, &ack);
    return 0;
}
