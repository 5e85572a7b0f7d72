/* The state of one TCP connection. Sequence variables have their RFC 9293 names. */
#pragma once

#include "cache/arena/limits.h"
#include "dataplane/core/chain.h"
#include "dataplane/core/fairness.h"
#include "dataplane/net/net.h"

typedef uint32_t seq_t;

static inline bool seq_before(seq_t a, seq_t b) {
    return (int32_t)(a - b) < 0;
}

enum tcp_state {
    TCP_CLOSED,
    TCP_SYN_SENT,
    TCP_SYN_RECEIVED,
    TCP_OPEN, /* every later state but TIME-WAIT: `closing` and the `fin_` flags tell which */
};

enum tcp_error { TCP_OK, TCP_RESET, TCP_REFUSED, TCP_TIMED_OUT, TCP_UNREACHABLE, TCP_NO_ROOM };

/* What the connection's one retransmission timer stands for at the moment. */
enum tcp_alarm { ALARM_NONE, ALARM_RETRANSMIT, ALARM_TAIL_PROBE, ALARM_REORDER, ALARM_PERSIST };

struct sack_block {
    seq_t seq, end;
};

/* The connection's counts when a segment was sent. See rate.h. */
struct send_stamp {
    uint32_t delivered, lost, delivered_at, first_sent_at;
    uint32_t in_flight : 31, is_app_limited : 1;
};

/* A run of segments that were sent together, and are not yet covered by snd_una. All but its last
 * are full. One that is SACKed, overtaken or repeated is first cut out of its run. */
struct sent {
    struct link in_sequence;
    struct link in_queue; /* in flight or lost, or in no queue once SACKed */
    struct cursor data;
    tick_t sent_at;
    uint32_t order; /* `transmitted` at its end, as many transmissions share a tick */
    seq_t seq, end;
    uint16_t mss; /* when it was last sent */
    bool fin, retransmitted, lost, sacked;
    struct send_stamp stamp; /* once the connection has its `congestion` */
};

static inline uint32_t sent_bytes(const struct sent *sent) {
    return sent->end - sent->seq - sent->fin;
}

struct scoreboard {
    struct list sequence;
    struct list first_copies, repeats; /* in flight, in the order sent */
    struct list lost;
    uint32_t flight_bytes, sacked_count;
    uint32_t transmitted; /* bytes, with repeats */
    /* RACK (RFC 8985): the most recently sent segment known to have arrived. */
    uint32_t delivered_order, delivered_rtt;
    seq_t delivered_end;
    uint8_t
        reordering; /* 0 if none has been seen; else its allowance, in quarters of a round trip */
    uint8_t reordering_lasts; /* so many more recoveries */
};

struct rtt {
    uint32_t smoothed, variation, least; /* microseconds; all 0 before the first sample */
};

/* Bytes that arrived beyond a hole. */
struct island {
    struct island *next;
    seq_t seq;
    struct chain bytes;
};

/* See shaping.c. */
struct throttle {
    struct tcp_conn *conn;
    struct link in_queue; /* its client's, of which only the first has reserved */
    struct limits *limits;
    struct allowance allowances[SIDE_COUNT];
    uint32_t wanted;
    uint32_t credit; /* bytes, which may be sent from `ready_at` */
    tick_t ready_at;
};

struct tcp_conn {
    struct tcp_conn *next_in_bucket;
    struct endpoint remote, local;
    struct tcp *tcp;
    struct task *owner;   /* NULL before it is accepted, and once it is let go */
    struct tls_conn *tls; /* the transport's, which TCP does not look at */
    struct neighbour *next_hop;
    struct link
        output; /* among those that have something to send, await the next hop, or are evicted */
    union {
        struct link half_open; /* until it is open */
        struct link held_ack;  /* after that */
    };
    struct link borrowing;
    struct timer timer;

    uint8_t state, error, alarm, backoff, timeouts_in_a_row;
    uint8_t snd_scale, rcv_scale, acks_due, duplicate_acks, dscp;
    uint8_t algorithm; /* an enum congestion_algorithm */
    bool scaling : 1, sack : 1, timestamps : 1;
    bool ecn : 1, ece_due : 1, cwr_due : 1;
    bool closing : 1, fin_sent : 1, fin_received : 1, closed_second : 1;
    bool syn_due : 1, probe_due : 1, probe_outstanding : 1, wants_room : 1;
    bool recovering : 1, timed_out : 1, retransmit_due : 1;
    bool pacing : 1;       /* it has more to send, and waits for its pace */
    bool is_throttled : 1; /* likewise, for its throttle */
    bool dialled : 1;      /* we opened it */
    bool awaits_us : 1;    /* set by the owner while the peer has to wait, and so is not stalling */
    bool pulls : 1;        /* the owner has more, which it writes when `tcp.pull` asks */
    bool ack_is_released : 1;    /* it has waited among `held_acks` */
    bool mss_proven : 1;         /* a full segment has arrived */
    uint16_t mss;                /* payload bytes in a full segment */
    uint16_t mss_before_silence; /* to be tried once more; 0 if none is */
    uint16_t charged_blocks;     /* as `buffered` has it */

    seq_t snd_una, snd_nxt, snd_wl1, snd_wl2, recover;
    uint32_t snd_wnd, snd_wnd_max;
    struct chain outgoing; /* from snd_una on */
    struct cursor unsent;  /* valid while bytes are unacknowledged */
    struct scoreboard scoreboard;
    struct rtt rtt;
    uint32_t window;               /* cwnd */
    struct congestion *congestion; /* NULL until it is needed */
    tick_t alarm_at, progress_at, sent_at, ack_at;

    seq_t rcv_nxt, rcv_acked, rcv_edge, latest_island;
    struct sack_block duplicate; /* to be reported (RFC 2883), unless it is empty */
    uint32_t capacity;           /* of `incoming` */
    seq_t round_seq;             /* with `round_at`, measures what arrives in a round trip */
    tick_t round_at;
    struct chain incoming;
    struct island *islands;
    uint32_t ts_recent, ts_offset, challenged_ms, retransmits;

    struct throttle *throttle; /* NULL unless its bandwidth is limited */
    struct surcharge *buffered, *pinned;
    struct charge charge; /* open once it is accepted or dialled; last, as a hit does not read it */
};

/* Payload bytes that have been sent and not yet acknowledged. */
static inline uint32_t unacknowledged_bytes(const struct tcp_conn *conn) {
    uint32_t outstanding = conn->snd_nxt - conn->snd_una;
    return outstanding - (conn->fin_sent && outstanding > 0);
}

/* Whether it is only our own limit on bandwidth that keeps it from making progress. */
static inline bool awaits_throttle(const struct tcp_conn *conn) {
    return conn->is_throttled && conn->snd_una == conn->snd_nxt;
}

static inline bool fin_acknowledged(const struct tcp_conn *conn) {
    return conn->fin_sent && conn->snd_una == conn->snd_nxt;
}
