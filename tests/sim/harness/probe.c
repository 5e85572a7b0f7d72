#include "tests/sim/harness/probe.h"

static uint8_t ecn_of(const struct packet *packet) {
    const uint8_t *ip = (const uint8_t *)(packet->ether + 1);
    return ip[1] >> (address_is_ipv4(&packet->to) ? 0 : 4) & ECN_MARKED;
}

static bool overhear(struct parcel *parcel, void *context) {
    struct probe *probe = context;
    struct packet packet;
    struct segment segment;
    if (dissect((struct text){(const char *)parcel->data, parcel->len}, &packet) != FRAME_IP ||
        packet.protocol != PROTOCOL_TCP || !segment_parse(&packet, &segment) ||
        segment.local.port > PROBE_PORT)
        return true;
    EXPECT(probe->count < PROBE_HEARD_MAX);
    if (segment.local.port == probe->port)
        probe->heard[probe->count++] = (struct heard){
            probe->sim->now, segment.seq,   segment.ack,     (uint32_t)segment.data.len,
            segment.window,  segment.flags, ecn_of(&packet), segment.options};
    return false;
}

struct probe *probe_start(struct sim *sim) {
    static struct probe probe;
    probe = (struct probe){
        .sim = sim, .port = PROBE_PORT, .seq = UINT32_MAX - 20, .window = UINT16_MAX};
    sim->from_cache.tap = overhear;
    sim->from_cache.tap_context = &probe;
    return &probe;
}

struct path path_to_cache(struct sim *sim) {
    struct interface *interface = &sim->host.stack.net.interfaces[0];
    return (struct path){interface, sim->from_cache.carrier.mac,
                         &interface->settings.addresses[sim->config.ipv6].address,
                         &sim->settings.ports.each[0].addresses[sim->config.ipv6].address, 0};
}

void probe_send(struct probe *probe, uint8_t flags, struct text data,
                const struct tcp_options *options) {
    struct sim *sim = probe->sim;
    struct path path = path_to_cache(sim);
    struct segment segment = {.remote.port = 3128,
                              .local.port = probe->port,
                              .seq = probe->seq,
                              .ack = probe->ack,
                              .window = probe->window,
                              .flags = flags};
    path.traffic_class = probe->ecn;
    if (options != NULL)
        segment.options = *options;
    struct tx_frame *frame = segment_start(&path, &segment);
    frame_add_bytes(frame, data);
    net_end_packet(&path, frame, PROTOCOL_TCP);
    net_flush(&sim->host.stack.net);
    probe->count = 0;
    sim_advance(sim, MILLISECOND);
}

struct probe *probe_connect(struct sim *sim, const struct tcp_options *options) {
    return probe_reconnect(probe_start(sim), options);
}

struct probe *probe_reconnect(struct probe *probe, const struct tcp_options *options) {
    struct sim *sim = probe->sim;
    probe_send(probe, TCP_SYN | probe->syn_flags, TEXT(""), options);
    EXPECT(probe->count == 1 &&
           probe->heard[0].flags == (TCP_SYN | TCP_ACK | (probe->syn_flags & TCP_ECE)));
    EXPECT_EQ(probe->heard[0].ack, ++probe->seq);
    probe->ack = probe->heard[0].seq + 1;
    sim_advance(sim, PROBE_RTT - MILLISECOND);
    probe_send(probe, TCP_ACK, TEXT(""), NULL);
    return probe;
}

void probe_get(struct probe *probe, const char *path) {
    char room[256];
    struct builder request = BUILDER_ON(room);
    put_format(&request, "GET " ORIGIN_URL "%s HTTP/1.1\r\nHost: x\r\n\r\n", path);
    probe_send(probe, TCP_ACK, built(&request), NULL);
    probe->seq += (uint32_t)request.len;
}
