/* The calls that a connection's owner makes to send and to let go. */
#include "dataplane/tcp/internal.h"

/* Queued beyond what could be in flight, so that an acknowledgement finds bytes ready to go. */
#define SEND_AHEAD (32 * KIB)

size_t tcp_send_room(struct tcp_conn *conn) {
    uint64_t outstanding = conn->state == TCP_OPEN ? unacknowledged_bytes(conn) : 0;
    uint64_t sendable = min_of(outstanding + 2 * (uint64_t)conn->window, conn->snd_wnd);
    uint64_t room = excess(sendable + SEND_AHEAD, conn->outgoing.bytes);
    conn->wants_room = room < SEND_AHEAD / 4;
    return conn->wants_room ? 0 : room;
}

static bool queued(struct tcp_conn *conn, uint32_t bytes_before, bool taken) {
    if (!taken)
        return DROP(conn->tcp->stats, tcp_no_buffer);
    if (bytes_before == 0)
        conn->progress_at = now_of(conn);
    schedule_output(conn);
    return true;
}

bool tcp_write(struct tcp_conn *conn, struct text bytes) {
    uint32_t before = conn->outgoing.bytes;
    return conn->state == TCP_CLOSED ||
           queued(conn, before, chain_copy(conn->tcp->buffers, &conn->outgoing, bytes));
}

bool tcp_write_pinned(struct tcp_conn *conn, struct text bytes, pin_t *pin) {
    uint32_t before = conn->outgoing.bytes;
    return conn->state == TCP_CLOSED ||
           queued(conn, before, chain_pin(conn->tcp->buffers, &conn->outgoing, bytes, pin));
}

bool tcp_write_reserved(struct tcp_conn *conn, const struct builder *reserved) {
    uint32_t before = conn->outgoing.bytes;
    ASSERT(conn->state != TCP_CLOSED);
    return queued(conn, before, chain_commit(conn->tcp->buffers, &conn->outgoing, reserved));
}

void tcp_offer(struct tcp_conn *conn) {
    conn->pulls = conn->state == TCP_OPEN;
    if (conn->pulls)
        queued(conn, conn->outgoing.bytes, true);
}

void tcp_shutdown(struct tcp_conn *conn) {
    if (conn->state != TCP_OPEN || conn->closing)
        return;
    conn->closing = true;
    conn->closed_second = conn->fin_received;
    queued(conn, conn->outgoing.bytes, true);
}

void tcp_close(struct tcp_conn *conn) {
    if (conn->state != TCP_OPEN) {
        tcp_abort(conn);
        return;
    }
    conn->owner = NULL;
    tcp_shutdown(conn);
    tcp_consume(conn, conn->incoming.bytes);
    schedule_output(conn);
}

void tcp_abort(struct tcp_conn *conn) {
    if (conn->state == TCP_OPEN)
        transmit_reset(conn);
    conn->owner = NULL;
    conn_end(conn, TCP_RESET);
}
