/* TCP, segment by segment. */
#include "tests/sim/harness/probe.h"

#define MSS 1000

static const struct tcp_options with_sack = {.mss = MSS, .sack_permitted = true},
                                bare = {.mss = MSS};

static struct sim *start_with_objects(void) {
    struct sim *s = sim_start(&(struct sim_config){.wrapping = true});
    fetch(s, "/small", "", FRESH, 1, 100);
    fetch(s, "/big", "", FRESH, 2, MIB);
    return s;
}

static void send_ack(struct probe *p, const struct tcp_options *options) {
    probe_send(p, TCP_ACK, TEXT(""), options);
}

/* Asks for the big object, and lets the first flight and a round trip go by. */
static size_t first_flight(struct probe *p) {
    probe_get(p, "/big");
    sim_advance(p->sim, PROBE_RTT);
    return p->count;
}

TEST(a_hit_is_one_segment_with_the_acknowledgement_on_it) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    probe_get(p, "/small");
    EXPECT(p->count == 1 && p->heard[0].ack == p->seq && p->heard[0].len > 100);
    sim_finish(s);
}

TEST(only_options_that_were_offered_are_answered) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct probe *p = probe_start(s);
    probe_send(p, TCP_SYN, TEXT(""), NULL);
    const struct tcp_options *got = &p->heard[0].options;
    EXPECT(got->mss == 1460 && !got->has_scale && !got->sack_permitted && !got->has_timestamp);
    p->port--;
    probe_send(
        p, TCP_SYN, TEXT(""),
        &(struct tcp_options){
            .has_scale = true, .sack_permitted = true, .has_timestamp = true, .ts_value = 77});
    EXPECT(got->has_scale && got->sack_permitted && got->ts_echo == 77);
    sim_finish(s);
}

TEST(slow_start_begins_at_ten_segments_and_doubles) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &with_sack);
    EXPECT_EQ(first_flight(p), 10);
    p->ack += 10 * MSS;
    send_ack(p, NULL);
    sim_advance(s, PROBE_RTT);
    EXPECT_EQ(p->count, 20);
    sim_finish(s);
}

TEST(the_peers_scaled_window_is_never_exceeded) {
    struct sim *s = start_with_objects();
    struct probe *p =
        probe_connect(s, &(struct tcp_options){.mss = MSS, .has_scale = true, .scale = 3});
    p->window = 3 * MSS / 8;
    EXPECT_EQ(first_flight(p), 3);
    sim_finish(s);
}

TEST(a_shut_window_is_probed_until_it_opens) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    p->window = 0;
    first_flight(p);
    sim_advance(s, 30 * MILLISECOND);
    EXPECT(p->count == 1 && p->heard[0].len == 0);
    p->count = 0;
    sim_advance(s, 10 * SECOND);
    EXPECT(p->count >= 4 && p->count <= 6 && p->heard[3].len == 0 && p->heard[3].seq == p->ack - 1);
    p->window = MSS;
    send_ack(p, NULL);
    EXPECT(p->count == 1 && p->heard[0].len == MSS);
    sim_finish(s);
}

TEST(timeouts_resend_one_segment_and_back_off) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    first_flight(p);
    p->count = 0;
    sim_advance(s, 4 * SECOND);
    EXPECT_EQ(p->count, 4);
    for (size_t i = 0; i < p->count; i++)
        EXPECT_EQ(p->heard[i].seq, p->ack);
    EXPECT(p->heard[3].at - p->heard[2].at > (p->heard[2].at - p->heard[1].at) * 7 / 4);
    sim_finish(s);
}

TEST(three_duplicates_draw_a_retransmission_without_sack) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    first_flight(p);
    for (int i = 1; i <= 3; i++) {
        send_ack(p, NULL);
        EXPECT_EQ(p->count > 0 && p->heard[0].seq == p->ack, i == 3);
    }
    sim_finish(s);
}

TEST(sack_has_only_the_holes_resent) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &with_sack);
    first_flight(p);
    seq_t base = p->ack;
    send_ack(p, &(struct tcp_options){
                    .sack_count = 2,
                    .sacks = {{base + 4 * MSS, base + 10 * MSS}, {base + MSS, base + 3 * MSS}}});
    sim_advance(s, PROBE_RTT / 2);
    EXPECT(p->heard[0].seq == base && p->heard[1].seq == base + 3 * MSS &&
           p->heard[2].seq == base + 10 * MSS);
    sim_finish(s);
}

TEST(a_lost_tail_is_probed_before_the_timeout) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &with_sack);
    first_flight(p);
    p->count = 0;
    sim_advance(s, 50 * MILLISECOND);
    EXPECT(p->count == 1 && STAT(s, tcp_timeouts) == 0);
    sim_finish(s);
}

TEST(bytes_out_of_order_are_sacked_and_then_read_in_order) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &with_sack);
    struct text request = TEXT("GET " ORIGIN_URL "/small HTTP/1.1\r\nHost: x\r\n\r\n");
    seq_t base = p->seq;
    p->seq = base + 30;
    probe_send(p, TCP_ACK, text_after(request, 30), NULL);
    p->seq = base + 10;
    probe_send(p, TCP_ACK, text_first(text_after(request, 10), 5), NULL);
    const struct tcp_options *got = &p->heard[0].options;
    EXPECT(p->heard[0].ack == base && got->sack_count == 2 && got->sacks[0].seq == base + 10 &&
           got->sacks[0].end == base + 15 && got->sacks[1].seq == base + 30);
    p->seq = base;
    probe_send(p, TCP_ACK, text_first(request, 35), NULL);
    EXPECT(p->heard[0].ack == base + (seq_t)request.len && STAT(s, cache_hit) == 1);
    sim_finish(s);
}

TEST(a_half_closed_client_gets_its_response_and_then_a_fin) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    probe_send(p, TCP_ACK | TCP_FIN, TEXT("GET " ORIGIN_URL "/small HTTP/1.1\r\nHost: x\r\n\r\n"),
               NULL);
    EXPECT(p->count == 1 && p->heard[0].len > 100 && p->heard[0].flags & TCP_FIN);
    uint64_t before = STAT(s, connections);
    p->seq = p->heard[0].ack;
    p->ack += p->heard[0].len + 1;
    send_ack(p, NULL);
    EXPECT_EQ(STAT(s, connections), before - 1); /* the side that closes second has no TIME-WAIT */
    sim_finish(s);
}

TEST(blind_resets_syns_and_data_are_only_challenged) {
    static const uint8_t attacks[] = {TCP_RST, TCP_SYN, TCP_ACK};
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    uint64_t clients = STAT(s, clients);
    seq_t seq = p->seq, ack = p->ack;
    for (size_t i = 0; i < COUNT_OF(attacks); i++) {
        sim_advance(s, SECOND);
        p->seq = seq + (attacks[i] == TCP_ACK ? 0 : 100);
        p->ack = ack - 1000000;
        probe_send(p, attacks[i], attacks[i] == TCP_ACK ? TEXT("junk") : TEXT(""), NULL);
        EXPECT(p->count == 1 && p->heard[0].flags == TCP_ACK && p->heard[0].ack == seq);
    }
    EXPECT_EQ(STAT(s, clients), clients);
    p->seq = seq;
    probe_send(p, TCP_RST, TEXT(""), NULL);
    EXPECT_EQ(STAT(s, clients), clients - 1);
    sim_finish(s);
}

TEST(a_segment_with_an_old_timestamp_is_dropped) {
    struct sim *s = start_with_objects();
    struct probe *p =
        probe_connect(s, &(struct tcp_options){.has_timestamp = true, .ts_value = 1000});
    probe_send(p, TCP_ACK, TEXT("G"),
               &(struct tcp_options){.has_timestamp = true, .ts_value = 999});
    EXPECT(p->heard[0].ack == p->seq && STAT(s, tcp_unacceptable) == 1);
    sim_finish(s);
}

TEST(a_stray_segment_is_reset_but_a_stray_reset_is_not) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct probe *p = probe_start(s);
    p->ack = 12345;
    send_ack(p, NULL);
    EXPECT(p->count == 1 && p->heard[0].flags == TCP_RST && p->heard[0].seq == 12345);
    probe_send(p, TCP_RST, TEXT(""), NULL);
    EXPECT_EQ(p->count, 0);
    sim_finish(s);
}

TEST(an_acknowledgement_waits_for_the_response_but_not_for_long) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct probe *p = probe_connect(s, &bare);
    probe_get(p, "/unanswered");
    EXPECT_EQ(p->count, 0);
    sim_advance(s, 25 * MILLISECOND);
    EXPECT(p->count == 1 && p->heard[0].ack == p->seq);
    p->port--;
    probe_reconnect(p, &bare);
    probe_send(p, TCP_ACK, TEXT("GET "), NULL); /* the rest may be waiting on Nagle's algorithm */
    EXPECT_EQ(p->count, 1);
    sim_finish(s);
}

TEST(a_large_window_is_spread_over_the_round_trip) {
    struct sim *s = start_with_objects();
    struct probe *p =
        probe_connect(s, &(struct tcp_options){.mss = MSS, .has_scale = true, .scale = 7});
    for (first_flight(p); p->count < 80; sim_advance(s, 40 * MILLISECOND)) {
        p->ack = p->heard[p->count - 1].seq + MSS;
        send_ack(p, NULL);
    }
    EXPECT(p->heard[p->count - 1].at - p->heard[0].at >= 3 * MILLISECOND);
    sim_finish(s);
}

TEST(time_wait_answers_a_repeated_fin_and_yields_to_a_new_syn) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    probe_send(p, TCP_ACK, TEXT("GET " ORIGIN_URL "/small HTTP/1.0\r\n\r\n"), NULL);
    p->seq = p->heard[0].ack;
    p->ack += p->heard[0].len + 1;
    for (int i = 0; i < 2; i++) {
        probe_send(p, TCP_ACK | TCP_FIN, TEXT(""), NULL);
        EXPECT(p->count == 1 && p->heard[0].flags == TCP_ACK && p->heard[0].ack == p->seq + 1);
        probe_send(p, TCP_RST, TEXT(""), NULL);
        EXPECT_EQ(STAT(s, time_waits), 1);
    }
    p->seq += 1000;
    probe_reconnect(p, &bare);
    EXPECT_EQ(STAT(s, time_waits), 0);
    sim_finish(s);
}

/* Whether the cache remembers the connection, which it shows by acknowledging a repeated FIN. */
static bool repeat_fin(struct probe *p, uint16_t port, seq_t seq, seq_t ack) {
    p->port = port;
    p->seq = seq;
    p->ack = ack;
    probe_send(p, TCP_ACK | TCP_FIN, TEXT(""), NULL);
    return p->count == 1 && p->heard[0].flags == TCP_ACK;
}

TEST(a_full_time_wait_table_forgets_the_oldest_and_finds_all_the_rest) {
    enum { TABLE = 64, CLOSED = 200 };
    struct sim *s = sim_start(&(struct sim_config){.connections = TABLE});
    seq_t seqs[CLOSED], acks[CLOSED];
    fetch(s, "/a", "", FRESH, 1, 10);
    struct probe *p = probe_start(s);
    for (unsigned i = 0; i < CLOSED; i++) {
        p->port = (uint16_t)(PROBE_PORT - i);
        probe_reconnect(p, &bare);
        probe_send(p, TCP_ACK, TEXT("GET " ORIGIN_URL "/a HTTP/1.0\r\n\r\n"), NULL);
        seqs[i] = p->heard[0].ack;
        acks[i] = p->ack + p->heard[0].len + 1;
        EXPECT(repeat_fin(p, p->port, seqs[i], acks[i]));
    }
    EXPECT_EQ(STAT(s, time_waits), TABLE);
    for (unsigned i = 0; i < CLOSED; i++)
        EXPECT_EQ(repeat_fin(p, (uint16_t)(PROBE_PORT - i), seqs[i], acks[i]), i >= CLOSED - TABLE);
    sim_finish(s);
}

TEST(the_mss_clamp_limits_both_directions) {
    struct sim *s = start_with_objects();
    sim_set(s, "tcp.mss_clamp", "800");
    struct probe *p = probe_start(s);
    probe_send(p, TCP_SYN, TEXT(""), &bare);
    EXPECT_EQ(p->heard[0].options.mss, 800);
    p->port--;
    first_flight(probe_reconnect(p, &bare));
    EXPECT_EQ(p->heard[0].len, 800);
    sim_finish(s);
}

TEST(a_timeout_that_was_only_a_delay_is_undone) {
    struct sim *s = start_with_objects();
    struct probe *p =
        probe_connect(s, &(struct tcp_options){.mss = MSS + 12, .has_timestamp = true});
    first_flight(p);
    uint32_t original = p->heard[0].options.ts_value;
    sim_advance(s, 300 * MILLISECOND);
    EXPECT_EQ(STAT(s, tcp_timeouts), 1);
    p->ack += 2 * MSS;
    send_ack(p, &(struct tcp_options){.has_timestamp = true, .ts_echo = original});
    EXPECT(STAT(s, tcp_undone) == 1 && p->heard[0].seq == p->ack + 8 * MSS);
    sim_finish(s);
}

TEST(the_timers_follow_a_path_that_has_become_slow) {
    for (int stamped = 0; stamped < 2; stamped++) {
        struct sim *s = start_with_objects();
        struct probe *p = probe_connect(
            s, &(struct tcp_options){.mss = MSS, .sack_permitted = true, .has_timestamp = stamped});
        size_t copies = 0;
        for (int i = 0; i < 12; i++) {
            probe_get(p, "/small");
            struct heard first = p->heard[0];
            sim_advance(s, 800 * MILLISECOND);
            copies = p->count;
            p->ack = first.seq + first.len;
            send_ack(p, &(struct tcp_options){.has_timestamp = stamped,
                                              .ts_echo = first.options.ts_value});
        }
        EXPECT_EQ(copies, 1);
        sim_finish(s);
    }
}

TEST(the_clamp_leaves_room_for_either_ip_header) {
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        struct sim *s = sim_start(&(struct sim_config){.ipv6 = ipv6});
        sim_set(s, "tcp.mss_clamp", "1452");
        struct probe *p = probe_start(s);
        probe_send(p, TCP_SYN, TEXT(""), NULL);
        EXPECT_EQ(p->heard[0].options.mss, ipv6 ? 1432 : 1452);
        sim_finish(s);
    }
}

TEST(a_port_that_has_passed_to_another_host_is_not_held_up_by_time_wait) {
    struct sim *s = start_with_objects();
    struct probe *p = probe_connect(s, &bare);
    probe_send(p, TCP_ACK, TEXT("bad\r\n\r\n"), NULL);
    p->seq = p->heard[0].ack;
    p->ack += p->heard[0].len + 1;
    probe_send(p, TCP_ACK | TCP_FIN, TEXT(""), NULL);
    EXPECT_EQ(STAT(s, time_waits), 1);
    seq_t expected = p->seq + 1, older = p->seq - 100000;
    p->seq = older;
    probe_send(p, TCP_SYN, TEXT(""), NULL);
    EXPECT(p->heard[0].flags == TCP_ACK && p->heard[0].ack == expected);
    p->seq = expected;
    probe_send(p, TCP_RST, TEXT(""), NULL);
    p->seq = older;
    probe_reconnect(p, &bare);
    sim_finish(s);
}
