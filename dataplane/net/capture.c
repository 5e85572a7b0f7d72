#include "dataplane/net/capture.h"

#include <pcap/pcap.h>

_Static_assert(sizeof(struct filter_step) == sizeof(struct bpf_insn), "a step is an instruction");

void capture_follow(struct capture *capture, struct net *net) {
    const struct capture_exchange *exchange = capture->exchange;
    uint64_t generation = load_acquire(&exchange->generation);
    if (unlikely(generation != capture->seen_generation) && generation % 2 == 0) {
        capture->order = exchange->order;
        full_fence();
        /* A torn copy could be a program that never ends. */
        bool whole = load_acquire(&exchange->generation) == generation;
        capture->lapses_at = whole ? net->loop->now + CAPTURE_LEASE : 0;
        capture->seen_generation = generation;
    }
    net->capture =
        net->loop->now < capture->lapses_at && capture->order.step_count > 0 ? capture : NULL;
}

static void record(struct net *net, struct text start, size_t whole_len) {
    struct capture *capture = net->capture;
    struct capture_exchange *exchange = capture->exchange;
    if (bpf_filter((const struct bpf_insn *)capture->order.steps, (const uint8_t *)start.data,
                   (unsigned)whole_len, (unsigned)start.len) == 0)
        return;
    struct captured *slot = RING_VACANT(&exchange->taken, exchange->frames);
    if (slot == NULL) {
        net->stats->capture_dropped++;
        return;
    }
    slot->session = capture->order.session;
    slot->at = net->loop->now;
    slot->whole_len = (uint32_t)whole_len;
    slot->len = (uint32_t)min_of(start.len, sizeof slot->bytes);
    memcpy(slot->bytes, start.data, slot->len);
    ring_produce(&exchange->taken);
}

void capture_frame(struct net *net, struct text frame) {
    record(net, frame, frame.len);
}

void capture_outgoing(struct net *net, const struct tx_frame *frame) {
    struct tx_frame finished = *frame;
    frame_finish_checksum(&finished);
    char room[CAPTURE_BYTES];
    struct builder start = BUILDER_ON(room);
    put(&start, (struct text){(const char *)finished.header, finished.header_len});
    for (size_t i = 0; i < finished.piece_count; i++)
        put(&start, text_first(finished.pieces[i].bytes, start.capacity - start.len));
    record(net, built(&start), (size_t)frame->header_len + frame->payload_len);
}
