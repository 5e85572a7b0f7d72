/* Writing segments. What to send, and when, is for output.c. */
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

/* The least that i40e takes, which is the most that any NIC asks. */
#define SPLIT_SIZE_MIN 256

static struct path path_of(const struct tcp_conn *conn) {
    return (struct path){conn->next_hop->interface, conn->next_hop->mac, &conn->local.address,
                         &conn->remote.address, (uint8_t)(conn->dscp << 2)};
}

static void prepare(struct tcp_conn *conn, struct segment *segment, seq_t seq, uint8_t flags) {
    segment->remote.port = conn->remote.port;
    segment->local.port = conn->local.port;
    segment->seq = seq;
    segment->ack = conn->rcv_acked = conn->rcv_nxt;
    segment->flags = flags | (conn->ece_due ? TCP_ECE : 0);
    segment->window = (uint16_t)(receive_window(conn) >> conn->rcv_scale);
    memset(&segment->options, 0, offsetof(struct tcp_options, sacks));
    segment->options.has_timestamp = conn->timestamps;
    segment->options.ts_value = timestamp_for(conn);
    segment->options.ts_echo = conn->ts_recent;
    conn->ack_at = 0;
}

static void send_empty(const struct path *path, const struct segment *segment) {
    net_end_packet(path, segment_start(path, segment), PROTOCOL_TCP);
}

/* A repeat does not ask for ECN, in case that is what the path drops (RFC 3168, 6.1.1.1). */
static uint8_t syn_flags(const struct tcp_conn *conn) {
    if (conn->state == TCP_SYN_RECEIVED)
        return TCP_SYN | TCP_ACK | (conn->ecn ? TCP_ECE : 0);
    return TCP_SYN | (conn->ecn && conn->backoff == 0 ? TCP_ECE | TCP_CWR : 0);
}

void transmit_syn(struct tcp_conn *conn) {
    struct path path = path_of(conn);
    struct segment segment;
    prepare(conn, &segment, conn->snd_una, syn_flags(conn));
    segment.window = UINT16_MAX;
    segment.options.mss = own_mss(conn->tcp, path.interface, path.to);
    segment.options.has_scale = conn->scaling;
    segment.options.scale = RECEIVE_SCALE;
    segment.options.sack_permitted = conn->sack;
    send_empty(&path, &segment);
}

void transmit_control(struct tcp_conn *conn, seq_t seq, uint8_t flags) {
    struct path path = path_of(conn);
    struct segment segment;
    prepare(conn, &segment, seq, flags);
    if (conn->sack)
        segment.options.sack_count = (uint8_t)receive_sack_blocks(
            conn, segment.options.sacks, SACK_BLOCKS_MAX - conn->timestamps);
    send_empty(&path, &segment);
}

void transmit_reset(struct tcp_conn *conn) {
    if (conn->next_hop->state != NEIGHBOUR_KNOWN)
        return;
    conn->tcp->stats->tcp_resets_sent++;
    transmit_control(conn, conn->snd_nxt, TCP_RST | TCP_ACK);
}

void transmit_answer(const struct segment *received, struct segment *answer) {
    struct path path = path_back(received->packet);
    answer->remote = received->remote;
    answer->local = received->local;
    send_empty(&path, answer);
}

void transmit_refusal(struct tcp *tcp, const struct segment *offending) {
    if (offending->flags & TCP_RST || !may_answer_stranger(tcp))
        return;
    struct segment reset = {.seq = offending->ack, .flags = TCP_RST};
    if (!(offending->flags & TCP_ACK))
        reset = (struct segment){.ack = offending->seq + segment_length(offending),
                                 .flags = TCP_RST | TCP_ACK};
    tcp->stats->tcp_resets_sent++;
    transmit_answer(offending, &reset);
}

/* Adds at most so many bytes, as far as the frame has pieces for them. */
static void add_payload(struct tx_frame *frame, struct cursor *cursor, uint32_t most) {
    for (uint32_t left = most; left > 0 && frame->piece_count < FRAME_PIECES_MAX;) {
        struct text run = cursor_take(cursor, left);
        const struct span *span = cursor->span;
        frame_add_piece(frame,
                        (struct piece){run, span->pin, run.len == span->len ? span->sum : 0});
        left -= (uint32_t)run.len;
    }
}

/* How many of the run's `left` bytes a frame with one full segment can take, for the port to cut.
 * The port reads such a frame straight from the arena, so they must be pinned ones. */
static uint32_t extension(const struct tx_frame *frame, struct cursor cursor, uint32_t left) {
    uint32_t most = (uint32_t)min_of(left, FRAME_PAYLOAD_MAX - frame->payload_len), len = 0;
    for (size_t pieces = frame->piece_count; len < most && pieces < FRAME_PIECES_MAX; pieces++) {
        size_t taken = cursor_take(&cursor, most - len).len;
        if (cursor.span->pin == NULL)
            break;
        len += (uint32_t)taken;
    }
    return len == left ? len : len - len % frame->payload_len;
}

/* A run on its way into frames. */
struct framing {
    struct tcp_conn *conn;
    struct path path;
    struct cursor next;
    struct tx_frame *model; /* the last frame, if its headers suit another full segment */
};

/* Fills a frame with one segment, or with several for the port to cut. */
static void fill_frame(struct framing *run, struct tx_frame *frame, uint32_t left, bool may_split) {
    const struct carrier *carrier = run->path.interface->carrier;
    uint16_t mss = run->conn->mss;
    add_payload(frame, &run->next, (uint32_t)min_of(left, mss));
    if (!carrier->splits || !may_split || mss < SPLIT_SIZE_MIN || frame->payload_len != mss ||
        left == mss)
        return;
    uint32_t more = extension(frame, run->next, left - mss);
    add_payload(frame, &run->next, more);
    frame->segment_size = more > 0 ? mss : 0;
}

/* Queues a frame with the first of the `left` bytes from `seq`. One segment alone says CWR. */
static struct tx_frame *add_frame(struct framing *run, seq_t seq, uint32_t left, bool says_cwr) {
    bool repeats = run->model != NULL && net_can_repeat(run->path.interface);
    struct tx_frame *frame;
    if (repeats) {
        frame = net_repeat_packet(run->path.interface, run->model);
        frame_tcp(frame)->seq = be32(seq);
    } else {
        struct segment segment;
        prepare(run->conn, &segment, seq, says_cwr ? TCP_ACK | TCP_CWR : TCP_ACK);
        frame = segment_start(&run->path, &segment);
    }
    fill_frame(run, frame, left, !says_cwr);
    bool is_full = frame->payload_len == run->conn->mss;
    if (!repeats || !is_full)
        net_end_packet(&run->path, frame, PROTOCOL_TCP);
    run->model = is_full && !says_cwr ? frame : NULL;
    return frame;
}

__attribute__((flatten)) struct cursor transmit_data(struct tcp_conn *conn, struct sent *sent) {
    /* By members, as it was just written. One wide read would wait for every earlier store. */
    struct framing run = {conn, path_of(conn), {sent->data.span, sent->data.offset}, NULL};
    bool is_new = !is_linked(&sent->in_sequence);
    /* Only new bytes may be marked (RFC 3168, 6.1.5). */
    bool is_capable = conn->ecn && is_new && sent_bytes(sent) > 0;
    run.path.traffic_class |= is_capable ? ECN_CAPABLE : 0;
    struct tx_frame *frame;
    uint32_t left = sent_bytes(sent);
    do {
        frame = add_frame(&run, sent->end - sent->fin - left, left, is_capable && conn->cwr_due);
        conn->cwr_due &= !is_capable;
        left -= frame->payload_len;
    } while (left > 0 && (frame->payload_len >= conn->mss || !is_new));
    if (unlikely(left > 0)) {
        sent->end -= left + sent->fin;
        sent->fin = false;
    }
    bool final = sent->seq + sent_bytes(sent) == conn->snd_una + conn->outgoing.bytes;
    frame_tcp(frame)->flags |= (final ? TCP_PSH : 0) | (sent->fin ? TCP_FIN : 0);
    scoreboard_sent(conn, sent);
    conn->sent_at = now_of(conn);
    if (!owes_sack(conn)) /* for which a full segment has no room */
        conn->acks_due = 0;
    return run.next;
}
