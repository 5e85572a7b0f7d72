/* The inside of an HTTP/2 session.
 *
 *     server.c   its life: the preface, timeouts, and going away
 *     input.c    the client's frames, but for those of headers.c
 *     headers.c  field blocks, which begin streams
 *     stream.c   a stream's life, and what the service does with it
 *     output.c   which stream sends next, and its frames
 *     charges.c  what its streams and its decoder hold, for the ledger
 *
 * Heads and control frames go straight to the transport. A body waits in its stream, pinned or
 * copied, until the transport could send it at once. So the order can change until then. */
#pragma once

#include "dataplane/http/h2/limits.h"
#include "dataplane/http/h2/server.h"

enum h2_phase {
    H2_AWAITING_PREFACE,
    H2_AWAITING_SETTINGS,
    H2_SERVING,
    H2_WARNED,  /* the first GOAWAY has gone, and streams that were on their way are still taken */
    H2_LEAVING, /* the second has gone */
    H2_LINGERING, /* all has been sent, and a last PING will tell when it has been read */
    H2_OVER,      /* it only waits for the service to let go of its streams */
};

struct h2_session {
    struct session session;
    struct timed_task timed;
    struct h2_server *server;
    struct transport transport;
    nghttp2_hd_inflater *decoder;
    struct workload *workload;
    uint8_t phase;
    bool must_abort, is_outdated;
    bool shrinks_table; /* the client has a small one, and must hear that we use none */

    struct list streams; /* that are not closed */
    struct list ready;   /* those that have bytes, and a window for some */
    uint32_t stream_count;
    uint32_t held_count;    /* of streams that the service has, closed or not */
    uint32_t last_id;       /* the highest that the client has used */
    uint32_t last_taken_id; /* the highest that the service has seen */
    uint32_t last_reset_id; /* the highest that we have reset; frames may still come for it */

    int64_t send_window;
    uint32_t initial_window;
    uint32_t queued_bytes; /* in all streams */
    uint32_t receive_window, unreturned_bytes;

    /* A field block that has not ended. `id` is 0 if there is none. */
    struct {
        struct head_buffer bytes;
        uint32_t id, continuations;
        bool ends_stream;
    } block;

    /* PRIORITY_UPDATE for streams that have not begun. Only the highest's is kept. */
    struct {
        uint32_t id, count;
        struct priority priority;
    } early;

    struct nuisances nuisances;
    tick_t phase_since, active_at, sent_at, heard_at;
    tick_t partial_since;        /* of a frame or a field block; else 0 */
    tick_t stalls_due, retry_at; /* 0 if there is nothing to look at */
    struct link link, in_deferred;

    bool has_charges; /* some stream had, when they were last counted */
    tick_t recount_at;
    uint32_t table_bytes; /* of the decoder */
    struct surcharge *table;
};

struct h2_stream {
    struct client_stream client;
    struct stream bodies;
    struct h2_session *session;
    struct link link, in_ready;
    struct task *owner;
    uint32_t id;
    struct priority priority;
    bool is_held, is_closed;
    bool is_cut; /* it is to be reset after what is queued, and not ended */
    bool wants_room, has_received_end;
    bool has_sent_end; /* and waits a little for the client to stop its upload */

    struct chain outgoing;
    int64_t send_window;
    tick_t sent_at;
    uint32_t head_bytes;
    uint64_t bytes; /* of heads and the body */

    struct chain incoming;
    uint64_t owed_bytes; /* by content-length, or NO_STATED_LENGTH */
    uint32_t receive_window, unreturned_bytes;

    bool is_evicted;
    tick_t read_at;
    struct surcharge *buffered, *pinned;
    struct charge charge;
};

static inline struct h2_session *h2_session_of(const struct session *session) {
    return CONTAINER_OF(session, struct h2_session, session);
}

static inline struct h2_offer *h2_offer_of(const struct http_request *request) {
    return CONTAINER_OF(request, struct h2_offer, head.request);
}

static inline struct stats *h2_stats(const struct h2_session *h2) {
    return h2->server->transports->stats;
}

static inline struct buffers *h2_buffers(const struct h2_session *h2) {
    return h2->server->transports->tcp->buffers;
}

static inline struct ledger *h2_ledger(const struct h2_session *h2) {
    return h2->server->transports->ledger;
}

/* A stream that only waits for its turn is moving for as long as its session is. */
static inline tick_t h2_held_up_since(const struct h2_stream *stream) {
    return stream->send_window <= 0 || stream->outgoing.bytes == 0 ? stream->sent_at
                                                                   : stream->session->sent_at;
}

/* The transport may take seconds to drain what the session has sent. */
static inline tick_t h2_moved_at(const struct h2_stream *stream) {
    bool awaits_transport =
        stream->send_window > 0 && stream->outgoing.bytes > 0 && stream->session->send_window > 0;
    return max_of(h2_held_up_since(stream),
                  awaits_transport ? transport_moved_at(stream->session->transport) : 0);
}

static inline tick_t h2_now(const struct h2_session *h2) {
    return h2->timed.loop->now;
}

static inline void h2_wake(struct h2_session *h2) {
    task_wake(h2->timed.loop, &h2->timed.task);
}

static inline void h2_wake_owner(struct h2_stream *stream) {
    if (stream->owner != NULL)
        task_wake(stream->session->timed.loop, stream->owner);
}

/* server.c. None of these frees the session, or a stream. */
void h2_fail(struct h2_session *h2, enum h2_error error);
bool h2_allows(struct h2_session *h2, enum nuisance nuisance); /* or else it has failed */
void h2_must(struct h2_session *h2, bool was_written);         /* or else it is aborted */
bool h2_has_listener(const struct h2_session *h2);
void h2_note_ping_answer(struct h2_session *h2, struct text payload);

/* input.c */
void h2_read_frames(struct h2_session *h2);
void h2_return_window(struct h2_session *h2, struct h2_stream *stream, uint32_t bytes);
void h2_end_input(struct h2_stream *stream);

/* headers.c. Each returns an error of the whole connection. */
enum h2_error h2_take_headers(struct h2_session *h2, struct h2_frame *frame);
enum h2_error h2_take_continuation(struct h2_session *h2, struct h2_frame *frame);

/* stream.c. A stream is freed once it is closed, and the service does not hold it. */
struct h2_stream *h2_stream_create(struct h2_session *h2, uint32_t id);
struct h2_stream *h2_stream_find(const struct h2_session *h2, uint32_t id);
void h2_stream_close(struct h2_stream *stream);
void h2_reset(struct h2_session *h2, uint32_t id, enum h2_error error); /* and closes it */
void h2_refuse(struct h2_session *h2, uint32_t id,
               enum h2_error error); /* for its client's fault */
void h2_end_quick(struct session *session, const struct http_request *request);
struct client_stream *h2_open(struct session *session, const struct http_request *request,
                              struct task *owner);

/* output.c */
size_t h2_reply_quickly(struct session *session, const struct http_request *request,
                        const struct quick_reply *reply);
bool h2_send_head(struct h2_stream *stream, struct text head, struct text more_lines);
bool h2_queue(struct h2_stream *stream, struct text bytes, pin_t *pin);
bool h2_has_room(const struct h2_stream *stream);
void h2_review(struct h2_stream *stream); /* after its window has changed */
void h2_end_output(struct h2_stream *stream);
void h2_send_bodies(struct h2_session *h2);

/* charges.c */
void h2_charge_to(struct h2_stream *stream, struct tenant *origin);
void h2_discharge(struct h2_stream *stream);
tick_t h2_recount(struct h2_session *h2); /* returns when it is next to look, or 0 */
/* After the decoder has been used, with what all decoders took before. It may fail the session. */
void h2_charge_for_table(struct h2_session *h2, uint64_t used_before);
