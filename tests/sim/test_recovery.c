/* PRR, D-SACK and ECN, segment by segment, with CUBIC. */
#include "tests/sim/harness/probe.h"

#define MSS 1000

static const struct tcp_options with_sack = {.mss = MSS, .sack_permitted = true};

static struct probe *start(uint8_t ecn_flags, bool ipv6) {
    struct sim *s = sim_start(&(struct sim_config){.wrapping = true, .ipv6 = ipv6, .tso = true});
    sim_set(s, "tcp.congestion", "cubic");
    fetch(s, "/big", "", FRESH, 2, MIB);
    struct probe *p = probe_start(s);
    p->syn_flags = ecn_flags;
    return probe_reconnect(p, &with_sack);
}

static void sack(struct probe *p, seq_t from, seq_t to) {
    probe_send(p, TCP_ACK, TEXT(""), &(struct tcp_options){.sack_count = 1, .sacks = {{from, to}}});
}

/* Has twenty segments sent, from `p->ack` on. */
static void fill_twenty(struct probe *p) {
    probe_get(p, "/big");
    sim_advance(p->sim, PROBE_RTT);
    p->ack += 10 * MSS;
    probe_send(p, TCP_ACK, TEXT(""), NULL);
    sim_advance(p->sim, PROBE_RTT);
    EXPECT_EQ(p->count, 20);
}

static const struct tcp_conn *conn_of(const struct probe *p) {
    return cache_end_of(p->sim, p->port);
}

TEST(a_run_is_cut_only_between_segments_however_small_the_blocks) {
    struct probe *p = start(0, false);
    const struct pool *sents = &p->sim->workers[0]->stack.tcp.sents;
    fill_twenty(p);
    EXPECT(sents->used < 10);
    for (seq_t at = 1; at < 20 * MSS; at += 170)
        sack(p, p->ack + at, p->ack + at + 1);
    EXPECT(sents->used <= 21 && conn_of(p)->scoreboard.sacked_count == 0);
    sim_finish(p->sim);
}

TEST(a_recovery_sends_seven_for_each_ten_that_arrive_with_no_pause_or_burst) {
    struct probe *p = start(0, false);
    fill_twenty(p);
    size_t sent = 0, silence = 0;
    for (seq_t end = 4; end <= 20; end++) {
        sack(p, p->ack + MSS, p->ack + end * MSS);
        EXPECT(p->count <= 2 && (end > 4 || p->heard[0].seq == p->ack));
        silence = p->count == 0 ? silence + 1 : 0;
        EXPECT(silence <= 2);
        sent += p->count;
    }
    EXPECT(sent >= 13 && sent <= 14);
    p->ack += 20 * MSS;
    probe_send(p, TCP_ACK, TEXT(""), NULL);
    EXPECT(conn_of(p)->window >= 14 * MSS && conn_of(p)->window < 15 * MSS && p->count <= 3);
    sim_finish(p->sim);
}

TEST(after_heavy_loss_the_flight_grows_back_no_faster_than_in_slow_start) {
    struct probe *p = start(0, false);
    fill_twenty(p);
    sack(p, p->ack + 17 * MSS, p->ack + 20 * MSS);
    sim_advance(p->sim, PROBE_RTT / 2);
    EXPECT_EQ(p->count, 4);
    sim_finish(p->sim);
}

TEST(a_recovery_is_undone_once_each_repeat_is_reported_as_a_duplicate) {
    struct probe *p = start(0, false);
    fill_twenty(p);
    seq_t base = p->ack;
    sack(p, base + 2 * MSS, base + 20 * MSS);
    sim_advance(p->sim, PROBE_RTT / 2);
    p->ack += 20 * MSS;
    sack(p, base, base + MSS);
    EXPECT(STAT(p->sim, tcp_undone) == 0 && conn_of(p)->window < 16 * MSS);
    sack(p, base + MSS, base + 2 * MSS);
    EXPECT(STAT(p->sim, tcp_undone) == 1 && conn_of(p)->window >= 20 * MSS);
    EXPECT_EQ(conn_of(p)->scoreboard.reordering, 1); /* once for the round trip */
    sim_finish(p->sim);
}

TEST(a_duplicate_that_was_no_repeat_of_ours_undoes_nothing) {
    struct probe *p = start(0, false);
    fill_twenty(p);
    sack(p, p->ack + MSS, p->ack + 20 * MSS);
    p->ack += 22 * MSS;
    sack(p, p->ack - MSS, p->ack);
    EXPECT(STAT(p->sim, tcp_dsacks) == 1 && STAT(p->sim, tcp_undone) == 0);
    sim_finish(p->sim);
}

TEST(a_mark_outlasts_the_undoing_of_a_recovery) {
    struct probe *p = start(TCP_ECE | TCP_CWR, false);
    fill_twenty(p);
    seq_t base = p->ack;
    sack(p, base + MSS, base + 20 * MSS);
    probe_send(p, TCP_ACK | TCP_ECE, TEXT(""), NULL);
    p->ack += 20 * MSS;
    sack(p, base, base + MSS);
    EXPECT(STAT(p->sim, tcp_undone) == 0 && conn_of(p)->window < 16 * MSS);
    sim_finish(p->sim);
}

TEST(endless_duplicates_earn_no_more_than_was_outstanding) {
    struct probe *p = start(0, false);
    p->port--;
    fill_twenty(probe_reconnect(p, &(struct tcp_options){.mss = MSS}));
    for (int i = 0; i < 150; i++)
        probe_send(p, TCP_ACK, TEXT(""), NULL);
    EXPECT(conn_of(p)->snd_nxt - p->ack <= 34 * MSS);
    sim_finish(p->sim);
}

static bool reports(const struct probe *p, size_t place, seq_t from, seq_t to) {
    const struct tcp_options *options = &p->heard[0].options;
    return options->sack_count > place && options->sacks[place].seq == from &&
           options->sacks[place].end == to;
}

static void send_at(struct probe *p, seq_t seq, size_t len) {
    p->seq = seq;
    probe_send(p, TCP_ACK, text_first(TEXT("GETGETGETGETGETGETGET"), len), NULL);
}

/* RFC 2883, 4.1 and 4.2. */
TEST(bytes_that_come_twice_are_reported_once) {
    struct probe *p = start(0, false);
    seq_t base = p->seq;
    send_at(p, base, 6);
    send_at(p, base, 3);
    EXPECT(p->heard[0].ack == base + 6 && reports(p, 0, base, base + 3));
    send_at(p, base + 3, 6);
    EXPECT(p->heard[0].ack == base + 9 && reports(p, 0, base + 3, base + 6));
    send_at(p, base + 30, 9);
    EXPECT(p->heard[0].options.sack_count == 1 && reports(p, 0, base + 30, base + 39));
    send_at(p, base + 15, 3);
    send_at(p, base + 33, 3);
    EXPECT(reports(p, 0, base + 33, base + 36) && reports(p, 1, base + 30, base + 39));
    send_at(p, base + 21, 3);
    EXPECT(p->heard[0].options.sack_count == 3 && reports(p, 0, base + 21, base + 24));
    sim_finish(p->sim);
}

TEST(ecn_is_agreed_only_if_it_is_asked_for_and_allowed) {
    static const uint8_t asked[] = {0, TCP_ECE, TCP_CWR, TCP_ECE | TCP_CWR, TCP_ECE | TCP_CWR};
    struct sim *s = sim_start(&(struct sim_config){0});
    struct probe *p = probe_start(s);
    for (size_t i = 0; i < COUNT_OF(asked); i++, p->port--) {
        sim_set(s, "tcp.ecn", i == 4 ? "off" : "accept");
        probe_send(p, TCP_SYN | asked[i], TEXT(""), NULL);
        EXPECT_EQ(p->heard[0].flags, TCP_SYN | TCP_ACK | (i == 3 ? TCP_ECE : 0));
        EXPECT_EQ(p->heard[0].ecn, 0);
    }
    sim_finish(s);
}

static bool drop_ecn_syns(struct parcel *parcel, void *context) {
    const uint8_t *tcp = parcel->data + sizeof(struct ether_header) + sizeof(struct ipv4_header);
    bool asks = parcel->len > 54 &&
                ((const struct tcp_header *)tcp)->flags == (TCP_SYN | TCP_ECE | TCP_CWR);
    *(unsigned *)context += asks;
    return !asks;
}

TEST(an_origin_is_reached_through_a_firewall_that_drops_requests_for_ecn) {
    for (unsigned requests = 0; requests < 2; requests++) {
        struct sim *s = sim_start(&(struct sim_config){0});
        unsigned dropped = 0;
        s->from_cache.tap = drop_ecn_syns;
        s->from_cache.tap_context = &dropped;
        if (requests)
            sim_set(s, "tcp.ecn", "request");
        EXPECT(carries(fetch(s, "/a", "", FRESH, 1, 10), 1, 10));
        EXPECT_EQ(dropped, requests);
        sim_finish(s);
    }
}

TEST(an_echo_reduces_the_window_once_and_is_answered_by_one_cwr) {
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        struct probe *p = start(TCP_ECE | TCP_CWR, ipv6);
        fill_twenty(p);
        for (size_t i = 0; i < p->count; i++)
            EXPECT(p->heard[i].ecn == ECN_CAPABLE && !(p->heard[i].flags & TCP_CWR));
        size_t cwrs = 0;
        for (int i = 0; i < 4; i++) {
            p->ack += 5 * MSS;
            probe_send(p, TCP_ACK | TCP_ECE, TEXT(""), NULL);
            EXPECT_EQ(conn_of(p)->window, 14 * MSS);
            for (size_t at = 0; at < p->count; at++)
                cwrs += !!(p->heard[at].flags & TCP_CWR);
        }
        EXPECT(cwrs == 1 && STAT(p->sim, tcp_retransmits) == 0);
        p->ack += MSS;
        probe_send(p, TCP_ACK | TCP_ECE, TEXT(""), NULL);
        EXPECT(conn_of(p)->window < 10 * MSS && STAT(p->sim, tcp_ecn_echoes) == 2);
        sim_advance(p->sim, SECOND);
        EXPECT(STAT(p->sim, tcp_timeouts) > 0 && p->heard[p->count - 1].ecn == 0);
        sim_finish(p->sim);
    }
}

TEST(a_mark_is_echoed_until_the_sender_says_cwr) {
    for (int ipv6 = 0; ipv6 < 2; ipv6++) {
        struct probe *p = start(TCP_ECE | TCP_CWR, ipv6);
        for (int i = 0; i < 4; i++, p->seq++) {
            p->ecn = i == 1 ? ECN_MARKED : ECN_CAPABLE;
            probe_send(p, i == 3 ? TCP_ACK | TCP_CWR : TCP_ACK, TEXT("G"), NULL);
            EXPECT_EQ(p->heard[0].flags, i == 1 || i == 2 ? TCP_ACK | TCP_ECE : TCP_ACK);
            EXPECT_EQ(p->heard[0].ecn, 0);
        }
        sim_finish(p->sim);
    }
}
