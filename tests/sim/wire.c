#include "tests/sim/wire.h"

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
    wire->heap[at] = parcel;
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
    return !random_chance(random, faults->loss);
}

void wire_inject(struct wire *wire, struct text frame) {
    enqueue(wire, wrap(wire, frame));
}

static void carry(struct wire *wire, struct text frame, bool is_tcp) {
    struct parcel *parcel = wrap(wire, frame);
    if (!is_tcp) /* address resolution gives up within seconds, by design */
        parcel->arrives = *wire->now + wire->faults.delay;
    if ((wire->tap == NULL || wire->tap(parcel, wire->tap_context)) &&
        (!is_tcp || harm(wire, parcel)))
        enqueue(wire, parcel);
    else
        free(parcel);
}

static bool transmit(struct carrier *carrier, struct tx_frame frames[], size_t count) {
    struct wire *wire = CONTAINER_OF(carrier, struct wire, carrier);
    for (struct tx_frame *frame = frames; frame < frames + count; frame++) {
        uint8_t flat[16 * KIB];
        bool is_tcp =
            frame->checksum_at == frame->transport_at + offsetof(struct tcp_header, checksum);
        frame_finish_checksum(frame);
        struct text bytes = {(const char *)flat, frame_flatten(frame, flat)};
        ASSERT(bytes.len <= sizeof(struct ether_header) + carrier->mtu);
        do
            carry(wire, bytes, is_tcp);
        while (random_chance(&wire->random, wire->faults.duplication));
    }
    return true;
}

void wire_init(struct wire *wire, struct mac mac, const tick_t *now, uint64_t seed) {
    *wire = (struct wire){.carrier = {transmit, mac, 1500}, .random = {seed}, .now = now};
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
