/* Both algorithms on what access networks do, and what an operator sees of them. */
#include "dataplane/tcp/hystart.h"
#include "tests/sim/harness/h2.h"
#include "tests/sim/harness/line.h"

static const char *const algorithms[] = {"bbr", "cubic"};

/* A full line gives 95, as the rest is headers. */
static const struct line_case {
    struct bottleneck down, up;
    unsigned loss;
    unsigned least_percent[2]; /* for each of `algorithms` */
} trials[] = {
    {.least_percent = {90, 93}},
    {.loss = 10, .least_percent = {84, 2}},
    {.down.buffer = LINE_BDP / 10, .least_percent = {85, 80}},
    /* HyStart++ takes the jitter for a queue. */
    {.down.jitter = 10 * MILLISECOND, .least_percent = {85, 30}},
    {.down = {.rate = LINE_RATE / 5, .buffer = 250000, .polices = true}, .least_percent = {85, 85}},
    {.up.bunching = 30 * MILLISECOND, .least_percent = {88, 90}},
    {.up = {.bunching = 30 * MILLISECOND, .thins = true}, .least_percent = {80, 85}},
    {.down.bunching = 20 * MILLISECOND, .least_percent = {80, 90}},
    {.down.mark_above = LINE_BDP / 8, .least_percent = {88, 85}},
};

TEST(each_kind_of_line_is_filled_with_little_waste) {
    for (const struct line_case *trial = trials; trial < trials + COUNT_OF(trials); trial++) {
        for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
            struct download d = download_start(algorithms[i], "");
            *d.down = trial->down;
            *d.up = trial->up;
            d.down->rate = sooner(d.down->rate, LINE_RATE);
            d.down->buffer = sooner(d.down->buffer, LINE_BDP);
            d.sim->from_cache.faults.loss = d.sim->to_cache.faults.loss = trial->loss;
            download_for(&d, 2 * SECOND);
            download_queueing(&d);
            uint64_t before = d.conn->retransmits;
            unsigned percent = download_for(&d, 4 * SECOND);
            if (percent < trial->least_percent[i] ||
                (d.conn->retransmits - before) * 12 > d.down->carried)
                FAIL("line %td, %s: %u %%, with %lu repeats in %lu", trial - trials, algorithms[i],
                     percent, d.conn->retransmits - before, d.down->carried);
            sim_finish(d.sim);
        }
    }
}

TEST(bbr_leaves_a_deep_buffer_nearly_empty) {
    tick_t queueing[2];
    for (size_t i = 0; i < COUNT_OF(algorithms); i++) {
        struct download d = download_start(algorithms[i], "");
        d.down->buffer = 10 * LINE_BDP;
        download_for(&d, 4 * SECOND);
        queueing[i] = download_queueing(&d);
        sim_finish(d.sim);
    }
    EXPECT(queueing[0] < LINE_RTT / 4 && queueing[1] > 2 * LINE_RTT);
}

TEST(hystart_slows_the_start_once_a_queue_grows) {
    struct download d = download_start("cubic", "");
    d.down->buffer = 8 * LINE_BDP;
    download_for(&d, SECOND);
    EXPECT(d.conn->window > 2 * LINE_BDP && d.down->dropped == 0);
    sim_finish(d.sim);
}

/* Returns the growth for the last of so many acknowledgements of 1,000 bytes. */
static uint32_t hystart_round(struct hystart *hystart, unsigned acks, uint32_t rtt_ms) {
    uint32_t growth = 0;
    for (unsigned i = 0; i < acks; i++)
        growth = hystart_growth(
            hystart,
            &(struct rate_sample){.acked = 1000, .rtt = rtt_ms * 1000, .starts_round = i == 0});
    return growth;
}

TEST(hystart_eases_off_for_five_rounds_unless_the_delay_passes) {
    struct hystart hystart = {0};
    EXPECT_EQ(hystart_round(&hystart, 8, 40), 1000);
    EXPECT_EQ(hystart_round(&hystart, 8, 44), 1000); /* under an eighth more */
    EXPECT_EQ(hystart_round(&hystart, 7, 60), 1000); /* too few samples */
    EXPECT_EQ(hystart_round(&hystart, 8, 70), 250);
    EXPECT_EQ(hystart_round(&hystart, 8, 69), 1000);
    for (int round = 0; round < 6; round++) {
        EXPECT(!hystart_is_over(&hystart));
        EXPECT_EQ(hystart_round(&hystart, 8, 90), 250);
    }
    EXPECT(hystart_is_over(&hystart));
}

TEST(reordering_is_soon_no_longer_taken_for_loss) {
    struct download d = download_start("cubic", "");
    *d.down =
        (struct bottleneck){.rate = LINE_RATE / 10, .buffer = 100 * LINE_BDP, .jitter = LINE_RTT};
    download_for(&d, 4 * SECOND);
    uint32_t before = d.conn->retransmits;
    EXPECT(before > 0 && STAT(d.sim, tcp_dsacks) > 0 && STAT(d.sim, tcp_undone) > 0);
    EXPECT(download_for(&d, 3 * SECOND) >= 90 && d.conn->retransmits == before);
    sim_finish(d.sim);
}

TEST(cubic_answers_marks_with_no_loss) {
    struct download d = download_start("cubic", "");
    *d.down =
        (struct bottleneck){.rate = LINE_RATE, .buffer = 4 * LINE_BDP, .mark_above = LINE_BDP / 2};
    EXPECT(download_for(&d, 4 * SECOND) >= 85 && download_queueing(&d) < LINE_RTT / 2);
    EXPECT(STAT(d.sim, tcp_ecn_echoes) > 0 && d.conn->retransmits == 0);
    sim_finish(d.sim);
}

TEST(a_burst_is_a_milliseconds_worth_and_goes_to_the_port_as_one_frame) {
    for (uint64_t megabits = 5; megabits <= 320; megabits *= 4) {
        struct download d = download_start("bbr", "");
        *d.down = (struct bottleneck){.rate = megabits * 125000, .buffer = 4 * LINE_BDP};
        download_for(&d, 1500 * MILLISECOND);
        download_queueing(&d);
        uint64_t before = STAT(d.sim, tx_packets);
        download_for(&d, 300 * MILLISECOND);
        uint64_t tenths = d.down->carried * 10 / (STAT(d.sim, tx_packets) - before);
        uint64_t wanted = 10 * max_of(d.down->rate / 1000 / 1514, 2);
        EXPECT(tenths > wanted / 2 && tenths <= wanted);
        sim_finish(d.sim);
    }
}

static const struct connection_row *row_of(struct sim *s, const struct peer *client) {
    struct listing *listing = &s->workers[0]->store.area->listing;
    for (listing->from = 0; listing->from != LISTING_END; listing->from = listing->next) {
        listing->asked++;
        sim_advance(s, MILLISECOND);
        for (uint32_t i = 0; i < listing->count; i++)
            if (endpoint_equal(&listing->rows[i].remote, &client->conn->local))
                return &listing->rows[i];
    }
    return NULL;
}

TEST(each_site_has_its_own_algorithm_and_its_own_figures) {
    const struct asset film = {1, 3 * MIB, FRESH, true};
    struct sim *s = sim_start(
        &(struct sim_config){.more = SITES(SITE(films, ORIGIN(1), "") "," SITE(
                                 news, ORIGIN(1), "tcp = { congestion = \"cubic\"; };"))});
    site_fetch(s, "films.test/a", "", &film);
    site_fetch(s, "news.test/a", "", &film);
    struct account before = account_for(s, "films");
    s->from_cache.faults.delay = s->to_cache.faults.delay = 5 * MILLISECOND;
    s->from_cache.bottleneck = (struct bottleneck){.rate = 1500000, .buffer = 10000};
    struct peer *client = client_open(s, SITES_PORT);
    for (int turn = 0; turn < 3; turn++) {
        await_reply(s, ask_site(client, "GET", turn == 1 ? "news.test/a" : "films.test/a", ""));
        sim_advance(s, 50 * MILLISECOND);
        const struct connection_row *row = row_of(s, client);
        EXPECT_EQ(row->algorithm, turn == 1 ? CONGESTION_CUBIC : CONGESTION_BBR);
        EXPECT(row->retransmits > 0 && row->delivery_rate > 700000 && row->delivery_rate < 1600000);
    }
    struct account after = account_for(s, "films");
    EXPECT_EQ(after.goodput.buckets[6] - before.goodput.buckets[6], 2); /* 8 to 16 Mb/s */
    EXPECT_EQ(after.rtt.buckets[6] - before.rtt.buckets[6], 2);         /* 8 to 16 ms */
    sim_finish(s);
}

TEST(a_sites_algorithm_holds_although_the_handshake_is_not_yet_acknowledged) {
    const char *identity = make_identity("DNS:films.test", 1);
    char more[1024];
    snprintf(
        more, sizeof more,
        FILMS(
            "certificate = \"%1$s\"; key = \"%1$s\"; tcp = { congestion = \"cubic\"; };") "tls = { "
                                                                                          "ticket_"
                                                                                          "key = "
                                                                                          "\"%1$"
                                                                                          "s\"; };",
        identity);
    const struct asset film = {1, MIB, FRESH, true};
    struct sim *s = sim_start(&(struct sim_config){.more = more, .faults.delay = LINE_RTT / 2});
    for (int is_hit = 0; is_hit < 2; is_hit++) {
        struct h2_client *client = h2_client_open(s, &(struct tls_choice){.name = "films.test"});
        h2_client_set(client, H2_INITIAL_WINDOW_SIZE, MIB);
        h2_client_await(client, h2_client_get(client, "films.test/a", ""), &film);
        EXPECT_EQ(row_of(s, client->peer)->algorithm, CONGESTION_CUBIC);
        h2_client_free(client);
    }
    sim_finish(s);
}

TEST(goodput_counts_timeouts_and_not_pauses) {
    struct download d = download_start("bbr", "");
    for (int i = 0; i < 4; i++)
        download_segment(&d, 3 * SECOND);
    EXPECT(tcp_goodput(d.conn) > LINE_RATE / 2);
    d.sim->from_cache.faults.loss = 1000;
    download_for(&d, 2 * SECOND);
    d.sim->from_cache.faults.loss = 0;
    download_segment(&d, 0);
    EXPECT(tcp_goodput(d.conn) < LINE_RATE / 3);
    sim_finish(d.sim);
}

/* It queues little, and so must be told as each burst leaves. */
TEST(http2_resumes_at_the_full_rate_after_a_pause) {
    const struct asset film = {1, SEGMENT_BYTES, FRESH, true};
    const char *identity = make_identity("DNS:films.test", 1);
    char more[1024];
    snprintf(more, sizeof more,
             FILMS("certificate = \"%1$s\"; key = \"%1$s\";") "tls = { ticket_key = \"%1$s\"; };",
             identity);
    for (int is_secure = 0; is_secure < 2; is_secure++) {
        struct sim *s = sim_start(&(struct sim_config){.more = more, .buffers = 64 * MIB});
        s->from_cache.faults.delay = s->to_cache.faults.delay = LINE_RTT / 2;
        s->from_cache.bottleneck = (struct bottleneck){.rate = LINE_RATE, .buffer = 2 * LINE_BDP};
        struct h2_client *client =
            h2_client_open(s, is_secure ? &(struct tls_choice){.name = "films.test"} : NULL);
        h2_client_set(client, H2_INITIAL_WINDOW_SIZE, 8 * MIB);
        h2_client_widen(client, NULL, GIB);
        tick_t took = 0;
        for (int i = 0; i < 5; i++) {
            h2_client_advance(client, SECOND);
            tick_t before = s->now;
            EXPECT(
                carries(h2_client_await(client, h2_client_get(client, "films.test/a", ""), &film),
                        1, film.len));
            took = s->now - before;
        }
        EXPECT(took < SEGMENT_BYTES * SECOND / LINE_RATE * 120 / 100 + LINE_RTT);
        h2_client_free(client);
        sim_finish(s);
    }
}
