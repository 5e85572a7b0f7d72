#include "dataplane/http/h2/session.h"
#include "dataplane/transport/secure.h"

#define WAKES_PER_TURN 64
#define HEADS_PER_TURN BURST
#define RESUMED_PER_TURN 16
/* The PINGs that follow the first GOAWAY, and the last response. */
#define LAST_CALL TEXT("any more")
#define FAREWELL TEXT("farewell")
#define PING_WAIT (3 * SECOND)
#define TABLES_LEAST_SHARE MIB

void h2_server_init(struct h2_server *server, uint32_t connections) {
    pool_init(&server->sessions, sizeof(struct h2_session), connections);
    pool_init(&server->streams, sizeof(struct h2_stream),
              requests_max(connections) + H2_STREAMS_MAX);
    pool_init(&server->workloads, sizeof(struct workload), 2 * connections);
    hpack_memory_init(&server->hpack, connections);
    ledger_set_limit(server->transports->ledger, RESOURCE_header_tables, server->hpack.limit,
                     TABLES_LEAST_SHARE);
    list_init(&server->all);
    list_init(&server->deferred);
}

void h2_server_destroy(struct h2_server *server) {
    pool_destroy(&server->sessions);
    pool_destroy(&server->streams);
    pool_destroy(&server->workloads);
    hpack_memory_destroy(&server->hpack);
}

void h2_server_follow(struct h2_server *server) {
    const struct http_service *service = server->service;
    server->heads_left = HEADS_PER_TURN;
    if (likely(list_empty(&server->all)))
        return;
    for (unsigned i = 0; i < RESUMED_PER_TURN && !list_empty(&server->deferred); i++) {
        struct h2_session *h2 = LIST_HEAD_ITEM(&server->deferred, struct h2_session, in_deferred);
        list_remove(&h2->in_deferred);
        h2_wake(h2);
    }
    if (server->settings_version != service->settings->version ||
        server->was_draining != service->is_draining)
        server->left_to_wake = server->sessions.used;
    server->settings_version = service->settings->version;
    server->was_draining = service->is_draining;
    for (unsigned i = 0; i < WAKES_PER_TURN && server->left_to_wake > 0; i++) {
        struct h2_session *h2 = LIST_HEAD_ITEM(&server->all, struct h2_session, link);
        list_move_to_end(&server->all, &h2->link);
        server->left_to_wake--;
        h2_wake(h2);
    }
}

static void enter(struct h2_session *h2, enum h2_phase phase) {
    h2->phase = phase;
    h2->phase_since = h2_now(h2);
}

static void end(struct h2_session *h2) {
    enter(h2, H2_OVER);
    h2_wake(h2);
}

void h2_must(struct h2_session *h2, bool was_written) {
    if (likely(was_written))
        return;
    h2->must_abort = true;
    end(h2);
}

static void send_goaway(struct h2_session *h2, uint32_t last_id, enum h2_error error) {
    char room[8];
    struct builder payload = BUILDER_ON(room);
    put_h2_number(&payload, last_id, 4);
    put_h2_number(&payload, error, 4);
    h2_must(h2,
            h2_write_frame(h2->transport, (struct h2_frame){.type = H2_GOAWAY}, built(&payload)));
}

void h2_fail(struct h2_session *h2, enum h2_error error) {
    if (h2->phase == H2_OVER)
        return;
    h2_stats(h2)->h2_errors += error != H2_NO_ERROR;
    end(h2);
    send_goaway(h2, h2->last_taken_id, error);
}

bool h2_allows(struct h2_session *h2, enum nuisance nuisance) {
    if (h2->phase != H2_OVER &&
        !nuisances_allow(&h2->nuisances, nuisance, h2_now(h2), h2_stats(h2)))
        h2_fail(h2, H2_ENHANCE_YOUR_CALM);
    return h2->phase != H2_OVER;
}

bool h2_has_listener(const struct h2_session *h2) {
    const struct listener *listener = h2->session.rights.listener;
    return listener != NULL && listener->mode == MODE_SITES &&
           listener->tls == transport_is_secure(h2->transport);
}

static void stop_taking_streams(struct h2_session *h2) {
    enter(h2, H2_LEAVING);
    send_goaway(h2, h2->last_taken_id, H2_NO_ERROR);
}

void h2_note_ping_answer(struct h2_session *h2, struct text payload) {
    if (h2->phase == H2_WARNED && text_equal(payload, LAST_CALL))
        stop_taking_streams(h2);
    else if (h2->phase == H2_LINGERING && text_equal(payload, FAREWELL))
        end(h2);
}

static void send_ping(struct h2_session *h2, struct text payload) {
    h2_must(h2, h2_write_frame(h2->transport, (struct h2_frame){.type = H2_PING}, payload));
}

/* RFC 9113, 6.8. When the PING comes back, so has every request that the client had begun. */
static void warn(struct h2_session *h2) {
    enter(h2, H2_WARNED);
    send_goaway(h2, H2_NUMBER_MAX, H2_NO_ERROR);
    send_ping(h2, LAST_CALL);
}

/* Whether a reload has taken away what the connection began with. */
static bool is_outdated(struct h2_session *h2) {
    struct http_service *service = h2->server->service;
    if (likely(h2->session.rights.version == service->version))
        return false;
    service->check_access(service, &h2->session);
    return !h2_has_listener(h2) || !h2->session.rights.listener->http2 ||
           (transport_is_secure(h2->transport) && !secure_is_current(h2->transport));
}

/* A new connection is not turned away before its first request, or its client might get nowhere. */
static void consider_leaving(struct h2_session *h2) {
    bool is_unwanted = h2->is_outdated || h2->server->service->is_draining ||
                       !may_ask(&h2->session.rights) || h2->last_id > H2_NUMBER_MAX / 2;
    if (h2->phase == H2_SERVING && is_unwanted &&
        (h2->last_id > 0 || h2_now(h2) >= h2->phase_since + PING_WAIT))
        warn(h2);
    else if (h2->phase == H2_SERVING && is_unwanted)
        h2->retry_at = sooner(h2->retry_at, h2->phase_since + PING_WAIT);
    else if (h2->phase == H2_WARNED && h2_now(h2) >= h2->phase_since + PING_WAIT)
        stop_taking_streams(h2);
}

static bool is_held_up(const struct h2_stream *stream) {
    return stream->outgoing.bytes > 0 &&
           (stream->send_window <= 0 || stream->session->send_window <= 0);
}

/* A client that has closed its side still gets what its windows allow of its whole requests. */
static void on_end_of_input(struct h2_session *h2) {
    if (h2->phase < H2_LEAVING)
        enter(h2, H2_LEAVING);
    LIST_EACH(stream, &h2->streams, struct h2_stream, link)
        if (!stream->has_received_end || is_held_up(stream))
            h2_reset(h2, stream->id, stream->has_sent_end ? H2_NO_ERROR : H2_CANCEL);
    if (h2->stream_count == 0 && transport_unacknowledged(h2->transport) == 0)
        enter(h2, H2_OVER);
    else
        transport_await_room(h2->transport);
}

static void reset_stalled_streams(struct h2_session *h2, tick_t limit) {
    h2->stalls_due = 0;
    LIST_EACH(stream, &h2->streams, struct h2_stream, link) {
        if (transport_is_throttled(h2->transport) && !stream->has_sent_end)
            stream->sent_at = h2->sent_at =
                h2_now(h2); /* the client has yet to see its window fill */
        if (stream->has_sent_end && h2_now(h2) < stream->sent_at + H2_UPLOAD_GRACE) {
            h2->stalls_due = sooner(h2->stalls_due, stream->sent_at + H2_UPLOAD_GRACE);
        } else if (stream->has_sent_end) {
            h2_reset(h2, stream->id, H2_NO_ERROR);
        } else if (is_held_up(stream) && h2_now(h2) >= h2_held_up_since(stream) + limit) {
            h2_stats(h2)->h2_stalled_streams++;
            h2_reset(h2, stream->id, H2_CANCEL);
        }
    }
}

/* A stop resets what is left of the connections, and that could destroy a response that the client
 * has yet to read. Returns when it is next to look, or 0. */
static tick_t linger(struct h2_session *h2) {
    if (h2->phase == H2_LEAVING && h2->stream_count == 0) {
        enter(h2, H2_LINGERING);
        send_ping(h2, FAREWELL);
    }
    if (h2->phase != H2_LINGERING)
        return h2->phase == H2_WARNED ? h2->phase_since + PING_WAIT : 0;
    if (transport_unacknowledged(h2->transport) > 0) {
        h2->heard_at = h2_now(h2);
        transport_await_room(h2->transport);
    }
    if (h2_now(h2) >= h2->heard_at + PING_WAIT)
        end(h2);
    return h2->heard_at + PING_WAIT;
}

/* Returns when it is next to look. */
static tick_t keep_time(struct h2_session *h2) {
    const struct settings *settings = h2->server->service->settings;
    tick_t now = h2_now(h2), stall = settings->timeouts.stall,
           idle = settings->timeouts.client_idle;
    if (h2->stalls_due != 0 && now >= h2->stalls_due)
        reset_stalled_streams(h2, stall);
    if (h2->queued_bytes > 0)
        h2->stalls_due = sooner(h2->stalls_due, now + stall / 8);
    if (h2->stream_count > 0 ||
        (now >= h2->active_at + idle && transport_unacknowledged(h2->transport) > 0))
        h2->active_at = now;
    tick_t since = h2->phase < H2_SERVING ? h2->phase_since : h2->partial_since;
    tick_t deadline = since != 0 ? since + settings->timeouts.request_head : h2->active_at + idle;
    if (now >= deadline && h2->phase != H2_OVER) {
        h2_stats(h2)->refused_slow += h2->partial_since != 0;
        h2_fail(h2, H2_NO_ERROR);
    }
    return sooner(sooner(deadline, linger(h2)), sooner(h2->stalls_due, h2->retry_at));
}

static void read_preface(struct h2_session *h2) {
    char room[sizeof H2_PREFACE - 1];
    struct text start = transport_start(h2->transport, BUILDER_ON(room));
    if (!text_starts(TEXT(H2_PREFACE), start)) {
        h2_fail(h2, H2_PROTOCOL_ERROR);
    } else if (start.len == sizeof room) {
        transport_consume(h2->transport, start.len);
        h2->phase = H2_AWAITING_SETTINGS;
    }
}

static void destroy(struct h2_session *h2) {
    struct h2_server *server = h2->server;
    head_buffer_clear(&h2->block.bytes, server->head_buffers);
    surcharge_set(h2_ledger(h2), &h2->table, NULL, RESOURCE_header_tables, 0);
    transports_forget_client(server->transports, h2->transport);
    transport_set_peer_waiting(h2->transport, false);
    (h2->must_abort ? transport_abort : transport_close)(h2->transport);
    if (h2->decoder != NULL)
        nghttp2_hd_inflate_del(h2->decoder);
    workload_leave(h2->workload);
    timed_task_cancel(&h2->timed);
    list_remove(&h2->link);
    list_remove(&h2->in_deferred);
    pool_give(&server->sessions, h2);
}

static void run(struct task *task) {
    struct h2_session *h2 = CONTAINER_OF(task, struct h2_session, timed.task);
    h2->is_outdated |= is_outdated(h2);
    h2->retry_at = 0;
    if (transport_error(h2->transport) != TRANSPORT_OK)
        enter(h2, H2_OVER);
    if (unlikely(h2->phase == H2_AWAITING_PREFACE))
        read_preface(h2);
    if (h2->phase > H2_AWAITING_PREFACE)
        h2_read_frames(h2);
    consider_leaving(h2);
    h2_send_bodies(h2);
    if (unlikely(transport_input_ended(h2->transport)) &&
        h2_peek_frame(h2->transport, &(struct h2_frame){0}) != H2_WHOLE)
        on_end_of_input(h2);
    h2->retry_at = sooner(h2->retry_at, h2_recount(h2));
    timer_set(h2->timed.loop, &h2->timed.timer, keep_time(h2));
    transport_set_peer_waiting(h2->transport, h2->held_count > 0 && h2->queued_bytes == 0);
    if (likely(h2->phase != H2_OVER))
        return;
    LIST_EACH(stream, &h2->streams, struct h2_stream, link)
        h2_stream_close(stream);
    if (h2->held_count == 0)
        destroy(h2);
}

static struct session_ends ends(const struct session *session) {
    struct transport transport = h2_session_of(session)->transport;
    return (struct session_ends){transport_remote(transport), transport_local(transport),
                                 transport};
}

static struct workload *workload_of(struct session *session) {
    return h2_session_of(session)->workload;
}

static void send_preface(struct h2_session *h2) {
    char room[32];
    struct builder out = BUILDER_ON(room);
    put_h2_setting(&out, H2_MAX_CONCURRENT_STREAMS, H2_STREAMS_MAX);
    put_h2_setting(&out, H2_INITIAL_WINDOW_SIZE, H2_STREAM_WINDOW);
    put_h2_setting(&out, H2_MAX_HEADER_LIST_SIZE, HEAD_MAX);
    put_h2_setting(&out, H2_NO_RFC7540_PRIORITIES, 1);
    h2_must(h2,
            h2_write_frame(h2->transport, (struct h2_frame){.type = H2_SETTINGS}, built(&out)) &&
                h2_write_number(h2->transport, H2_WINDOW_UPDATE, 0,
                                H2_CONNECTION_WINDOW - H2_WINDOW_INITIAL));
}

struct task *h2_accept(struct h2_server *server, struct transport transport) {
    static const struct session_ops ops = {.wants_field_tables = true,
                                           .ends = ends,
                                           .workload = workload_of,
                                           .reply_quickly = h2_reply_quickly,
                                           .end_quick = h2_end_quick,
                                           .open = h2_open};
    uint64_t tables_before = server->hpack.used_bytes;
    struct h2_session *h2 = pool_take(&server->sessions);
    ASSERT(h2 != NULL); /* there is one for every connection */
    *h2 = (struct h2_session){.session.ops = &ops,
                              .workload = pool_take(&server->workloads),
                              .server = server,
                              .transport = transport,
                              .decoder = hpack_decoder_create(&server->hpack),
                              .block.bytes.holder = transport_charge(transport),
                              .send_window = H2_WINDOW_INITIAL,
                              .initial_window = H2_WINDOW_INITIAL,
                              .receive_window = H2_CONNECTION_WINDOW};
    timed_task_init(&h2->timed, server->transports->loop, run);
    list_init(&h2->streams);
    list_init(&h2->ready);
    list_append(&server->all, &h2->link);
    h2->active_at = h2->phase_since = h2_now(h2);
    h2_stats(h2)->h2_connections++;
    if (h2->workload != NULL)
        workload_init(h2->workload, &server->workloads, &transport_client(transport)->work);
    send_preface(h2);
    h2_charge_for_table(h2, tables_before);
    if (h2->decoder == NULL || h2->workload == NULL)
        h2_fail(h2, H2_INTERNAL_ERROR);
    h2_wake(h2);
    return &h2->timed.task;
}
