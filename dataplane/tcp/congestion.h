/* Congestion control. An algorithm is told of each acknowledgement, loss and event, and sets the
 * window and the pacing rate.
 *
 * A connection has none of this until it first fills its initial window, or meets a loss or a mark.
 * So a small hit pays nothing for it. */
#pragma once

#include "dataplane/tcp/rate.h"
#include "dataplane/tcp/tcp.h"

#define CONGESTION_WINDOW_MAX (16 * MIB)

/* RFC 6928: ten segments, or fewer jumbo ones. */
static inline uint32_t initial_window(const struct tcp_conn *conn) {
    return (uint32_t)clamp(14600, 2 * (uint64_t)conn->mss, 10 * (uint64_t)conn->mss);
}

/* The first two come before `conn->recovering` is set. */
enum congestion_event {
    ON_LOSS,      /* fast recovery begins */
    ON_TIMEOUT,   /* perhaps during a recovery */
    ON_RECOVERED, /* all that was outstanding at either has been acknowledged */
    ON_UNDO,      /* the last of them has proved needless */
    ON_MARK,      /* an ECN echo, at most once in a round trip */
    ON_RESUME,    /* it is about to send, with nothing outstanding */
};

struct congestion_control {
    void (*start)(struct tcp_conn *conn); /* with `private` zeroed, and the window as it stands */
    void (*on_ack)(struct tcp_conn *conn, const struct rate_sample *sample);
    void (*on_lost)(struct tcp_conn *conn, const struct sent *sent); /* optional */
    void (*on_event)(struct tcp_conn *conn, enum congestion_event event);
};

extern const struct congestion_control cubic, bbr;

struct congestion {
    uint64_t pacing_rate; /* bytes a second */
    uint64_t paced_until; /* nanoseconds */
    uint32_t used;        /* what was in flight after the last send */
    uint32_t full_until;  /* the window has been full within a round trip of this `delivered` */
    uint8_t algorithm;    /* in use, which the connection's may differ from for a while */
    bool limiting;        /* whether it was the window, or the pace, that ended the last send */
    bool is_marked;       /* ECN echoes are old news until `marked_until` is passed */
    seq_t marked_until;
    struct rate_counts counts;
    struct undo { /* see recovery.c */
        bool is_possible, has_repeated, awaits_echo, has_widened;
        uint32_t timestamp; /* of the first repeat */
        seq_t from, to;     /* the repeats lie between these */
        uint32_t unreported_bytes;
    } undo;
    uint64_t private[24];
};

static inline void congestion_prefetch(const struct tcp_conn *conn) {
    if (conn->congestion != NULL)
        prefetch_object(conn->congestion, sizeof *conn->congestion);
}

/* Does nothing if it has begun. */
void congestion_begin(struct tcp_conn *conn);
void congestion_end(struct tcp_conn *conn);

/* Before it sends with nothing outstanding. This is when it changes its algorithm. */
void congestion_resume(struct tcp_conn *conn);

void congestion_tell(struct tcp_conn *conn, enum congestion_event event);
void congestion_tell_lost(struct tcp_conn *conn, const struct sent *sent);
void congestion_tell_ack(struct tcp_conn *conn, const struct delivery *delivery, bool is_duplicate);

/* pacing.c. A burst is a millisecond's worth, so a paced connection costs one timer for each. */

/* Timers are too coarse for a shorter round trip, where acknowledgements set the pace. */
static inline bool is_far(const struct tcp_conn *conn) {
    return conn->rtt.least >= WHEEL_STEP;
}

/* In segments, and at least 2. */
uint32_t pacing_burst(const struct tcp_conn *conn);

/* How many segments may go now, of at most `most`. */
uint32_t pacing_allowance(const struct tcp_conn *conn, uint32_t most);

/* Counts what has gone. `has_more` is whether only its allowance has stopped it. */
void pacing_spend(struct tcp_conn *conn, uint32_t bytes, bool has_more);

/* When to come back, or 0 if it is not waiting. */
static inline tick_t pacing_due(const struct tcp_conn *conn) {
    tick_t due = conn->pacing ? conn->congestion->paced_until / 1000 : 0;
    return due > conn->tcp->loop->now ? due : 0;
}
