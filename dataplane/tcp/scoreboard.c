#include "dataplane/tcp/scoreboard.h"

#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"

#define REORDERING_MAX 16
#define REORDERING_LASTS 16

void scoreboard_init(struct scoreboard *scoreboard, seq_t first) {
    *scoreboard = (struct scoreboard){.delivered_end = first};
    list_init(&scoreboard->sequence);
    list_init(&scoreboard->first_copies);
    list_init(&scoreboard->repeats);
    list_init(&scoreboard->lost);
}

static void dequeue(struct scoreboard *scoreboard, struct sent *sent) {
    if (is_linked(&sent->in_queue) && !sent->lost)
        scoreboard->flight_bytes -= sent->end - sent->seq;
    list_remove(&sent->in_queue);
    sent->lost = false;
}

static void discard(struct tcp_conn *conn, struct sent *sent) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    dequeue(scoreboard, sent);
    scoreboard->sacked_count -= sent->sacked;
    list_remove(&sent->in_sequence);
    pool_give(&conn->tcp->sents, sent);
}

void scoreboard_clear(struct tcp_conn *conn) {
    LIST_EACH(sent, &conn->scoreboard.sequence, struct sent, in_sequence)
        discard(conn, sent);
}

void scoreboard_sent(struct tcp_conn *conn, struct sent *sent) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    sent->retransmitted = is_linked(&sent->in_sequence);
    if (!sent->retransmitted)
        list_append(&scoreboard->sequence, &sent->in_sequence);
    dequeue(scoreboard, sent);
    list_append(sent->retransmitted ? &scoreboard->repeats : &scoreboard->first_copies,
                &sent->in_queue);
    if (conn->congestion != NULL)
        rate_stamp(&conn->congestion->counts, sent, scoreboard->flight_bytes, now_of(conn));
    scoreboard->flight_bytes += sent->end - sent->seq;
    sent->sent_at = now_of(conn);
    sent->mss = conn->mss;
    sent->order = scoreboard->transmitted += sent->end - sent->seq;
}

bool scoreboard_split(struct tcp_conn *conn, struct sent *sent, uint32_t len) {
    if (len >= sent_bytes(sent))
        return true;
    struct sent *rest = pool_take(&conn->tcp->sents);
    if (rest == NULL)
        return DROP(conn->tcp->stats, tcp_no_buffer);
    *rest = *sent;
    link_before(sent->in_sequence.next, &rest->in_sequence);
    link_before(sent->in_queue.next, &rest->in_queue);
    rest->seq = sent->end = sent->seq + len;
    sent->fin = false;
    sent->order -= rest->end - rest->seq;
    sent->stamp.in_flight = (uint32_t)excess(sent->stamp.in_flight, rest->end - rest->seq);
    while (len > 0)
        len -= (uint32_t)cursor_take(&rest->data, len).len;
    cursor_take(&rest->data, 0); /* off the end of a span that may be freed first */
    return true;
}

struct sent *scoreboard_last_segment(struct tcp_conn *conn) {
    struct list *queue = &conn->scoreboard.first_copies;
    struct sent *last = LIST_TAIL_ITEM(queue, struct sent, in_queue);
    if (last != NULL && sent_bytes(last) > last->mss &&
        !scoreboard_split(conn, last, (sent_bytes(last) - 1) / last->mss * last->mss))
        return NULL;
    return LIST_TAIL_ITEM(queue, struct sent, in_queue);
}

/* Its bytes up to `end` have arrived. */
static void deliver(struct tcp_conn *conn, const struct sent *sent, seq_t end,
                    struct delivery *delivery) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    tick_t rtt = max_of(now_of(conn) - sent->sent_at, 1);
    uint32_t later = sent->end - end, order = sent->order - later;
    delivery->bytes += end - sent->seq;
    if (!sent->retransmitted)
        delivery->rtt = (uint32_t)rtt;
    if (seq_before(scoreboard->delivered_end, end))
        scoreboard->delivered_end = end;
    if (!sent->retransmitted && seq_before(end, delivery->earlier_end))
        scoreboard->reordering += scoreboard->reordering == 0;
    conn->mss_proven |=
        sent->mss >= conn->mss && min_of(end - sent->seq, sent_bytes(sent)) >= conn->mss;
    /* Too quick to be for the repeat, so it was the first copy that arrived. */
    if (sent->retransmitted && rtt < conn->rtt.least)
        return;
    if (seq_before(scoreboard->delivered_order, order)) {
        scoreboard->delivered_order = order;
        scoreboard->delivered_rtt = (uint32_t)rtt;
    }
    if (conn->congestion != NULL &&
        (!delivery->has_newest || seq_before(delivery->newest_order, order))) {
        delivery->has_newest = true;
        delivery->newest_order = order;
        delivery->newest_sent_at = (uint32_t)sent->sent_at;
        delivery->newest = sent->stamp;
        delivery->newest.in_flight = (uint32_t)excess(sent->stamp.in_flight, later);
    }
}

static void trim(struct tcp_conn *conn, struct sent *sent) {
    if (!sent->lost && !sent->sacked)
        conn->scoreboard.flight_bytes -= conn->snd_una - sent->seq;
    sent->seq = conn->snd_una;
    sent->data = chain_start(&conn->outgoing);
}

void scoreboard_acknowledge(struct tcp_conn *conn, struct delivery *delivery) {
    bool waited_for_repeat = false;
    struct sent *sent;
    while ((sent = scoreboard_oldest(&conn->scoreboard)) != NULL &&
           seq_before(sent->seq, conn->snd_una)) {
        bool is_partial = seq_before(conn->snd_una, sent->end);
        waited_for_repeat |= sent->retransmitted;
        if (!sent->sacked)
            deliver(conn, sent, is_partial ? conn->snd_una : sent->end, delivery);
        if (is_partial)
            trim(conn, sent);
        else
            discard(conn, sent);
    }
    if (waited_for_repeat)
        delivery->rtt = 0;
}

static void sack_one(struct tcp_conn *conn, struct sent *sent, struct delivery *delivery) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    deliver(conn, sent, sent->end, delivery);
    dequeue(scoreboard, sent);
    sent->sacked = true;
    scoreboard->sacked_count++;
}

static bool covers(struct sack_block block, const struct sent *sent) {
    return !seq_before(sent->seq, block.seq) && !seq_before(block.end, sent->end);
}

/* Cuts only between segments, so that a peer's tiny blocks cannot multiply the entries. */
static void cut_for(struct tcp_conn *conn, struct sent *sent, struct sack_block block) {
    uint32_t before = seq_before(sent->seq, block.seq) ? block.seq - sent->seq : 1;
    if (before < sent_bytes(sent))
        scoreboard_split(conn, sent, (uint32_t)round_up(before, sent->mss));
}

/* All but the repeats are in sequence, so those searches stop early. */
static void sack_in(struct tcp_conn *conn, struct list *queue, struct sack_block block,
                    struct delivery *delivery) {
    for (struct sent *sent = LIST_HEAD_ITEM(queue, struct sent, in_queue), *next; sent != NULL;
         sent = next) {
        if (seq_before(sent->seq, block.end))
            cut_for(conn, sent, block);
        else if (queue != &conn->scoreboard.repeats)
            return;
        next = LIST_AFTER(queue, sent, in_queue);
        if (covers(block, sent))
            sack_one(conn, sent, delivery);
    }
}

/* Only the queues hold news. */
void scoreboard_sack(struct tcp_conn *conn, struct sack_block block, struct delivery *delivery) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    if (!seq_before(block.seq, block.end) || !seq_before(conn->snd_una, block.end) ||
        seq_before(conn->snd_nxt, block.end))
        return;
    sack_in(conn, &scoreboard->lost, block, delivery);
    sack_in(conn, &scoreboard->first_copies, block, delivery);
    sack_in(conn, &scoreboard->repeats, block, delivery);
}

void scoreboard_mark_lost(struct scoreboard *scoreboard, struct sent *sent) {
    if (sent->lost || sent->sacked)
        return;
    dequeue(scoreboard, sent);
    sent->lost = true;
    /* Kept in sequence, as the lowest hole is the one that holds up the peer. */
    struct link *place = &scoreboard->lost.ends;
    while (place->prev != &scoreboard->lost.ends &&
           seq_before(sent->seq, CONTAINER_OF(place->prev, struct sent, in_queue)->seq))
        place = place->prev;
    link_before(place, &sent->in_queue);
}

void scoreboard_lose(struct tcp_conn *conn, struct sent *sent) {
    if (sent->lost || sent->sacked)
        return;
    scoreboard_split(conn, sent, sent->mss);
    congestion_tell_lost(conn, sent);
    scoreboard_mark_lost(&conn->scoreboard, sent);
}

void scoreboard_widen_reordering(struct scoreboard *scoreboard) {
    scoreboard->reordering += scoreboard->reordering < REORDERING_MAX;
    scoreboard->reordering_lasts = REORDERING_LASTS;
}

void scoreboard_note_recovery(struct scoreboard *scoreboard) {
    if (scoreboard->reordering_lasts > 0 && --scoreboard->reordering_lasts == 0)
        scoreboard->reordering = 1;
}

static tick_t reordering_window(const struct tcp_conn *conn) {
    const struct scoreboard *scoreboard = &conn->scoreboard;
    if (scoreboard->reordering == 0 &&
        (conn->recovering || scoreboard->sacked_count >= DUPLICATE_THRESHOLD))
        return 0;
    return min_of(conn->rtt.least / 4 * max_of(scoreboard->reordering, 1), conn->rtt.smoothed);
}

static tick_t detect_losses_in(struct tcp_conn *conn, struct list *queue) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    struct sent *sent;
    while ((sent = LIST_HEAD_ITEM(queue, struct sent, in_queue)) != NULL &&
           seq_before(sent->order, scoreboard->delivered_order)) {
        tick_t overdue_at = sent->sent_at + scoreboard->delivered_rtt + reordering_window(conn);
        if (overdue_at > now_of(conn))
            return overdue_at - now_of(conn);
        scoreboard_lose(conn, sent);
    }
    return 0;
}

tick_t scoreboard_detect_losses(struct tcp_conn *conn) {
    tick_t wait = detect_losses_in(conn, &conn->scoreboard.repeats);
    return sooner(wait, detect_losses_in(conn, &conn->scoreboard.first_copies));
}

void scoreboard_lose_all(struct tcp_conn *conn) {
    struct scoreboard *scoreboard = &conn->scoreboard;
    bool reneged = scoreboard_oldest(scoreboard)->sacked;
    LIST_EACH(sent, &scoreboard->lost, struct sent, in_queue) /* so each goes at the list's end */
        dequeue(scoreboard, sent);
    LIST_EACH(sent, &scoreboard->sequence, struct sent, in_sequence) {
        if (reneged && sent->sacked) {
            sent->sacked = false;
            scoreboard->sacked_count--;
        }
        if (is_linked(&sent->in_queue))
            congestion_tell_lost(conn, sent);
        scoreboard_mark_lost(scoreboard, sent);
    }
}

void scoreboard_forgive(struct scoreboard *scoreboard) {
    struct sent *sent;
    while ((sent = LIST_TAIL_ITEM(&scoreboard->lost, struct sent, in_queue)) != NULL) {
        dequeue(scoreboard, sent);
        link_before(scoreboard->first_copies.ends.next, &sent->in_queue);
        scoreboard->flight_bytes += sent->end - sent->seq;
    }
}
