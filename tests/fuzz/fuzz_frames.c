/* Raw frames. Most are dressed up far enough to get past the first checks. */
#include "tests/fuzz/harness.h"

enum { RAW, IPV4, IPV6, ARP, DRESSING_BITS = 3, MENDED = 4 };

static void send_frame(struct sim *sim, unsigned how, uint8_t protocol, struct text payload) {
    static uint8_t flat[FRAME_HEADER_MAX + 256];
    sim->config.ipv6 = (how & DRESSING_BITS) == IPV6;
    struct path path = path_to_cache(sim);
    struct text frame = {memcpy(flat, payload.data, payload.len), payload.len};
    if ((how & DRESSING_BITS) != RAW) {
        bool arp = (how & DRESSING_BITS) == ARP;
        struct tx_frame *built =
            arp ? net_start_frame(path.interface, path.mac, ETHER_ARP) : net_start_packet(&path);
        frame_add_bytes(built, payload);
        if (!arp)
            net_end_packet(&path, built, protocol);
        if (sim->config.ipv6)
            frame_ipv6(built)->hop_limit = how & 8 ? 1 : 255;
        frame.len = frame_flatten(built, flat);
        path.interface->queued = 0;
    }
    if (how & MENDED)
        wire_mend_checksums(frame);
    wire_inject(&sim->to_cache, frame);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct sim *sim = fuzz_begin("icp = { port = 3130; };");
    while (input.len > 0) {
        unsigned how = draw(&input, 1), protocol = draw(&input, 1), len = draw(&input, 1);
        send_frame(sim, how, (uint8_t)protocol, draw_bytes(&input, len));
    }
    sim_advance(sim, MILLISECOND);
    return 0;
}
