/* TCP headers and options, to and from the wire. */
#pragma once

#include "dataplane/tcp/connection.h"

#define SACK_BLOCKS_MAX 4
#define TIMESTAMP_OPTION_BYTES 12

struct tcp_options {
    uint16_t mss; /* 0 if absent */
    uint8_t scale, sack_count;
    bool has_scale, sack_permitted, has_timestamp;
    uint32_t ts_value, ts_echo;
    struct sack_block sacks[SACK_BLOCKS_MAX];
};

struct segment {
    const struct packet *packet; /* that it came in; unused when sending */
    struct endpoint remote, local;
    seq_t seq, ack;
    uint16_t window;
    uint8_t flags;
    struct tcp_options options;
    struct text data;
};

/* Of a complaint, only the endpoints and `seq` are read. */
bool segment_parse(const struct packet *packet, struct segment *segment);

/* Starts a frame with the segment's header. The caller may add payload, then ends the packet. */
struct tx_frame *segment_start(const struct path *path, const struct segment *segment);

static inline bool is_bare_syn(const struct segment *segment) {
    return (segment->flags & (TCP_SYN | TCP_ACK | TCP_RST | TCP_FIN)) == TCP_SYN;
}

/* The sequence numbers that it takes up. */
static inline uint32_t segment_length(const struct segment *segment) {
    return (uint32_t)segment->data.len + !!(segment->flags & TCP_SYN) +
           !!(segment->flags & TCP_FIN);
}
