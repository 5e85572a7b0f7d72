#include "dataplane/transport/transport.h"

static seq_t queued_to(const struct tcp_conn *conn) {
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
