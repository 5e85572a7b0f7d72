#include "dataplane/transport/transport.h"

#include "dataplane/tls/handshake.h"

void transport_abort(struct transport transport) {
    struct tls_conn *tls = transport.conn->tls;
    if (tls != NULL && tls->handshake != NULL)
        handshake_cancel(tls->handshake);
    tcp_abort(tls != NULL ? tls_conn_destroy(tls) : transport.conn);
}

void transport_close(struct transport transport) {
    struct tls_conn *tls = transport.conn->tls;
    if (tls == NULL)
        tcp_close(transport.conn);
    else if (tls->handshake == NULL)
        tls_close(tls);
    else
        transport_abort(transport);
}

static seq_t queued_to(const struct tcp_conn *conn) {
    if (conn->tls != NULL)
        return tls_queued_to(conn->tls);
    return conn->snd_una + conn->outgoing.bytes - fin_acknowledged(conn);
}

struct byte_meter meter_start(struct transport transport) {
    return (struct byte_meter){.counted_to = queued_to(transport.conn)};
}

uint64_t meter_read(struct byte_meter *meter, struct transport transport) {
    seq_t now_at = queued_to(transport.conn);
    int64_t bytes = (int64_t)meter->bytes + (int32_t)(now_at - meter->counted_to);
    *meter = (struct byte_meter){bytes > 0 ? (uint64_t)bytes : 0, now_at};
    return meter->bytes;
}

struct text transport_start(struct transport transport, struct builder room) {
    struct cursor cursor = chain_start(transport_input(transport));
    room.len = min_of(transport_unread(transport), room.capacity);
    cursor_copy(&cursor, room.data, room.len);
    return built(&room);
}
