/* The peer's bytes: reassembly, and the window that we offer. */
#include "dataplane/tcp/internal.h"

#define ACK_DELAY (20 * MILLISECOND)

static seq_t island_end(const struct island *island) {
    return island->seq + island->bytes.bytes;
}

static void remove_island(struct tcp_conn *conn, struct island **place) {
    struct island *island = *place;
    *place = island->next;
    chain_clear(conn->tcp->buffers, &island->bytes);
    pool_give(&conn->tcp->islands, island);
}

void receive_discard_islands(struct tcp_conn *conn) {
    while (conn->islands != NULL)
        remove_island(conn, &conn->islands);
}

/* Tiny scattered segments would each take a block, so the blocks are limited as well as bytes. */
static bool is_too_scattered(const struct tcp_conn *conn) {
    uint32_t spans = conn->incoming.spans;
    for (const struct island *island = conn->islands; island != NULL; island = island->next)
        spans += island->bytes.spans;
    return spans > 2 * conn->capacity / BLOCK_BYTES;
}

/* The part of `data` that comes before `next`, which may be NULL. What lies beyond the island is
 * rare, and is left for the peer to send again. */
static struct text clip_before(struct text data, seq_t seq, const struct island *next) {
    return next != NULL ? text_first(data, next->seq - seq) : data;
}

static bool keep_out_of_order(struct tcp_conn *conn, seq_t seq, struct text data) {
    struct island **place = &conn->islands;
    while (*place != NULL && seq_before(island_end(*place), seq))
        place = &(*place)->next;
    if (*place == NULL || seq_before(seq, (*place)->seq)) {
        struct island *island = is_too_scattered(conn) ? NULL : pool_take(&conn->tcp->islands);
        if (island == NULL)
            return false;
        *island = (struct island){.next = *place, .seq = seq};
        *place = island;
    }
    struct island *island = *place;
    data = text_after(data, min_of(island_end(island) - seq, data.len));
    if (!chain_copy(conn->tcp->buffers, &island->bytes,
                    clip_before(data, island_end(island), island->next))) {
        if (island->bytes.bytes == 0)
            remove_island(conn, place);
        return false;
    }
    if (island->next != NULL && island->next->seq == island_end(island)) {
        chain_splice(&island->bytes, &island->next->bytes);
        remove_island(conn, &island->next);
    }
    conn->latest_island = island->seq;
    return true;
}

static bool keep_in_order(struct tcp_conn *conn, struct text data) {
    list_move_to_end(&conn->tcp->borrowing, &conn->borrowing);
    while (data.len > 0) {
        struct text part = clip_before(data, conn->rcv_nxt, conn->islands);
        if (!chain_borrow(conn->tcp->buffers, &conn->incoming, part))
            return false;
        seq_t before = conn->rcv_nxt;
        conn->rcv_nxt += (uint32_t)part.len;
        if (conn->islands != NULL && conn->islands->seq == conn->rcv_nxt) {
            conn->rcv_nxt = island_end(conn->islands);
            chain_splice(&conn->incoming, &conn->islands->bytes);
            remove_island(conn, &conn->islands);
        }
        data = text_after(data, min_of(conn->rcv_nxt - before, data.len));
    }
    return true;
}

/* The very last buffers are for sending, and for input that is about to be read. Otherwise unread
 * input could take them all, and nothing could be passed on to free any. */
static bool keep(struct tcp_conn *conn, seq_t seq, struct text data) {
    const struct buffers *buffers = conn->tcp->buffers;
    bool in_order = seq == conn->rcv_nxt;
    if (unlikely(pool_available(&buffers->blocks) <= buffers->blocks.limit / 32) &&
        !(in_order && conn->incoming.bytes < TCP_ALLOWANCE_MIN))
        return false;
    return in_order ? keep_in_order(conn, data) : keep_out_of_order(conn, seq, data);
}

void tcp_keep_input(struct tcp *tcp) {
    LIST_EACH(conn, &tcp->borrowing, struct tcp_conn, borrowing) {
        chain_keep(tcp->buffers, &conn->incoming);
        list_remove(&conn->borrowing);
    }
}

/* Room for four times what was read in the last round trip: the sender may double its rate before
 * it hears of the new window, and again before we next look. A receiver has few samples of the
 * round trip, and the mean would keep one delayed acknowledgement for ever. */
static void tune_capacity(struct tcp_conn *conn) {
    if (now_of(conn) - conn->round_at < max_of(conn->rtt.least, MILLISECOND))
        return;
    seq_t read_to = conn->rcv_nxt - conn->incoming.bytes;
    uint64_t wanted = 4 * (uint64_t)(read_to - conn->round_seq);
    if (wanted > conn->capacity) {
        uint64_t rounds = (now_of(conn) - conn->round_at) / max_of(conn->rtt.least, 1);
        uint64_t most = conn->scaling ? RECEIVE_CAPACITY_MAX : RECEIVE_CAPACITY_INITIAL;
        /* No one connection may count on more than a share of the buffers that are left. */
        wanted = min_of(wanted / rounds, buffers_room(conn->tcp->buffers) / 4);
        conn->capacity = (uint32_t)clamp(wanted, conn->capacity, most);
    }
    conn->round_seq = read_to;
    conn->round_at = now_of(conn);
}

static uint32_t offered(const struct tcp_conn *conn) {
    return seq_before(conn->rcv_nxt, conn->rcv_edge) ? conn->rcv_edge - conn->rcv_nxt : 0;
}

/* What comes after our close is discarded. When there is a crowd, as of uploads that have just been
 * refused, it is not invited either. */
static bool is_unwanted(const struct tcp_conn *conn) {
    return unlikely(buffers_are_tight(conn->tcp->buffers)) && conn->closing && conn->owner == NULL;
}

static uint32_t vacant(const struct tcp_conn *conn) {
    if (is_unwanted(conn))
        return 0;
    uint64_t bytes =
        min_of(excess(min_of(conn->capacity, tcp_allowance(conn)), conn->incoming.bytes),
               (uint64_t)UINT16_MAX << conn->rcv_scale);
    return bytes < conn->mss ? 0 : (uint32_t)bytes; /* no silly windows (RFC 9293, 3.8.6.2) */
}

uint32_t receive_window(struct tcp_conn *conn) {
    uint32_t window = vacant(conn) >> conn->rcv_scale << conn->rcv_scale;
    if (window > offered(conn))
        conn->rcv_edge = conn->rcv_nxt + window;
    return offered(conn);
}

uint32_t receive_invited_segments(const struct tcp_conn *conn) {
    uint64_t reopened = offered(conn) < conn->mss ? vacant(conn) : 0;
    return (uint32_t)(max_of(conn->rcv_nxt - conn->rcv_acked, reopened) / max_of(conn->mss, 1));
}

void tcp_consume(struct tcp_conn *conn, size_t bytes) {
    chain_drop(conn->tcp->buffers, &conn->incoming, bytes);
    if (unlikely(conn->buffered != NULL) && bytes > 0) {
        if (conn->dialled && conn->outgoing.bytes == 0) /* a full window that is being read */
            conn->progress_at = now_of(conn);
        tcp_recount(conn);
    }
    if (conn->state == TCP_OPEN && !conn->fin_received && vacant(conn) / 2 > offered(conn))
        schedule_ack(conn);
}

void tcp_expect_more(struct tcp_conn *conn) {
    if (conn->ack_at != 0 && conn->state == TCP_OPEN)
        schedule_ack(conn);
}

/* RFC 5681, 4.2. A client's short segment is a request, and the response will carry the
 * acknowledgement. An origin's is the end of what it had, and more may be waiting on ours. */
static bool may_delay_ack(const struct tcp_conn *conn, const struct segment *segment) {
    return conn->rcv_nxt == segment->seq + (uint32_t)segment->data.len &&
           !(segment->flags & TCP_FIN) && conn->rcv_nxt - conn->rcv_acked <= conn->mss &&
           !owes_sack(conn) && conn->owner != NULL &&
           (!conn->dialled || segment->data.len >= conn->mss) &&
           seq_before(conn->rcv_acked, conn->rcv_nxt);
}

static void plan_ack(struct tcp_conn *conn, const struct segment *segment) {
    if (!may_delay_ack(conn, segment))
        schedule_ack(conn);
    else if (conn->ack_at == 0)
        conn->ack_at = now_of(conn) + ACK_DELAY;
}

void receive_note_duplicate(struct tcp_conn *conn, const struct segment *segment) {
    struct sack_block block = {segment->seq, segment->seq + (uint32_t)segment->data.len};
    seq_t held_to = conn->rcv_nxt;
    for (const struct island *at = conn->islands; at != NULL && !seq_before(block.seq, at->seq);
         at = at->next)
        held_to = island_end(at);
    if (conn->sack && segment->data.len > 0 && seq_before(block.seq, held_to))
        conn->duplicate =
            (struct sack_block){block.seq, seq_before(held_to, block.end) ? held_to : block.end};
}

void receive_data(struct tcp_conn *conn, const struct segment *segment) {
    if (segment_length(segment) == 0)
        return;
    if (conn->fin_received) {
        schedule_ack(conn);
        return;
    }
    uint32_t stale = seq_before(segment->seq, conn->rcv_nxt) ? conn->rcv_nxt - segment->seq : 0;
    seq_t seq = segment->seq + stale;
    struct text data = text_after(segment->data, min_of(stale, segment->data.len));
    data = text_first(data, excess(offered(conn), seq - conn->rcv_nxt));

    bool in_order = seq == conn->rcv_nxt;
    if (unlikely(segment->seq != conn->rcv_nxt))
        receive_note_duplicate(conn, segment);
    if (!in_order) {
        conn->tcp->stats->tcp_out_of_order++;
        conn->acks_due += !conn->sack && conn->acks_due < 4; /* the peer counts duplicates */
    }
    if (data.len > 0 && !keep(conn, seq, data))
        conn->tcp->stats->tcp_no_buffer++;
    else if (in_order && data.len >= MSS_MIN && conn->owner != NULL && conn->outgoing.bytes == 0)
        conn->progress_at = now_of(conn); /* an upload, and not a trickle */
    tune_capacity(conn);
    plan_ack(conn, segment);
    if (segment->flags & TCP_FIN && segment->seq + (uint32_t)segment->data.len == conn->rcv_nxt) {
        conn->rcv_nxt++;
        conn->fin_received = true;
        receive_discard_islands(conn);
    }
    if (conn->owner == NULL)
        chain_clear(conn->tcp->buffers, &conn->incoming);
    else if (in_order)
        wake_owner(conn);
}

size_t receive_sack_blocks(struct tcp_conn *conn, struct sack_block blocks[], size_t most) {
    size_t count = 0;
    if (conn->duplicate.seq != conn->duplicate.end)
        blocks[count++] = conn->duplicate;
    conn->duplicate.end = conn->duplicate.seq;
    /* The one that changed last must come first (RFC 2018, 4). */
    for (int latest = 1; latest >= 0; latest--)
        for (const struct island *at = conn->islands; at != NULL && count < most; at = at->next)
            if ((at->seq == conn->latest_island) == latest)
                blocks[count++] = (struct sack_block){at->seq, island_end(at)};
    return count;
}
