/* The seam between the stack and whatever carries its frames: a DPDK port, or a simulated wire. */
#pragma once

#include "cache/base/text.h"
#include "cache/store/handle.h"
#include "dataplane/net/wire.h"

#define BURST 64
/* A CPU awaits only about a dozen cache lines at once. So a stage prefetches for the item this far
 * ahead as it goes, and not for the whole burst before it starts. */
#define PREFETCH_AHEAD 4
#define FRAME_HEADER_MAX 128 /* a VLAN tag, IPv6, and TCP with all its options take 118 */
#define FRAME_PIECES_MAX 4
#define FRAME_PAYLOAD_MAX 60000

/* What the port says of a TCP or UDP checksum. A packet that never left a virtual machine's host is
 * sound, but has only the pseudo-header's sum. */
enum rx_checksum { CHECKSUM_UNCHECKED, CHECKSUM_GOOD, CHECKSUM_UNFINISHED };

/* The bytes are borrowed until the worker's turn ends. */
struct rx_frame {
    const uint8_t *data;
    const struct hint *hint; /* NULL unless the NIC has hashed a request in it */
    uint16_t len;
    uint8_t port;
    uint8_t checksum; /* an enum rx_checksum */
    bool overheard;   /* another worker has it too, and will answer it */
};

/* Headers, and where the payload lies. The pieces are valid only during transmit(); a port that
 * keeps one for longer must take its pin, and must copy one that has none. */
struct tx_frame {
    uint8_t header[FRAME_HEADER_MAX];
    uint16_t header_len, payload_len;
    uint16_t segment_size; /* if not 0, the port is to cut it into segments of this size */
    uint8_t protocol, network_at;
    uint8_t transport_at; /* where the checksummed part of the header starts */
    uint8_t checksum_at;  /* 0 if there is none to finish; else it holds the pseudo-header's sum */
    uint8_t piece_count;
    struct piece {
        struct text bytes;
        pin_t *pin;
        uint16_t sum; /* 0 if it is not known */
    } pieces[FRAME_PIECES_MAX];
};

static inline void *frame_push(struct tx_frame *frame, size_t len) {
    ASSERT(frame->header_len + len <= FRAME_HEADER_MAX);
    frame->header_len += (uint16_t)len;
    return frame->header + frame->header_len - len;
}

static inline void frame_add_piece(struct tx_frame *frame, struct piece piece) {
    struct piece *next = &frame->pieces[frame->piece_count];
    if (frame->piece_count > 0 && piece.pin != NULL && next[-1].pin == piece.pin &&
        text_end(next[-1].bytes) == piece.bytes.data) {
        next[-1].bytes.len += piece.bytes.len;
        next[-1].sum = 0;
    } else {
        frame->pieces[frame->piece_count++] = piece;
    }
    frame->payload_len += (uint16_t)piece.bytes.len;
}

static inline void frame_add_bytes(struct tx_frame *frame, struct text bytes) {
    frame_add_piece(frame, (struct piece){.bytes = bytes});
}

static inline struct ipv4_header *frame_ipv4(const struct tx_frame *frame) {
    return (struct ipv4_header *)(frame->header + frame->network_at);
}

static inline struct ipv6_header *frame_ipv6(const struct tx_frame *frame) {
    return (struct ipv6_header *)(frame->header + frame->network_at);
}

static inline struct tcp_header *frame_tcp(const struct tx_frame *frame) {
    return (struct tcp_header *)(frame->header + frame->transport_at);
}

/* Completes the transport checksum in software. */
void frame_finish_checksum(struct tx_frame *frame);

/* Writes the whole frame to `out`, and returns its length. */
size_t frame_flatten(const struct tx_frame *frame, uint8_t *out);

struct carrier {
    /* Takes every frame, and counts those that it has to drop. `count` may be 0. Returns false
     * while the port is backed up, which makes TCP wait. */
    bool (*transmit)(struct carrier *carrier, struct tx_frame frames[], size_t count);
    struct mac mac;
    uint16_t mtu;
    bool splits;    /* it does TCP segmentation */
    bool backed_up; /* what transmit() last said */
};
