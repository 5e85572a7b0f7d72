#include "dataplane/tcp/bbr.h"
#include "dataplane/tcp/internal.h"

#define MIN_RTT_LASTS (10 * SECOND)
#define PROBE_RTT_EVERY (5 * SECOND)
#define EXTRA_ACKED_ROUNDS 10
#define LOSS_PERCENT 2
#define CHANCE_LOSSES 3

uint64_t bbr_bdp(const struct tcp_conn *conn, uint64_t bw) {
    uint32_t min_rtt = bbr_of(conn)->model.min_rtt;
    return min_rtt != BBR_UNBOUNDED ? bw * min_rtt / SECOND : initial_window(conn);
}

/* By the least round trip, as bunching and jitter raise the mean. */
static bool has_queue(const struct tcp_conn *conn) {
    const struct bbr_model *model = &bbr_of(conn)->model;
    return model->rtt_latest > (uint64_t)model->min_rtt * 5 / 4;
}

/* One round is a small sample, in which light random loss often passes the threshold. So a few more
 * losses are needed when the round trip shows no queue. */
bool bbr_is_too_lossy(const struct tcp_conn *conn, uint64_t lost, uint64_t in_flight) {
    uint64_t by_chance = has_queue(conn) ? 0 : CHANCE_LOSSES * (uint64_t)conn->mss;
    return lost > (conn->sack ? in_flight * LOSS_PERCENT / 100 + by_chance : 0);
}

void bbr_model_start(struct bbr_model *model, uint32_t rtt, tick_t now) {
    model->min_rtt = model->probe_rtt_min_delay = rtt != 0 ? rtt : BBR_UNBOUNDED;
    model->min_rtt_at = model->probe_rtt_min_at = model->extra_since = now;
    model->bounds.inflight_longterm = BBR_UNBOUNDED;
    bbr_forget_shortterm(model);
}

void bbr_forget_shortterm(struct bbr_model *model) {
    model->bounds.bw_shortterm = UINT64_MAX;
    model->bounds.inflight_shortterm = BBR_UNBOUNDED;
}

void bbr_forget_signals(struct bbr_model *model) {
    bbr_begin_loss_round(model, &(struct rate_sample){0});
}

void bbr_begin_loss_round(struct bbr_model *model, const struct rate_sample *sample) {
    model->is_loss_in_round = model->is_mark_in_round = false;
    model->lost_ranges = 0;
    model->bw_latest = sample->rate;
    model->rtt_latest = sample->rtt;
    model->inflight_latest = sample->delivered;
}

void bbr_advance_max_bw(struct bbr_model *model) {
    if (model->max_bws[1] == 0)
        return;
    model->max_bws[0] = model->max_bws[1];
    model->max_bws[1] = 0;
}

static bool note_congestion(struct tcp_conn *conn) {
    struct bbr_model *model = &bbr_of(conn)->model;
    bool is_first = !model->is_loss_in_round;
    if (is_first)
        model->loss_round_end = conn->congestion->counts.delivered;
    model->is_loss_in_round = true;
    return is_first;
}

bool bbr_note_loss(struct tcp_conn *conn, const struct sent *sent) {
    struct bbr_model *model = &bbr_of(conn)->model;
    model->lost_ranges += sent->seq != model->last_lost_end && model->lost_ranges < UINT8_MAX;
    model->last_lost_end = sent->end;
    return note_congestion(conn);
}

bool bbr_note_mark(struct tcp_conn *conn) {
    bbr_of(conn)->model.is_mark_in_round = true;
    return note_congestion(conn);
}

/* The maximum is kept for two halves of its window. In Startup it lasts for one round. */
static void note_extra_acked(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr_model *model = &bbr_of(conn)->model;
    bool is_steady = bbr_of(conn)->has_filled_pipe;
    if (sample->starts_round && (!is_steady || ++model->extra_rounds >= EXTRA_ACKED_ROUNDS / 2)) {
        model->extra_acked[0] = is_steady ? model->extra_acked[1] : 0;
        model->extra_acked[1] = model->extra_rounds = 0;
    }
    uint64_t expected =
        bbr_bw(model) * min_of(now_of(conn) - model->extra_since, 60 * SECOND) / SECOND;
    if (model->extra_delivered <= expected || model->extra_delivered > GIB) {
        model->extra_delivered = 0;
        model->extra_since = now_of(conn);
        expected = 0;
    }
    model->extra_delivered += sample->acked;
    model->extra_acked[1] = (uint32_t)max_of(
        model->extra_acked[1], min_of(model->extra_delivered - expected, conn->window));
}

bool bbr_note_delivery(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr_model *model = &bbr_of(conn)->model;
    model->bw_latest = max_of(model->bw_latest, sample->rate);
    model->rtt_latest = (uint32_t)sooner(model->rtt_latest, sample->rtt);
    model->inflight_latest = (uint32_t)max_of(model->inflight_latest, sample->delivered);
    if (!sample->is_app_limited || sample->rate >= bbr_max_bw(model))
        model->max_bws[1] = max_of(model->max_bws[1], sample->rate);
    note_extra_acked(conn, sample);
    if (sample->delivered == 0 || seq_before(sample->prior_delivered, model->loss_round_end))
        return false;
    model->loss_round_end = conn->congestion->counts.delivered;
    return true;
}

/* The draft takes any loss for congestion. On a radio link nearly every round has one, and the
 * bounds would ratchet down. So a light loss counts only if a queue has built up as well. */
static bool is_congested(const struct tcp_conn *conn, const struct rate_sample *sample) {
    const struct bbr_model *model = &bbr_of(conn)->model;
    return model->is_mark_in_round ||
           (model->is_loss_in_round &&
            (has_queue(conn) || !conn->sack ||
             bbr_is_too_lossy(conn, sample->lost, sample->prior_in_flight)));
}

void bbr_lower_bounds(struct tcp_conn *conn, const struct rate_sample *sample) {
    struct bbr_model *model = &bbr_of(conn)->model;
    struct bbr_bounds *bounds = &model->bounds;
    if (!is_congested(conn, sample))
        return;
    uint64_t bw = bounds->bw_shortterm != UINT64_MAX ? bounds->bw_shortterm : bbr_max_bw(model);
    uint64_t inflight =
        bounds->inflight_shortterm != BBR_UNBOUNDED ? bounds->inflight_shortterm : conn->window;
    bounds->bw_shortterm = max_of(model->bw_latest, bw * BBR_BETA_PERCENT / 100);
    bounds->inflight_shortterm =
        (uint32_t)max_of(model->inflight_latest, inflight * BBR_BETA_PERCENT / 100);
}

/* A pause has drained our part of the queue, as ProbeRTT would. So a player that pauses between
 * segments is never slowed by it. */
bool bbr_note_rtt(struct tcp_conn *conn, uint32_t rtt) {
    struct bbr_model *model = &bbr_of(conn)->model;
    bool has_paused = bbr_of(conn)->is_idle_restart;
    bool has_expired = now_of(conn) > model->probe_rtt_min_at + PROBE_RTT_EVERY;
    if (rtt != 0 && (rtt < model->probe_rtt_min_delay || has_expired || has_paused)) {
        model->probe_rtt_min_delay = rtt;
        model->probe_rtt_min_at = now_of(conn);
    }
    if (model->probe_rtt_min_delay < model->min_rtt ||
        now_of(conn) > model->min_rtt_at + MIN_RTT_LASTS) {
        model->min_rtt = model->probe_rtt_min_delay;
        model->min_rtt_at = model->probe_rtt_min_at;
    }
    return has_expired && !has_paused;
}

/* A queue that outlasts ProbeRTT is another flow's. The draft would keep the old estimate for five
 * seconds more, with a window too small to hold a share against that flow. */
void bbr_note_probe_rtt(struct bbr_model *model, tick_t now) {
    model->probe_rtt_min_at = now;
    if (model->probe_rtt_min_delay > (uint64_t)model->min_rtt * 3 / 2) {
        model->min_rtt = model->probe_rtt_min_delay;
        model->min_rtt_at = now;
    }
}
