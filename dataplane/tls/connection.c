#include "dataplane/tls/connection.h"

/* Plaintext that may wait in each direction before the other side is held back. */
#define INCOMING_BYTES (32 * KIB)
#define OUTGOING_BYTES (64 * KIB)
/* RFC 8446, 5.5 allows AES-GCM 2^24.5, and RFC 9325, 4.4 says the same of TLS 1.2. */
#define RECORDS_PER_KEY (UINT64_C(1) << 24)
/* The CPU's own prefetching does not get going within so few bytes. */
#define PREFETCHED_MAX (2 * KIB)
#define IDLE_AFTER SECOND
#define BUFFER_WAIT (2 * MILLISECOND)
/* For a key update and an alert, beside a record. */
#define SPARE_BYTES (2 * (size_t)BLOCK_BYTES)

enum { NEW_SESSION_TICKET = 4, KEY_UPDATE = 24 };

static void pull(struct tcp_conn *conn);

static void add_cost(const struct tcp_conn *conn, struct chain_cost *cost) {
    chain_add_cost(&conn->tls->incoming, cost);
    chain_add_cost(&conn->tls->outgoing, cost);
}

void tls_conns_init(struct tls_conns *all, struct tcp *tcp) {
    uint32_t connections = tcp->conns.limit;
    all->tcp = tcp;
    tcp->pull = pull;
    tcp->add_cost_above = add_cost;
    all->records_per_key = RECORDS_PER_KEY;
    pool_init(&all->pool, sizeof(struct tls_conn), connections);
    memory_hide(all->pool.items, all->pool.item_size * connections);
}

void tls_conns_destroy(struct tls_conns *all) {
    pool_destroy(&all->pool);
}

struct tls_conn *tls_conn_create(struct tls_conns *all, struct tcp_conn *conn,
                                 void (*run)(struct task *task)) {
    struct tls_conn *tls = conn->tls = pool_take(&all->pool);
    ASSERT(tls != NULL); /* there is one for every connection */
    memset(tls, 0, offsetof(struct tls_conn, name));
    tls->all = all;
    tls->tcp = conn;
    timed_task_init(&tls->timed, all->tcp->loop, run);
    conn->owner = &tls->timed.task;
    return tls;
}

static struct buffers *buffers_of(const struct tls_conn *tls) {
    return tls->all->tcp->buffers;
}

struct tcp_conn *tls_conn_destroy(struct tls_conn *tls) {
    struct tcp_conn *conn = tls->tcp;
    struct pool *pool = &tls->all->pool;
    chain_clear(buffers_of(tls), &tls->incoming);
    chain_clear(buffers_of(tls), &tls->outgoing);
    timed_task_cancel(&tls->timed);
    explicit_bzero(tls, sizeof *tls);
    pool_give(pool, tls);
    conn->tls = NULL;
    conn->pulls = false;
    return conn;
}

static void wake(struct tls_conn *tls) {
    task_wake(tls->timed.loop, &tls->timed.task);
}

static void wake_owner(struct tls_conn *tls) {
    if (tls->owner != NULL)
        task_wake(tls->timed.loop, tls->owner);
}

static void end_input(struct tls_conn *tls) {
    tls->has_ended = true;
    wake_owner(tls);
}

/* If there is none, it is woken to look again. */
static bool has_buffers(struct tls_conn *tls, size_t bytes) {
    if (likely(buffers_room(buffers_of(tls)) >= bytes + SPARE_BYTES))
        return true;
    timer_set(tls->timed.loop, &tls->timed.timer, tls->timed.loop->now + BUFFER_WAIT);
    return DROP(tls->all->tcp->stats, tcp_no_buffer);
}

static void send_record(struct tls_conn *tls, struct tls_plaintext plaintext) {
    struct tcp_conn *conn = tls->tcp;
    tls_seal(&tls->sending, plaintext, buffers_of(tls), &conn->outgoing);
    tls->sealed_to = conn->snd_una + conn->outgoing.bytes;
}

static bool may_send(const struct tls_conn *tls) {
    return tls->tcp->state == TCP_OPEN && !tls->has_sent_close && tls->error == 0;
}

static void send_own(struct tls_conn *tls, enum tls_content type, struct text bytes) {
    struct span span = {.data = bytes.data, .len = (uint32_t)bytes.len};
    if (may_send(tls) && buffers_room(buffers_of(tls)) > 0)
        send_record(tls, (struct tls_plaintext){type, {&span, 0}, bytes.len, 0});
}

static void send_alert(struct tls_conn *tls, uint8_t level, enum tls_alert description) {
    send_own(tls, TLS_ALERT, BYTES_OF(&((uint8_t[]){level, (uint8_t)description})));
}

static void give_up(struct tls_conn *tls, enum tls_alert why) {
    tls->all->tcp->stats->tls_bad_records++;
    if (may_send(tls))
        tcp_offer(tls->tcp);
    send_alert(tls, ALERT_FATAL, why);
    tls_conn_fail(tls, TLS_BROKEN);
}

static void take_alert(struct tls_conn *tls, struct text alert) {
    if (alert.len != 2) {
        give_up(tls, ALERT_DECODE_ERROR);
    } else if (alert.data[1] == ALERT_CLOSE_NOTIFY) {
        tls->has_close_notify = true;
        end_input(tls);
    } else if (tls->receiving.is_1_3 ? alert.data[1] != ALERT_USER_CANCELED
                                     : alert.data[0] != ALERT_WARNING) {
        tls_conn_fail(tls, TLS_BROKEN);
    }
}

/* The key changes after this record, so nothing else may be in it (RFC 8446, 5.1). */
static void take_key_update(struct tls_conn *tls, struct text rest) {
    if (tls->late.left != 1 || rest.len != 1 || (uint8_t)rest.data[0] > 1) {
        give_up(tls, tls->late.left != 1 ? ALERT_DECODE_ERROR
                     : rest.len != 1     ? ALERT_UNEXPECTED_MESSAGE
                                         : ALERT_ILLEGAL_PARAMETER);
        return;
    }
    tls->owes_update |= rest.data[0];
    tls->late = (struct late_message){0};
    tls_keys_update(&tls->receiving);
    tls->all->tcp->stats->tls_key_updates++;
}

/* Only an origin's tickets and key updates are expected. TLS 1.2 would be renegotiating. */
static void take_late_messages(struct tls_conn *tls, struct text bytes) {
    struct late_message *late = &tls->late;
    if (!tls->receiving.is_1_3 || bytes.len == 0)
        give_up(tls, tls->receiving.is_1_3 ? ALERT_UNEXPECTED_MESSAGE : ALERT_NO_RENEGOTIATION);
    while (bytes.len > 0 && !tls->has_ended) {
        if (late->header_len < sizeof late->header) {
            late->header[late->header_len++] = (uint8_t)take_text(&bytes, 1).data[0];
            late->left = (uint32_t)(late->header[1] << 16 | late->header[2] << 8 | late->header[3]);
        } else if (late->header[0] == KEY_UPDATE) {
            take_key_update(tls, bytes);
            return;
        } else if (late->header[0] != NEW_SESSION_TICKET || !tls->is_client) {
            give_up(tls, ALERT_UNEXPECTED_MESSAGE);
        } else if ((late->left -= (uint32_t)take_text(&bytes, min_of(bytes.len, late->left)).len) ==
                   0) {
            *late = (struct late_message){0};
        }
    }
}

static void take_record(struct tls_conn *tls, struct tls_opened record) {
    if (record.fault != 0) {
        give_up(tls, record.fault);
    } else if (record.type == TLS_HANDSHAKE) {
        take_late_messages(tls, record.content);
    } else if (record.type == TLS_ALERT) {
        take_alert(tls, record.content);
    } else if (record.type != TLS_APPLICATION_DATA || tls->late.header_len > 0) {
        give_up(tls, ALERT_UNEXPECTED_MESSAGE);
    } else if (tls->owner != NULL && record.content.len > 0) {
        chain_copy(buffers_of(tls), &tls->incoming, record.content);
        wake_owner(tls);
    }
}

/* False if no whole record has come, or it has to wait. */
static bool open_record(struct tls_conn *tls) {
    struct tcp_conn *conn = tls->tcp;
    struct cursor cursor = chain_start(&conn->incoming);
    struct tls_header header = {0};
    if (conn->incoming.bytes >= TLS_HEADER_BYTES)
        cursor_copy(&cursor, &header, sizeof header);
    size_t len = TLS_HEADER_BYTES + tls_body_len(&header);
    if (tls_body_len(&header) > TLS_RECORD_MAX) {
        give_up(tls, ALERT_RECORD_OVERFLOW);
        return false;
    }
    if (conn->incoming.bytes < len) {
        if (conn->fin_received || conn->error != TCP_OK)
            end_input(tls);
        else if (conn->incoming.bytes > 0)
            tcp_expect_more(conn);
        return false;
    }
    if (!has_buffers(tls, len))
        return false;
    struct tls_opened record = tls_open(&tls->receiving, &header, cursor, tls->all->room);
    if (unlikely(tls->wants_ticket) && record.type == TLS_HANDSHAKE && tls->receiving.is_1_3)
        tls->all->take_ticket(tls, len);
    tls->wants_ticket = false;
    tcp_consume(conn, len);
    take_record(tls, record);
    return true;
}

/* A record is of no use until all of it has come. So the first ones fit a segment, and they grow
 * with what has been sent since the line was idle. */
static size_t next_record_bytes(const struct tls_conn *tls) {
    size_t least = excess(tls->tcp->mss, tls_overhead(&tls->sending));
    return min_of(min_of(max_of(tls->recent_bytes / 4, max_of(least, 256)), tls->plaintext_max),
                  tls->outgoing.bytes);
}

/* Ciphertext lies in buffers until it is acknowledged, so fast downloads could take them all. */
static bool is_within_allowance(struct tls_conn *tls) {
    if (likely(tls->tcp->outgoing.bytes < tcp_allowance(tls->tcp)))
        return true;
    tls->tcp->wants_room = true; /* the next acknowledgement wakes us */
    return false;
}

/* False if the key is spent. */
static bool renew_key(struct tls_conn *tls) {
    if (likely(!tls->owes_update && tls->sending.sequence < tls->all->records_per_key))
        return true;
    if (!tls->sending.is_1_3) {
        tls_conn_fail(tls, TLS_BROKEN);
        return false;
    }
    send_own(tls, TLS_HANDSHAKE, BYTES_OF(&((uint8_t[]){KEY_UPDATE, 0, 0, 1, 0})));
    tls_keys_update(&tls->sending);
    tls->owes_update = false;
    tls->all->tcp->stats->tls_key_updates++;
    return true;
}

/* False if it has to wait, or has nothing. */
static bool seal_record(struct tls_conn *tls) {
    struct tcp_conn *conn = tls->tcp;
    if (conn->outgoing.bytes == 0 && tls->timed.loop->now > conn->sent_at + IDLE_AFTER)
        tls->recent_bytes = 0;
    size_t len = next_record_bytes(tls);
    if (len == 0 || !may_send(tls) || !is_within_allowance(tls) || !has_buffers(tls, len) ||
        !renew_key(tls))
        return false;
    send_record(tls, (struct tls_plaintext){TLS_APPLICATION_DATA, chain_start(&tls->outgoing), len,
                                            tls->outgoing.bytes - len});
    chain_drop(buffers_of(tls), &tls->outgoing, len);
    tls->recent_bytes = (uint32_t)min_of(tls->recent_bytes + len, MIB);
    return true;
}

static void tell_of_room(struct tls_conn *tls) {
    if (tls->wants_room && tls->outgoing.bytes < OUTGOING_BYTES * 3 / 4) {
        tls->wants_room = false;
        wake_owner(tls);
    }
}

static void pull(struct tcp_conn *conn) {
    struct tls_conn *tls = conn->tls;
    conn->pulls = seal_record(tls) && tls->outgoing.bytes > 0;
    tell_of_room(tls);
    if (unlikely(tls->is_closing) && tls->outgoing.bytes == 0 && may_send(tls) &&
        has_buffers(tls, 0)) {
        send_alert(tls, ALERT_WARNING, ALERT_CLOSE_NOTIFY);
        tls->has_sent_close = true;
        tcp_shutdown(conn);
        wake(tls);
    }
}

static void offer(struct tls_conn *tls) {
    if (!tls->tcp->pulls && tls->is_open && may_send(tls))
        tcp_offer(tls->tcp);
}

static void run(struct task *task) {
    struct tls_conn *tls = CONTAINER_OF(task, struct tls_conn, timed.task);
    while (!tls->has_ended && tls->incoming.bytes < INCOMING_BYTES && open_record(tls))
        continue;
    if (unlikely(tls->incoming.bytes >= INCOMING_BYTES / 2))
        tcp_recount(tls->tcp);
    if (tls->has_ended)
        tcp_consume(tls->tcp, tls->tcp->incoming.bytes);
    if (tls->outgoing.bytes > 0 || tls->is_closing)
        offer(tls);
    tell_of_room(tls);
    if (tls->owner == NULL && !may_send(tls)) {
        tcp_close(tls_conn_destroy(tls));
    } else if (tls_error(tls) != 0) {
        tls->wants_room = false;
        wake_owner(tls);
    }
}

static void begin_running(struct tls_conn *tls) {
    tls->handshake = NULL;
    tls->timed.task.run = run;
    timer_set(tls->timed.loop, &tls->timed.timer, 0);
    wake(tls);
    wake_owner(tls);
}

void tls_conn_open(struct tls_conn *tls, const struct tls_session *session) {
    tls_keys_init(&tls->sending, session, &session->sending);
    tls_keys_init(&tls->receiving, session, &session->receiving);
    tls->plaintext_max = (uint16_t)clamp(session->plaintext_max, 512, TLS_PLAINTEXT_MAX);
    tls->sealed_to = tls->tcp->snd_una + tls->tcp->outgoing.bytes;
    tls->is_h2 = session->is_h2;
    tls->is_open = true;
    begin_running(tls);
}

void tls_conn_fail(struct tls_conn *tls, uint8_t error) {
    tls->error = error;
    tls->has_ended = true;
    begin_running(tls);
}

void tls_consume(struct tls_conn *tls, size_t bytes) {
    chain_drop(buffers_of(tls), &tls->incoming, bytes);
    if (unlikely(tls->tcp->buffered != NULL))
        tcp_recount(tls->tcp);
    if (bytes > 0 && !tls->has_ended && (tls->tcp->incoming.bytes > 0 || tcp_drained(tls->tcp)))
        wake(tls);
}

bool tls_has_room(struct tls_conn *tls) {
    tls->wants_room = tls->outgoing.bytes >= OUTGOING_BYTES && tls_error(tls) == 0;
    return !tls->wants_room;
}

static bool queued(struct tls_conn *tls, size_t bytes, bool is_taken) {
    if (!is_taken)
        return DROP(tls->all->tcp->stats, tcp_no_buffer);
    tls->written += (seq_t)bytes;
    offer(tls);
    return true;
}

bool tls_write(struct tls_conn *tls, struct text bytes, pin_t *pin) {
    struct buffers *buffers = buffers_of(tls);
    if (pin != NULL && bytes.len <= PREFETCHED_MAX)
        prefetch_text(bytes);
    return tls_error(tls) != 0 ||
           queued(tls, bytes.len, chain_add(buffers, &tls->outgoing, bytes, pin));
}

bool tls_write_reserved(struct tls_conn *tls, const struct builder *reserved) {
    return queued(tls, reserved->len, chain_commit(buffers_of(tls), &tls->outgoing, reserved));
}

void tls_shutdown(struct tls_conn *tls) {
    tls->is_closing = true;
    wake(tls);
}

void tls_close(struct tls_conn *tls) {
    tls->owner = NULL;
    chain_clear(buffers_of(tls), &tls->incoming);
    tls_shutdown(tls);
}

seq_t tls_queued_to(const struct tls_conn *tls) {
    if (likely(tls_error(tls) == 0) || !tls->is_open)
        return tls->written;
    seq_t acknowledged = tls->tcp->snd_una;
    return tls->written - tls->outgoing.bytes -
           (seq_before(acknowledged, tls->sealed_to) ? tls->sealed_to - acknowledged : 0);
}
