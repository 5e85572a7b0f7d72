/* Delivery-rate samples (draft-ietf-ccwg-bbr, 4.1). Each segment is stamped with the connection's
 * counts, and its acknowledgement shows how fast they have grown since. Counts and times wrap. */
#pragma once

#include "dataplane/tcp/connection.h"

struct rate_counts {
    uint32_t sent, delivered, lost;       /* bytes */
    uint32_t delivered_at, first_sent_at; /* microseconds */
    uint32_t round_end;                   /* the `delivered` at which this round trip began */
    uint32_t app_limited_until;           /* likewise a value of `delivered` */
    bool is_app_limited;
    uint32_t busy_at;   /* up to when `busy_time` has been counted */
    uint32_t busy_time; /* with `busy_bytes`, the last few seconds of having bytes outstanding */
    uint64_t busy_bytes;
    uint64_t latest_rate; /* but for samples that our own want of bytes had lowered */
};

/* What one acknowledgement showed to have arrived. */
struct delivery {
    seq_t earlier_end; /* the furthest byte known to have arrived before it */
    uint32_t bytes;
    uint32_t rtt; /* 0 if it gave no unambiguous sample */
    /* Of the last sent among them, if `has_newest`. */
    bool has_newest;
    uint32_t newest_order, newest_sent_at;
    struct send_stamp newest;
};

struct rate_sample {
    uint32_t acked;    /* newly, by this acknowledgement */
    uint32_t rtt;      /* or 0 */
    bool is_duplicate; /* from a peer without SACK, so that some segment has arrived */
    bool starts_round;
    /* The rest is about the time since the newest of those segments was sent. */
    bool is_app_limited;
    uint32_t prior_delivered, prior_in_flight, delivered, lost;
    uint64_t rate; /* bytes a second; 0 if the time was too short to tell */
};

/* Call before the segment counts as in flight. */
static inline void rate_stamp(struct rate_counts *counts, struct sent *sent, uint32_t in_flight,
                              tick_t now) {
    uint32_t len = sent->end - sent->seq;
    if (in_flight == 0)
        counts->first_sent_at = counts->delivered_at = (uint32_t)now;
    counts->sent += len;
    sent->stamp = (struct send_stamp){.delivered = counts->delivered,
                                      .lost = counts->lost,
                                      .delivered_at = counts->delivered_at,
                                      .first_sent_at = counts->first_sent_at,
                                      .in_flight = in_flight + len,
                                      .is_app_limited = counts->is_app_limited};
}

struct rate_sample rate_take_sample(struct rate_counts *counts, const struct delivery *delivery,
                                    uint32_t least_rtt, tick_t now);

/* What is sent until these bytes have arrived says nothing of how much the path could carry. */
static inline void rate_note_app_limited(struct rate_counts *counts, uint32_t in_flight) {
    counts->is_app_limited = true;
    counts->app_limited_until = counts->delivered + in_flight;
}

static inline void rate_begin_round(struct rate_counts *counts) {
    counts->round_end = counts->delivered;
}

/* Bytes a second, leaving out the time when there was nothing to deliver. 0 if none has been. */
static inline uint64_t rate_goodput(const struct rate_counts *counts) {
    return counts->busy_bytes * SECOND / max_of(counts->busy_time, 1);
}
