#include "tests/sim/harness/wire.h"

#include "dataplane/net/checksum.h"
#include "dataplane/net/dissect.h"

#include <stdlib.h>

#define STALL_MAX (3 * SECOND)

static bool arrives_before(const struct parcel *a, const struct parcel *b) {
    return a->arrives != b->arrives ? a->arrives < b->arrives : a->serial < b->serial;
}

static void enqueue(struct wire *wire, struct parcel *parcel) {
    if (wire->count == wire->capacity) {
        wire->capacity = 2 * wire->capacity + 64;
        wire->heap = reallocarray(wire->heap, wire->capacity, sizeof(struct parcel *));
    }
    size_t at = wire->count++;
    for (; at > 0 && arrives_before(parcel, wire->heap[(at - 1) / 2]); at = (at - 1) / 2)
        wire->heap[at] = wire->heap[(at - 1) / 2];
    wire->heap[at] = wire->bottleneck.latest = parcel;
    wire->bottleneck.latest_arrives = parcel->arrives;
}

static struct parcel *dequeue(struct wire *wire) {
    struct parcel **heap = wire->heap, *first = heap[0], *last = heap[--wire->count];
    size_t at = 0;
    for (size_t child = 1; child < wire->count; at = child, child = 2 * at + 1) {
        child += child + 1 < wire->count && arrives_before(heap[child + 1], heap[child]);
        if (!arrives_before(heap[child], last))
            break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    return first;
}

/* Exactly as large as the frame, so that the sanitizer sees a read past its end. */
static struct parcel *wrap(struct wire *wire, struct text frame) {
    struct parcel *parcel = malloc(offsetof(struct parcel, data) + max_of(frame.len, 6));
    parcel->arrives = max_of(*wire->now, wire->stalled_until) + wire->faults.delay;
    parcel->serial = wire->sent++;
    parcel->len = (uint16_t)frame.len;
    memcpy(parcel->data, frame.data, frame.len);
    return parcel;
}

/* False if the frame is lost. A real link's CRC guards the Ethernet header, so that is spared. */
static bool harm(struct wire *wire, struct parcel *parcel) {
    struct random *random = &wire->random;
    const struct faults *faults = &wire->faults;
    size_t spared = sizeof(struct ether_header);
    if (random_chance(random, faults->corruption))
        parcel->data[spared + random_below(random, parcel->len - spared)] ^=
            1 << random_below(random, 8);
    if (random_chance(random, faults->reordering))
        parcel->arrives += random_below(random, 2 * faults->delay + MILLISECOND);
    if (random_chance(random, faults->stalls) && *wire->now > wire->stalled_until + STALL_MAX)
        wire->stalled_until = *wire->now + random_below(random, STALL_MAX);
    return !random_chance(random, faults->loss) &&
           (faults->mtu == 0 || parcel->len <= spared + faults->mtu);
}

static void mark(struct parcel *parcel) {
    uint8_t *ip = parcel->data + sizeof(struct ether_header);
    unsigned shift = ip[0] >> 4 == 4 ? 0 : 4;
    ip[1] |= ip[1] >> shift & ECN_MARKED ? ECN_MARKED << shift : 0;
    wire_mend_checksums((struct text){(const char *)parcel->data, parcel->len});
}

/* False if there is no room. */
static bool queue_at(struct bottleneck *line, struct parcel *parcel, tick_t now) {
    tick_t wait = excess(line->busy_until / 1000, now);
    uint64_t queued = wait * line->rate / SECOND;
    if (queued > line->buffer) {
        line->dropped++;
        return false;
    }
    line->busy_until =
        max_of(line->busy_until, now * 1000) + parcel->len * (1000 * SECOND) / line->rate;
    line->carried++;
    line->waited += line->polices ? 0 : wait;
    parcel->arrives += line->polices ? 0 : wait;
    if (line->mark_above != 0 && queued > line->mark_above)
        mark(parcel);
    return true;
}

/* False if the frame goes no further by itself. */
static bool cross_bottleneck(struct wire *wire, struct parcel *parcel) {
    struct bottleneck *line = &wire->bottleneck;
    if (line->rate != 0 && !queue_at(line, parcel, *wire->now))
        return false;
    if (line->jitter != 0)
        parcel->arrives += random_below(&wire->random, line->jitter);
    if (line->bunching != 0)
        parcel->arrives = (parcel->arrives / line->bunching + 1) * line->bunching;
    if (line->thins && line->latest_arrives == parcel->arrives &&
        line->latest->len == parcel->len) {
        memcpy(line->latest->data, parcel->data, parcel->len);
        return false;
    }
    return true;
}

void wire_inject(struct wire *wire, struct text frame) {
    enqueue(wire, wrap(wire, frame));
}

static void carry(struct wire *wire, struct text frame, bool is_tcp) {
    struct parcel *parcel = wrap(wire, frame);
    if (!is_tcp) /* address resolution gives up within seconds, by design */
        parcel->arrives = *wire->now + wire->faults.delay;
    if ((wire->tap == NULL || wire->tap(parcel, wire->tap_context)) &&
        (!is_tcp || (cross_bottleneck(wire, parcel) && harm(wire, parcel))))
        enqueue(wire, parcel);
    else
        free(parcel);
}

static void send_bytes(struct wire *wire, const struct tx_frame *frame, struct text bytes) {
    ASSERT(bytes.len <= (size_t)frame->network_at + wire->carrier.mtu);
    do
        carry(wire, bytes, frame->protocol == PROTOCOL_TCP);
    while (random_chance(&wire->random, wire->faults.duplication));
}

void wire_mend_checksums(struct text frame) {
    struct packet packet;
    if (dissect(frame, &packet) != FRAME_IP)
        return;
    struct ipv4_header *ip = (struct ipv4_header *)packet.ipv4_header.data;
    if (packet.ipv4_header.len > 0) {
        ip->checksum = 0;
        ip->checksum = checksum_from(sum_of(ip, packet.ipv4_header.len));
    }
    size_t at = checksum_offset(packet.protocol);
    if (packet.payload.len < at + 2)
        return;
    char *field = memset((char *)packet.payload.data + at, 0, 2);
    uint64_t sum = sum_of(packet.payload.data, packet.payload.len);
    if (packet.protocol != PROTOCOL_ICMP)
        sum += pseudo_header_sum(&packet.from, &packet.to, packet.protocol, packet.payload.len);
    memcpy(field, &(uint16_t){checksum_from(sum)}, 2);
}

/* What a NIC does with a frame that is to be segmented. */
static void send_in_segments(struct wire *wire, const struct tx_frame *frame,
                             const uint8_t *payload) {
    for (size_t at = 0; at < frame->payload_len; at += frame->segment_size) {
        struct tx_frame part = *frame;
        size_t len = min_of(frame->payload_len - at, frame->segment_size);
        uint16_t ip_len = (uint16_t)(part.header_len - part.network_at + len);
        struct ipv4_header *ip = (struct ipv4_header *)(part.header + part.network_at);
        if (ip->version_and_words >> 4 == 4)
            ip->length = be16(ip_len);
        else
            frame_ipv6(&part)->length = be16(ip_len - sizeof(struct ipv6_header));
        frame_tcp(&part)->seq = be32(be32(frame_tcp(frame)->seq) + (uint32_t)at);
        if (at + len < frame->payload_len)
            frame_tcp(&part)->flags &= ~(TCP_FIN | TCP_PSH);
        part.piece_count = 1;
        part.pieces[0].bytes = (struct text){(const char *)payload + at, len};
        uint8_t flat[16 * KIB];
        struct text bytes = {(const char *)flat, frame_flatten(&part, flat)};
        wire_mend_checksums(bytes);
        send_bytes(wire, frame, bytes);
    }
}

static bool transmit(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    static uint8_t flat[FRAME_HEADER_MAX + FRAME_PAYLOAD_MAX];
    struct wire *wire = CONTAINER_OF(carrier, struct wire, carrier);
    for (struct tx_frame *frame = frames; frame < frames + count; frame++) {
        frame_finish_checksum(frame);
        struct text bytes = {(const char *)flat, frame_flatten(frame, flat)};
        wire->segmented += frame->segment_size != 0;
        if (frame->segment_size != 0)
            send_in_segments(wire, frame, flat + frame->header_len);
        else
            send_bytes(wire, frame, bytes);
    }
    return true;
}

void wire_init(struct wire *wire, struct mac mac, const tick_t *now, uint64_t seed) {
    *wire = (struct wire){
        .carrier = {.transmit = transmit, .mac = mac, .mtu = 1500}, .random = {seed}, .now = now};
}

void wire_destroy(struct wire *wire) {
    while (wire->count > 0)
        free(dequeue(wire));
    free(wire->heap);
}

tick_t wire_next_arrival(const struct wire *wire) {
    return wire->count > 0 ? wire->heap[0]->arrives : 0;
}

struct parcel *wire_take(struct wire *wire) {
    return wire->count > 0 && wire->heap[0]->arrives <= *wire->now ? dequeue(wire) : NULL;
}
