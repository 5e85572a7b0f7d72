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

/* Whether the port could cut `frame`, with this segment added, back into the same segments. It
 * reads such a frame straight from the arena, so the bytes must be pinned ones. */
static bool may_extend(const struct tcp_conn *conn, const struct tx_frame *frame,
                       const struct sent *sent) {
    const struct span *span = sent->data.span;
    return frame != NULL && conn->next_hop->interface->carrier->splits &&
           conn->mss >= SPLIT_SIZE_MIN && frame->payload_len % conn->mss == 0 &&
           frame->payload_len + conn->mss <= FRAME_PAYLOAD_MAX &&
           frame->piece_count < FRAME_PIECES_MAX && sent_bytes(sent) > 0 && span->pin != NULL &&
           span->len - sent->data.offset >= sent_bytes(sent) &&
           be32(frame_tcp(frame)->seq) + frame->payload_len == sent->seq;
}

__attribute__((flatten)) struct cursor transmit_data(struct tcp_conn *conn, struct sent *sent,
                                                     struct tx_frame **last) {
    struct path path = path_of(conn);
    /* Only new bytes may be marked (RFC 3168, 6.1.5), and one segment alone says CWR. */
    bool is_capable = conn->ecn && !is_linked(&sent->in_sequence) && sent_bytes(sent) > 0;
    bool says_cwr = is_capable && conn->cwr_due, stands_alone = says_cwr || is_capable != conn->ecn;
    struct tx_frame *frame = stands_alone ? NULL : *last;
    bool repeated = false;
    path.traffic_class |= is_capable ? ECN_CAPABLE : 0;
    if (may_extend(conn, frame, sent)) {
        frame->segment_size = conn->mss;
    } else if (frame != NULL && frame->payload_len == sent_bytes(sent) &&
               (frame = net_repeat_packet(path.interface, frame)) != NULL) {
        frame_tcp(frame)->seq = be32(sent->seq);
        frame_tcp(frame)->flags &= TCP_ACK | TCP_ECE;
        repeated = true;
    } else {
        struct segment segment;
        prepare(conn, &segment, sent->seq, says_cwr ? TCP_ACK | TCP_CWR : TCP_ACK);
        conn->cwr_due &= !says_cwr;
        frame = segment_start(&path, &segment);
    }
    *last = stands_alone ? NULL : frame;
    struct cursor cursor = sent->data;
    for (uint32_t left = sent_bytes(sent); left > 0;) {
        struct text run = cursor_take(&cursor, left);
        const struct span *span = cursor.span;
        frame_add_piece(frame,
                        (struct piece){run, span->pin, run.len == span->len ? span->sum : 0});
        if (span->pin != NULL && path.interface->carrier->reads_payload)
            prefetch_text(run);
        left -= (uint32_t)run.len;
    }
    bool final = sent->seq + sent_bytes(sent) == conn->snd_una + conn->outgoing.bytes;
    frame_tcp(frame)->flags |= (final ? TCP_PSH : 0) | (sent->fin ? TCP_FIN : 0);
    if (!repeated)
        net_end_packet(&path, frame, PROTOCOL_TCP);
    scoreboard_sent(conn, sent);
    conn->sent_at = now_of(conn);
    if (!owes_sack(conn)) /* for which a full segment has no room */
        conn->acks_due = 0;
    return cursor;
}
