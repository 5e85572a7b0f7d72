/* BBR (draft-ietf-ccwg-bbr), with the draft's names. bbr_model.c estimates the path's bandwidth and
 * round trip, and how much may safely be in flight. bbr.c probes for changes in them, and sends at
 * the estimated rate. Volumes are in bytes, and rates in bytes a second. */
#pragma once

#include "dataplane/tcp/congestion.h"

#define BBR_UNBOUNDED UINT32_MAX
#define BBR_BETA_PERCENT 70

enum bbr_state {
    BBR_STARTUP,
    BBR_DRAIN,
    BBR_DOWN, /* these four are ProbeBW */
    BBR_CRUISE,
    BBR_REFILL,
    BBR_UP,
    BBR_PROBE_RTT,
};

/* What losses have shown. It is kept apart so that a needless recovery can be undone. */
struct bbr_bounds {
    uint64_t bw_shortterm; /* UINT64_MAX if there is none */
    uint32_t inflight_shortterm, inflight_longterm;
};

struct bbr_model {
    uint64_t max_bws[2]; /* of the last cycle of probing, and of this one */
    struct bbr_bounds bounds;

    /* A loss round begins at its first loss, or else where the last one ended. */
    uint64_t bw_latest;
    uint32_t inflight_latest, loss_round_end;
    uint32_t rtt_latest; /* the least, or 0 */
    seq_t last_lost_end;
    uint8_t lost_ranges;
    bool is_loss_in_round, is_mark_in_round;

    uint32_t min_rtt, probe_rtt_min_delay;
    tick_t min_rtt_at, probe_rtt_min_at;

    /* What has been acknowledged beyond the estimated rate, as when acknowledgements bunch. */
    tick_t extra_since;
    uint32_t extra_delivered, extra_acked[2];
    uint8_t extra_rounds;
};

struct __attribute__((may_alias)) bbr {
    struct bbr_model model;
    uint8_t state, undo_state;
    uint8_t rounds; /* in Drain, or since the last probe */
    bool is_idle_restart;
    struct bbr_bounds undo_bounds;
    uint32_t prior_window;

    uint64_t full_bw;
    uint8_t full_bw_count, marked_rounds;
    bool has_filled_pipe; /* full_bw_reached */

    bool is_probe_sample; /* acknowledgements are for what was sent while probing */
    bool is_probe_stopping, was_too_high, was_precautionary;
    bool has_slowed; /* for loss, from the transmission whose order is `slowed_at` */
    uint32_t slowed_at;
    uint8_t up_rounds;
    uint32_t up_acked, up_acked_per_step;
    tick_t phase_ends_at; /* of the wait for a probe, or of ProbeRTT */
};
_Static_assert(sizeof(struct bbr) <= sizeof((struct congestion){0}.private), "it must fit");

static inline struct bbr *bbr_of(const struct tcp_conn *conn) {
    return (struct bbr *)conn->congestion->private;
}

static inline uint64_t bbr_max_bw(const struct bbr_model *model) {
    return max_of(model->max_bws[0], model->max_bws[1]);
}

static inline uint64_t bbr_bw(const struct bbr_model *model) {
    return min_of(bbr_max_bw(model), model->bounds.bw_shortterm);
}

static inline uint64_t bbr_extra_acked(const struct bbr_model *model) {
    return max_of(model->extra_acked[0], model->extra_acked[1]);
}

/* The bandwidth-delay product. */
uint64_t bbr_bdp(const struct tcp_conn *conn, uint64_t bw);

bool bbr_is_too_lossy(const struct tcp_conn *conn, uint64_t lost, uint64_t in_flight);

void bbr_model_start(struct bbr_model *model, uint32_t rtt, tick_t now);
void bbr_forget_shortterm(struct bbr_model *model);
void bbr_forget_signals(struct bbr_model *model);
void bbr_advance_max_bw(struct bbr_model *model);

/* Each returns whether this is the first sign of congestion in the round. */
bool bbr_note_loss(struct tcp_conn *conn, const struct sent *sent);
bool bbr_note_mark(struct tcp_conn *conn);

/* Returns whether a loss round has ended, whose signals stand until bbr_begin_loss_round(). */
bool bbr_note_delivery(struct tcp_conn *conn, const struct rate_sample *sample);
void bbr_lower_bounds(struct tcp_conn *conn, const struct rate_sample *sample);
void bbr_begin_loss_round(struct bbr_model *model, const struct rate_sample *sample);

/* Returns whether it is time for ProbeRTT. */
bool bbr_note_rtt(struct tcp_conn *conn, uint32_t rtt);
void bbr_note_probe_rtt(struct bbr_model *model, tick_t now); /* at its end */
