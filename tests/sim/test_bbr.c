/* BBR's states, on a simulated line. */
#include "dataplane/tcp/bbr.h"
#include "tests/sim/harness/line.h"

/* What a line can carry, less the headers. */
#define PAYLOAD_RATE (LINE_RATE * 1448 / 1514)

static struct stay {
    enum bbr_state state;
    tick_t since, lasted;
    uint32_t first_flight, last_flight, most_flight;
    uint64_t pacing_percent; /* of the estimated rate, as it left */
} stays[256];
static size_t stay_count;

static void follow_states(struct download *download) {
    const struct tcp_conn *conn = download->conn;
    if (conn->congestion == NULL)
        return;
    const struct bbr *b = bbr_of(conn);
    uint32_t flight = conn->scoreboard.flight_bytes;
    if (stay_count == 0 || stays[stay_count - 1].state != b->state) {
        EXPECT(stay_count < COUNT_OF(stays));
        stays[stay_count++] = (struct stay){b->state, download->sim->now, .first_flight = flight};
    }
    struct stay *stay = &stays[stay_count - 1];
    stay->lasted = download->sim->now - stay->since;
    stay->last_flight = flight;
    stay->most_flight = (uint32_t)max_of(stay->most_flight, flight);
    stay->pacing_percent = conn->congestion->pacing_rate * 100 / max_of(bbr_bw(&b->model), 1);
}

static struct download start(unsigned buffer_percent) {
    struct download download = download_start("bbr", "");
    download.down->buffer = LINE_BDP * buffer_percent / 100;
    download.watch = follow_states;
    stay_count = 0;
    return download;
}

static const struct stay *first_stay(enum bbr_state state) {
    for (size_t i = 0; i < stay_count; i++)
        if (stays[i].state == state)
            return &stays[i];
    return NULL;
}

static bool is_near(uint64_t value, uint64_t wanted, uint64_t percent) {
    return value * 100 >= wanted * (100 - percent) && value * 100 <= wanted * (100 + percent);
}

static const struct bbr_model *model_of(const struct download *download) {
    return &bbr_of(download->conn)->model;
}

TEST(startup_finds_the_rate_and_drain_removes_its_queue) {
    struct download d = start(1000);
    download_for(&d, SECOND);
    const struct stay *startup = &stays[0], *drain = &stays[1];
    EXPECT(startup->state == BBR_STARTUP && drain->state == BBR_DRAIN);
    EXPECT(startup->lasted < 16 * LINE_RTT && startup->pacing_percent == 274);
    EXPECT(drain->first_flight > LINE_BDP * 3 / 2 && is_near(drain->last_flight, LINE_BDP, 8));
    EXPECT_EQ(drain->pacing_percent, 49);
    EXPECT(is_near(bbr_bw(model_of(&d)), PAYLOAD_RATE, 2) && model_of(&d)->min_rtt == LINE_RTT);
    EXPECT_EQ(d.conn->retransmits, 0);
    sim_finish(d.sim);
}

TEST(startup_ends_early_at_heavy_loss_but_not_at_light) {
    for (int is_heavy = 0; is_heavy < 2; is_heavy++) {
        struct download d = start(is_heavy ? 10 : 1000);
        d.sim->from_cache.faults.loss = is_heavy ? 0 : 5;
        download_for(&d, SECOND);
        EXPECT(is_near(bbr_max_bw(model_of(&d)), PAYLOAD_RATE, 3) && d.conn->retransmits > 0);
        EXPECT_EQ(model_of(&d)->bounds.inflight_longterm != BBR_UNBOUNDED, is_heavy);
        sim_finish(d.sim);
    }
}

TEST(probe_bw_cruises_refills_probes_and_drains_in_turn) {
    struct download d = start(1000);
    download_for(&d, 4500 * MILLISECOND);
    const struct stay *refill = first_stay(BBR_REFILL), *cruise = refill - 1, *up = refill + 1,
                      *down = refill + 2;
    EXPECT(cruise->state == BBR_CRUISE && up->state == BBR_UP && down->state == BBR_DOWN &&
           down[1].state == BBR_CRUISE);
    EXPECT(cruise->lasted > 1900 * MILLISECOND && cruise->lasted < 64 * LINE_RTT * 102 / 100);
    EXPECT(cruise->most_flight < LINE_BDP * 105 / 100 && cruise->pacing_percent == 98);
    EXPECT(is_near(refill->lasted, LINE_RTT, 10));
    EXPECT(up->pacing_percent == 123 && up->most_flight > LINE_BDP * 5 / 4);
    EXPECT(down->pacing_percent == 89 && is_near(down->last_flight, LINE_BDP, 8));
    sim_finish(d.sim);
}

TEST(a_probe_that_overflows_the_buffer_bounds_the_flight_and_leaves_headroom) {
    struct download d = start(20);
    download_for(&d, 4500 * MILLISECOND);
    uint32_t bound = model_of(&d)->bounds.inflight_longterm;
    EXPECT(first_stay(BBR_UP) != NULL && bound > LINE_BDP && bound < LINE_BDP * 3 / 2);
    EXPECT(bbr_of(d.conn)->state == BBR_CRUISE && d.conn->window <= bound * 86 / 100);
    download_queueing(&d);
    EXPECT(download_for(&d, 6 * SECOND) >= 85 && d.down->dropped * 100 < d.down->carried);
    sim_finish(d.sim);
}

TEST(probe_rtt_halves_the_flight_and_finds_a_longer_round_trip) {
    struct download d = start(1000);
    download_for(&d, 6 * SECOND);
    const struct stay *probe = first_stay(BBR_PROBE_RTT);
    EXPECT(is_near(probe->since - stays[0].since, 5 * SECOND, 15) && probe[1].state == BBR_CRUISE);
    EXPECT(probe->lasted > 200 * MILLISECOND && probe->lasted < 200 * MILLISECOND + 2 * LINE_RTT);
    EXPECT(probe->last_flight <= LINE_BDP / 2);
    d.sim->to_cache.faults.delay += 2 * LINE_RTT;
    download_for(&d, 7 * SECOND);
    EXPECT(is_near(model_of(&d)->min_rtt, 3 * LINE_RTT, 2));
    download_for(&d, 7 * SECOND);
    EXPECT(download_for(&d, 2 * SECOND) >= 80);
    sim_finish(d.sim);
}

TEST(a_player_that_pauses_keeps_its_estimate_and_is_spared_probe_rtt) {
    struct download d = start(100);
    tick_t best = SEGMENT_BYTES * SECOND / PAYLOAD_RATE + LINE_RTT;
    EXPECT(download_segment(&d, 0) > best * 3 / 2);
    for (tick_t pause = SECOND / 2; pause < 20 * SECOND; pause += pause / 2)
        EXPECT(download_segment(&d, pause) < best * 112 / 100);
    EXPECT(first_stay(BBR_PROBE_RTT) == NULL);
    sim_finish(d.sim);
}

TEST(small_responses_do_not_lower_the_estimate) {
    struct download d = start(100);
    download_for(&d, SECOND);
    download_segment(&d, 0);
    for (int i = 0; i < 150; i++) {
        client_ask(d.client, "GET", "/segment", "Range: bytes=0-4999\r\n");
        EXPECT_EQ(await_reply(d.sim, d.client)->head.status, 206);
        sim_advance(d.sim, 100 * MILLISECOND);
    }
    EXPECT(is_near(bbr_bw(model_of(&d)), PAYLOAD_RATE, 3));
    sim_finish(d.sim);
}

TEST(the_estimate_follows_a_rate_that_changes) {
    struct download d = start(100);
    download_for(&d, 2 * SECOND);
    d.down->rate = LINE_RATE / 5;
    EXPECT(download_for(&d, 10 * SECOND) >= 90); /* the filter holds two cycles */
    EXPECT(is_near(bbr_max_bw(model_of(&d)), PAYLOAD_RATE / 5, 3));
    d.down->rate = LINE_RATE;
    download_for(&d, 4 * SECOND);
    EXPECT(download_for(&d, SECOND) >= 80);
    sim_finish(d.sim);
}

TEST(the_window_comes_back_after_an_outage) {
    for (int is_only_late = 0; is_only_late < 2; is_only_late++) {
        struct download d = start(100);
        download_for(&d, 1500 * MILLISECOND);
        d.sim->from_cache.faults.loss = is_only_late ? 0 : 1000;
        d.sim->to_cache.stalled_until = is_only_late ? d.sim->now + 600 * MILLISECOND : 0;
        download_for(&d, 500 * MILLISECOND);
        EXPECT(STAT(d.sim, tcp_timeouts) > 0 && d.conn->window == d.conn->mss);
        d.sim->from_cache.faults.loss = 0;
        download_for(&d, is_only_late ? SECOND / 2 : 2 * SECOND);
        EXPECT(STAT(d.sim, tcp_undone) >= (uint64_t)is_only_late && download_for(&d, SECOND) >= 80);
        sim_finish(d.sim);
    }
}

TEST(one_early_mark_does_not_end_startup) {
    struct download d = start(200);
    d.down->mark_above = 1;
    download_for(&d, LINE_RTT * 3 / 4);
    d.down->mark_above = 0;
    download_for(&d, 10 * LINE_RTT);
    EXPECT(STAT(d.sim, tcp_ecn_echoes) == 1 && is_near(bbr_bw(model_of(&d)), PAYLOAD_RATE, 3));
    sim_finish(d.sim);
}

TEST(marks_end_startup_and_each_probe_before_any_loss) {
    struct download d = start(200);
    d.down->mark_above = LINE_BDP / 10;
    EXPECT(download_for(&d, 8 * SECOND) >= 85);
    EXPECT(STAT(d.sim, tcp_ecn_echoes) >= 3 && d.conn->retransmits == 0);
    EXPECT(first_stay(BBR_UP)->most_flight < LINE_BDP * 3 / 2);
    sim_finish(d.sim);
}

TEST(a_client_that_reads_slowly_does_not_lower_the_estimate) {
    struct download d = start(100);
    download_for(&d, SECOND);
    download_segment(&d, 0);
    d.client->conn->scaling = false; /* so that its window does not grow again */
    d.client->conn->capacity = 64 * KIB;
    download_for(&d, 2 * SECOND);
    EXPECT(download_for(&d, 12 * SECOND) < 20);
    EXPECT(is_near(bbr_max_bw(model_of(&d)), PAYLOAD_RATE, 3));
    sim_finish(d.sim);
}
