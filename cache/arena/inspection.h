/* How the control plane looks into a worker: its connections, and its frames. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/ring.h"

#define LISTING_ROWS 256
#define LISTING_END UINT64_MAX

struct connection_row {
    struct endpoint remote, local;
    char state[16];
    bool to_origin, ecn;
    uint8_t algorithm; /* an enum congestion_algorithm */
    uint32_t retransmits;
    uint64_t delivery_rate, pacing_rate;
    uint32_t mss, rtt_us, congestion_window, peer_window, send_queue, receive_queue, idle_ms;
};

/* The control plane sets `from` and then counts up `asked`. The worker fills in the rest, and then
 * makes `answered` equal to it. */
struct listing {
    uint64_t asked, from;
    alignas(CACHE_LINE) uint64_t answered;
    uint64_t next; /* where to ask from next, or LISTING_END */
    uint32_t count;
    struct connection_row rows[LISTING_ROWS];
};

#define FILTER_STEPS_MAX 512
#define CAPTURE_BYTES 1600
/* A capture ends by itself unless it is renewed, so a vanished umbelctl leaves none running. */
#define CAPTURE_LEASE (2 * SECOND)

/* An instruction of classic BPF. */
struct filter_step {
    uint16_t code;
    uint8_t if_true, if_false;
    uint32_t constant;
};

struct capture_order {
    uint64_t session;
    uint32_t step_count; /* 0 to stop */
    struct filter_step steps[FILTER_STEPS_MAX];
};

struct captured {
    uint64_t session;
    tick_t at;
    uint32_t len, whole_len;
    uint8_t bytes[CAPTURE_BYTES];
};

struct capture_exchange {
    alignas(CACHE_LINE) uint64_t generation; /* odd while the control plane writes the order */
    struct capture_order order;
    struct ring taken;
    struct captured frames[1024];
};
