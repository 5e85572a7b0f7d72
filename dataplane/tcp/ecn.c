/* Explicit congestion notification (RFC 3168, 6.1). */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"

static void hear_echo(struct tcp_conn *conn, const struct segment *segment) {
    struct congestion *congestion = conn->congestion;
    /* Echoes go on until the peer has had the CWR, which is on the first segment after them. */
    if (congestion != NULL && seq_before(congestion->marked_until, segment->ack))
        congestion->is_marked = false;
    if (!(segment->flags & TCP_ECE) || (congestion != NULL && congestion->is_marked))
        return;
    congestion_tell(conn, ON_MARK);
    conn->congestion->is_marked = conn->cwr_due = true;
    conn->congestion->undo.is_possible = false; /* a mark is not undone with a needless recovery */
    conn->congestion->marked_until = conn->snd_nxt;
    conn->tcp->stats->tcp_ecn_echoes++;
}

void ecn_receive(struct tcp_conn *conn, const struct segment *segment) {
    if (segment->flags & TCP_CWR)
        conn->ece_due = false;
    if (segment->packet->is_marked && segment->data.len > 0) {
        conn->ece_due = true;
        schedule_ack(conn);
    }
    if (!seq_before(segment->ack, conn->snd_una) && conn->snd_una != conn->snd_nxt)
        hear_echo(conn, segment);
}
