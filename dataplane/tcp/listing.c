/* Connections described for `umbelctl connections`, a bounded piece at a time. */
#include "dataplane/tcp/congestion.h"
#include "dataplane/tcp/internal.h"

#include <stdio.h>

#define BUCKETS_PER_PIECE 16384
#define ROWS_FOR_A_BUCKET 32 /* more than a keyed hash puts in one */

static const char *state_name(const struct tcp_conn *conn) {
    if (conn->state != TCP_OPEN)
        return conn->state == TCP_SYN_SENT ? "SYN-SENT" : "SYN-RECEIVED";
    if (!conn->closing)
        return conn->fin_received ? "CLOSE-WAIT" : "ESTABLISHED";
    if (conn->fin_received)
        return conn->closed_second ? "LAST-ACK" : "CLOSING";
    return fin_acknowledged(conn) ? "FIN-WAIT-2" : "FIN-WAIT-1";
}

static void describe(const struct tcp_conn *conn, struct connection_row *row) {
    *row = (struct connection_row){
        .remote = conn->remote,
        .local = conn->local,
        .to_origin = conn->dialled,
        .ecn = conn->ecn,
        .algorithm = conn->congestion != NULL ? conn->congestion->algorithm : conn->algorithm,
        .retransmits = conn->retransmits,
        .delivery_rate = conn->congestion != NULL ? conn->congestion->counts.latest_rate : 0,
        .pacing_rate = conn->congestion != NULL ? conn->congestion->pacing_rate : 0,
        .mss = conn->mss,
        .rtt_us = conn->rtt.smoothed,
        .congestion_window = conn->window,
        .peer_window = conn->snd_wnd,
        .send_queue = conn->outgoing.bytes,
        .receive_queue = conn->incoming.bytes,
        .idle_ms = (uint32_t)((now_of(conn) - conn->progress_at) / MILLISECOND),
    };
    snprintf(row->state, sizeof row->state, "%s", state_name(conn));
}

void tcp_answer_listing(const struct tcp *tcp, struct listing *listing) {
    uint64_t asked = load_acquire(&listing->asked);
    if (likely(asked == listing->answered))
        return;
    uint64_t bucket = min_of(listing->from, tcp->bucket_count);
    uint64_t end = min_of(bucket + BUCKETS_PER_PIECE, tcp->bucket_count);
    for (listing->count = 0; bucket < end && listing->count + ROWS_FOR_A_BUCKET <= LISTING_ROWS;
         bucket++)
        for (const struct tcp_conn *conn = tcp->buckets[bucket].conn;
             conn != NULL && listing->count < LISTING_ROWS; conn = conn->next_in_bucket)
            describe(conn, &listing->rows[listing->count++]);
    listing->next = bucket < tcp->bucket_count ? bucket : LISTING_END;
    store_release(&listing->answered, asked);
}
