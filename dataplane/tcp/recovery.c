/* Recovering from loss, and undoing a recovery that proves needless, by a timestamp (RFC 3522) or
 * by D-SACKs (RFC 3708). */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

static void begin(struct tcp_conn *conn, enum congestion_event event) {
    congestion_tell(conn, event);
    if (!conn->recovering)
        conn->congestion->undo =
            (struct undo){.is_possible = true, .from = conn->snd_una, .to = conn->snd_una};
    conn->recovering = true;
    conn->cwr_due = conn->ecn;
    conn->recover = conn->snd_nxt;
}

void recover_from_timeout(struct tcp_conn *conn) {
    scoreboard_lose_all(conn);
    begin(conn, ON_TIMEOUT);
    conn->timed_out = true;
}

void detect_losses(struct tcp_conn *conn) {
    tick_t wait = conn->sack ? scoreboard_detect_losses(conn) : 0;
    if (wait != 0)
        alarm_set(conn, ALARM_REORDER, wait);
    if (!list_empty(&conn->scoreboard.lost) && !conn->recovering) {
        begin(conn, ON_LOSS);
        conn->retransmit_due = true;
    }
}

/* Fast retransmit, and NewReno's partial acknowledgements (RFC 6582). */
void infer_loss(struct tcp_conn *conn, bool advanced, bool duplicate) {
    struct sent *oldest = scoreboard_oldest(&conn->scoreboard);
    if (oldest == NULL || oldest->retransmitted)
        return;
    if (advanced ? conn->recovering : duplicate && ++conn->duplicate_acks == DUPLICATE_THRESHOLD) {
        scoreboard_lose(conn, oldest);
        conn->retransmit_due = !conn->timed_out;
    }
}

void recovery_note_repeat(struct tcp_conn *conn, const struct sent *sent) {
    if (conn->congestion == NULL || !conn->recovering)
        return;
    struct undo *undo = &conn->congestion->undo;
    if (!undo->has_repeated) {
        undo->timestamp = timestamp_for(conn);
        undo->awaits_echo = conn->timestamps;
    }
    undo->has_repeated = true;
    undo->to = seq_before(undo->to, sent->end) ? sent->end : undo->to;
    undo->unreported_bytes += sent_bytes(sent);
}

/* Segments were overtaken, unless it was a timeout that took them for lost. */
static void allow_more_reordering(struct tcp_conn *conn) {
    struct undo *undo = &conn->congestion->undo;
    if (!undo->has_widened && !conn->timed_out)
        scoreboard_widen_reordering(&conn->scoreboard);
    undo->has_widened = true;
}

static void undo_recovery(struct tcp_conn *conn) {
    allow_more_reordering(conn);
    conn->congestion->undo.is_possible = false;
    conn->recovering = conn->timed_out = conn->retransmit_due = false;
    scoreboard_forgive(&conn->scoreboard);
    congestion_tell(conn, ON_UNDO);
    conn->tcp->stats->tcp_undone++;
}

/* An echo from before our first repeat shows that the original arrived, and was only late. */
static bool echoes_original(struct tcp_conn *conn, const struct segment *segment) {
    struct undo *undo = &conn->congestion->undo;
    bool is_first = undo->is_possible && undo->awaits_echo;
    undo->awaits_echo = false;
    return is_first && segment->options.has_timestamp && conn->scoreboard.sacked_count == 0 &&
           seq_before(segment->options.ts_echo, undo->timestamp);
}

void recovery_advance(struct tcp_conn *conn, const struct segment *segment) {
    congestion_begin(conn); /* a smaller segment size begins a recovery too */
    if (echoes_original(conn, segment)) {
        undo_recovery(conn);
    } else if (!seq_before(conn->snd_una, conn->recover)) {
        conn->congestion->undo.has_widened |= conn->timed_out;
        conn->recovering = conn->timed_out = false;
        scoreboard_note_recovery(&conn->scoreboard);
        congestion_tell(conn, ON_RECOVERED);
    }
}

/* The first block tells of a duplicate if it lies below the acknowledgement, or within the second
 * (RFC 2883, 5). */
static bool is_dsack(const struct segment *segment) {
    const struct sack_block *blocks = segment->options.sacks;
    return seq_before(blocks[0].seq, blocks[0].end) &&
           (!seq_before(segment->ack, blocks[0].end) ||
            (segment->options.sack_count > 1 && !seq_before(blocks[0].seq, blocks[1].seq) &&
             !seq_before(blocks[1].end, blocks[0].end)));
}

void recovery_read_dsack(struct tcp_conn *conn, const struct segment *segment) {
    if (!is_dsack(segment))
        return;
    conn->tcp->stats->tcp_dsacks++;
    struct undo *undo = conn->congestion != NULL ? &conn->congestion->undo : NULL;
    struct sack_block block = segment->options.sacks[0];
    if (undo == NULL || !undo->has_repeated)
        return;
    /* It may be about an earlier recovery, as on a lossy path one follows another. */
    allow_more_reordering(conn);
    if (seq_before(block.seq, undo->from))
        return;
    /* Then it is of a tail probe, or of a copy that the network has made. */
    if (seq_before(undo->to, block.end) || block.end - block.seq > undo->unreported_bytes)
        undo->is_possible = false;
    else if ((undo->unreported_bytes -= block.end - block.seq) == 0 && undo->is_possible &&
             list_empty(&conn->scoreboard.lost))
        undo_recovery(conn);
}
