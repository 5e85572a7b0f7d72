/* Finding the largest segment that the path carries: from ICMP (RFC 1191, RFC 8201), and where that
 * is filtered, from silence (RFC 4821, 7.7). */
#include "dataplane/tcp/internal.h"
#include "dataplane/tcp/scoreboard.h"

/* Timeouts in a row that make us suspect the size, and not chance. */
#define SUSPECT_UNTRIED_AFTER 2
#define SUSPECT_PROVEN_AFTER 5

static uint32_t least_mtu(const struct tcp_conn *conn) {
    return address_is_ipv4(&conn->remote.address) ? IPV4_MTU_MIN : IPV6_MTU_MIN;
}

static bool shrink_to(struct tcp_conn *conn, uint64_t mtu) {
    uint64_t overhead = ip_header_size(&conn->remote.address) + sizeof(struct tcp_header) +
                        (conn->timestamps ? TIMESTAMP_OPTION_BYTES : 0);
    uint64_t mss = max_of(mtu, least_mtu(conn)) - overhead;
    if (mss >= conn->mss)
        return false;
    conn->mss = (uint16_t)mss;
    conn->mss_proven = false;
    return true;
}

/* This loss says nothing of congestion, so recovery starts with the window as it is. */
static void resend_smaller(struct tcp_conn *conn) {
    LIST_EACH(sent, &conn->scoreboard.sequence, struct sent, in_sequence)
        if (min_of(sent_bytes(sent), sent->mss) > conn->mss)
            scoreboard_mark_lost(&conn->scoreboard, sent);
    if (!conn->recovering)
        conn->timed_out = true;
    conn->recovering = true;
    conn->recover = conn->snd_nxt;
    schedule_output(conn);
}

void path_complaint(struct tcp_conn *conn, const struct segment *ours) {
    struct stats *stats = conn->tcp->stats;
    /* Only someone who saw the segment knows its number (RFC 5927, 4.1). */
    if (ours->seq - conn->snd_una >= conn->snd_nxt - conn->snd_una) {
        stats->icmp_unmatched++;
    } else if (ours->packet->complaint == COMPLAINT_UNREACHABLE) {
        if (conn->state == TCP_SYN_SENT) /* later, it may pass */
            conn_end(conn, TCP_UNREACHABLE);
    } else if (conn->state == TCP_OPEN && shrink_to(conn, ours->packet->mtu)) {
        stats->tcp_too_big++;
        conn->mss_before_silence = 0;
        resend_smaller(conn);
    }
}

void path_suspect_black_hole(struct tcp_conn *conn) {
    uint32_t stuck = sent_bytes(scoreboard_oldest(&conn->scoreboard));
    if (conn->timeouts_in_a_row <
            (conn->mss_proven ? SUSPECT_PROVEN_AFTER : SUSPECT_UNTRIED_AFTER) ||
        stuck <= MSS_DEFAULT)
        return;
    if (conn->mss_proven)
        conn->mss_before_silence = conn->mss;
    /* Nearly every tunnel passes IPv6's minimum, so that is tried before IPv4's. */
    if (shrink_to(conn, IPV6_MTU_MIN) ||
        (conn->timeouts_in_a_row > SUSPECT_PROVEN_AFTER && shrink_to(conn, 0)))
        conn->tcp->stats->tcp_black_holes++;
}

/* A size that had worked may have met an outage, and not a narrower path. */
void path_retry_size(struct tcp_conn *conn) {
    conn->mss = conn->mss_before_silence;
    conn->mss_before_silence = 0;
    conn->mss_proven = false;
}
