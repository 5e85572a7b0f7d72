/* Field blocks: gathering them, and offering the requests that they begin. A block is decoded even
 * if its stream is refused, to keep the table in step. */
#include "dataplane/http/h2/session.h"
#include "dataplane/transport/secure.h"

_Static_assert(BURST <= 64, "offers_in_use has a bit for each");

#define FRAMES_EARNED_BY_REQUEST 4

/* The service never holds a whole burst of offers, so one is always vacant. */
static struct h2_offer *vacant_offer(struct h2_server *server) {
    return &server->offers[__builtin_ctzll(~server->offers_in_use)];
}

/* A client's streams and requests count as its connections do. One connection's worth is always
 * allowed. */
static bool has_room_for_stream(const struct h2_session *h2) {
    const struct workload *workload = h2->workload;
    if (h2->stream_count >= H2_STREAMS_MAX)
        return DROP(h2_stats(h2), h2_too_many_streams);
    if (workload->users > H2_WORK_MAX || pool_available(&h2->server->streams) == 0 ||
        *workload->of_client >=
            h2->server->service->settings->tcp.connections_per_client + H2_WORK_MAX)
        return DROP(h2_stats(h2), h2_too_much_work);
    struct supply supply = ledger_supply(h2_ledger(h2), RESOURCE_requests);
    if (unlikely(is_short(supply)) &&
        !fairness_admits(h2_ledger(h2), RESOURCE_requests, transport_charge(h2->transport)->payer,
                         supply))
        return DROP(h2_stats(h2), h2_too_much_work);
    return h2_has_listener(h2);
}

static void make_offer(struct h2_session *h2, struct h2_offer *offer, uint32_t id, bool has_ended) {
    struct h2_server *server = h2->server;
    struct http_request *request = &offer->head.request;
    struct h2_stream *stream = offer->stream = h2_stream_create(h2, id);
    stream->priority = h2->early.id == id ? h2->early.priority : offer->head.priority;
    stream->has_received_end = has_ended;
    stream->owed_bytes = request->body.kind == BODY_STREAMED || request->refusal.status != 0
                             ? NO_STATED_LENGTH
                             : request->body.length;
    if (request->refusal.status == 0 && transport_is_secure(h2->transport) &&
        !secure_covers(h2->transport, request->url.authority.host))
        request->refusal = (struct refusal){421, NOT_COVERED};
    request->began = h2->active_at = h2_now(h2);
    h2->last_taken_id = id;
    h2_stats(h2)->h2_requests++;
    nuisances_earn(&h2->nuisances, FRAMES_EARNED_BY_REQUEST);
    server->offers_in_use |= UINT64_C(1) << (offer - server->offers);
    server->service->offer(server->service, &h2->session, request);
}

static void take_request(struct h2_session *h2, struct hpack_reader *reader, uint32_t id,
                         bool ends_stream) {
    struct h2_offer *offer = vacant_offer(h2->server);
    bool is_sound = h2_read_request(&offer->head, reader,
                                    transport_is_secure(h2->transport) ? SCHEME_HTTPS : SCHEME_HTTP,
                                    ends_stream, h2->server->cookie_room);
    h2->last_id = id;
    if (reader->has_failed || (unlikely(offer->head.decoded_bytes > H2_LARGE_HEAD) &&
                               !h2_allows(h2, NUISANCE_large_heads)))
        return;
    if (unlikely(h2->phase >= H2_LEAVING)) { /* the GOAWAY has said that it will not be served */
        h2->last_reset_id = id;
        h2_allows(h2, NUISANCE_provoked_resets);
    } else if (unlikely(!is_sound)) {
        h2_refuse(h2, id, H2_PROTOCOL_ERROR);
    } else if (unlikely(!has_room_for_stream(h2))) {
        h2_refuse(h2, id, H2_REFUSED_STREAM);
    } else {
        make_offer(h2, offer, id, ends_stream);
    }
}

static void take_trailers(struct h2_session *h2, struct hpack_reader *reader, uint32_t id,
                          bool ends_stream) {
    struct h2_stream *stream = h2_stream_find(h2, id);
    size_t decoded_bytes;
    bool is_sound = h2_read_trailers(reader, &decoded_bytes) && ends_stream;
    if (reader->has_failed ||
        (decoded_bytes > H2_LARGE_HEAD && !h2_allows(h2, NUISANCE_large_heads)))
        return;
    if (stream == NULL)
        h2_allows(h2, NUISANCE_empty_frames);
    else if (stream->has_received_end || !is_sound)
        h2_refuse(h2, id, stream->has_received_end ? H2_STREAM_CLOSED : H2_PROTOCOL_ERROR);
    else
        h2_end_input(stream);
}

static enum h2_error take_block(struct h2_session *h2, uint32_t id, struct text block,
                                bool ends_stream) {
    struct hpack_reader reader = {h2->decoder, block, .has_failed = false};
    uint64_t tables_before = h2->server->hpack.used_bytes;
    (likely(id > h2->last_id) ? take_request : take_trailers)(h2, &reader, id, ends_stream);
    if (h2->server->hpack.used_bytes != tables_before)
        h2_charge_for_table(h2, tables_before);
    return reader.has_failed ? H2_COMPRESSION_ERROR : H2_NO_ERROR;
}

static enum h2_error gather(struct h2_session *h2, struct h2_frame *frame) {
    struct head_buffer *bytes = &h2->block.bytes;
    if (bytes->len + frame->len > HEAD_MAX || h2->block.continuations++ > H2_CONTINUATIONS_MAX) {
        h2_stats(h2)->h2_too_many_continuations++;
        return H2_ENHANCE_YOUR_CALM;
    }
    if (!head_buffer_reserve(bytes, h2->server->head_buffers, max_of(frame->len, 1)))
        return H2_INTERNAL_ERROR;
    while (frame->len > 0)
        head_buffer_append(bytes, h2->server->head_buffers, h2_take_run(frame));
    return H2_NO_ERROR;
}

enum h2_error h2_take_headers(struct h2_session *h2, struct h2_frame *frame) {
    uint32_t id = frame->stream_id;
    enum h2_error error = id % 2 == 0 ? H2_PROTOCOL_ERROR : h2_unwrap(frame);
    if (unlikely(error != H2_NO_ERROR))
        return error;
    if (unlikely(id <= h2->last_id) && id > h2->last_reset_id && h2_stream_find(h2, id) == NULL)
        return id == h2->last_id ? H2_STREAM_CLOSED : H2_PROTOCOL_ERROR;
    if (likely(frame->flags & H2_END_HEADERS))
        return take_block(h2, id, h2_take_rest(frame, h2->server->payload_room),
                          frame->flags & H2_END_STREAM);
    h2->block.id = id;
    h2->block.continuations = 0;
    h2->block.ends_stream = frame->flags & H2_END_STREAM;
    return gather(h2, frame);
}

enum h2_error h2_take_continuation(struct h2_session *h2, struct h2_frame *frame) {
    enum h2_error error = frame->stream_id != h2->block.id ? H2_PROTOCOL_ERROR : gather(h2, frame);
    if (error != H2_NO_ERROR || !(frame->flags & H2_END_HEADERS))
        return error;
    h2->block.id = 0;
    error =
        take_block(h2, frame->stream_id, head_buffer_text(&h2->block.bytes), h2->block.ends_stream);
    head_buffer_clear(&h2->block.bytes, h2->server->head_buffers);
    return error;
}
