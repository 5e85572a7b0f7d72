#include "dataplane/proxy/stored/deliver.h"

#include "cache/rules/validation.h"
#include "dataplane/proxy/fill/filler.h"
#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/services/warming.h"
#include "dataplane/proxy/stored/from_disk.h"
#include "dataplane/proxy/stored/parts.h"

/* Turns the head in `out` into a 304 if the client's conditions call for one. */
static bool make_not_modified(struct request *request, struct builder *out) {
    const struct fields *asked = &request->asked.head.fields;
    if (!(asked->present & CACHE_CONDITIONS) || request->reader.object == NULL)
        return false;
    struct fields stored;
    fields_of_head(&stored, built(out));
    if (!is_not_modified(asked, &stored, request->reader.object->status,
                         request->proxy->loop->wall))
        return false;
    *out = builder_after(out);
    put(out, TEXT("HTTP/1.1 304 Not Modified\r\n"));
    put_not_modified_fields(out, &stored);
    request->proxy->stats->cache_not_modified++;
    if (request->account.result == RESULT_HIT || request->account.result == RESULT_DISK_HIT)
        request->account.result =
            fields_have(asked, FIELD_IF_NONE_MATCH) ? RESULT_INM_HIT : RESULT_IMS_HIT;
    return true;
}

enum step begin_delivery(struct request *request, struct builder *out, bool has_length,
                         uint32_t age, const char *details) {
    const struct object *object = request->reader.object;
    if (request->warming != NULL)
        return begin_warming(request);
    if (is_background(request))
        return request->filler != NULL && !object->sparse ? go(request, REQUEST_FOLLOW)
                                                          : complete(request);
    if (!has_length && load_acquire(&object->record.state) == RECORD_COMPLETE) {
        put_length(out, object->available);
        has_length = true;
    }
    bool bodiless = !plan_body(request, built(out));
    request->framing = FRAMING_LENGTH;
    if (request->parts.ranged)
        put_ranged_head(out, request);
    else if (!make_not_modified(request, out) && !has_length && !bodiless)
        request->framing = put_open_framing(out, &request->asked.head);
    put_age(out, age);
    if (!send_head(request, out, details))
        return refuse(request, 503, OUT_OF_BUFFERS);
    return bodiless ? complete(request) : go(request, REQUEST_DELIVER);
}

enum step deliver_stored(struct request *request, enum cache_result result, const char *details) {
    struct proxy *proxy = request->proxy;
    const struct object *object = request->reader.object;
    request->from_cache = result != RESULT_MISS;
    request->account.result = result;
    struct builder out = BUILDER_ON(proxy->head_room);
    put(&out, object_head(object));
    return begin_delivery(request, &out, object->head_has_length,
                          age_at(&object->freshness, proxy->loop->wall), details);
}

static enum step wait_for_buffers(struct request *request) {
    return has_waited(request, request->proxy->settings->timeouts.stall)
               ? refuse(request, 503, OUT_OF_BUFFERS)
               : poll_later(request);
}

static enum step continue_without_store(struct request *request) {
    request->from_cache = false;
    if (request->upstream.conn == NULL) {
        request->proxy->stats->fill_resumed++;
        request->purpose = PURPOSE_RESUME;
        request->retried = false;
        request->asks_range = false;
        return go(request, REQUEST_ROUTE);
    }
    if (request->parts.ranged)
        return go(request, REQUEST_RELAY_PART);
    reader_close(request->proxy->view, &request->reader);
    return go(request, REQUEST_RELAY);
}

static enum step await_bytes(struct request *request, enum read_result result) {
    struct upstream *upstream = &request->upstream;
    enum step step;
    switch (result) {
    case READ_END:
        return body_send_end(request->client->conn, request->framing) ? complete(request)
                                                                      : wait_for_buffers(request);
    case READ_WAIT: /* a filler has its own deadline, and wakes only its starter */
        if (is_filled_by_control_plane(&request->proxy->view->arena,
                                       &request->reader.object->record) &&
            has_waited(request, request->proxy->settings->timeouts.response))
            return refuse(request, 502, "the control plane has not finished the body");
        return request->filler != NULL && !request->reader.object->sparse ? park(request, 0)
                                                                          : poll_later(request);
    case READ_ABANDONED:
        return continue_without_store(request);
    case READ_ABSENT:
        if (upstream->conn != NULL && upstream->position <= request->reader.offset)
            return go(request, REQUEST_RELAY_PART);
        return recall_slice(request, &step) ? step : fetch_slices(request, request->reader.offset);
    default:
        return refuse(request, 502, BROKEN_BODY);
    }
}

enum step on_deliver(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct reader *reader = &request->reader;
    struct tcp_conn *conn = request->client->conn;
    for (;;) {
        enum next_part next =
            reader->offset == request->parts.stop_at ? next_part(request) : PART_BEGUN;
        if (next != PART_BEGUN)
            return next == PART_NONE_LEFT ? complete(request) : wait_for_buffers(request);
        struct text bytes;
        uint64_t was_in = reader->staying;
        enum read_result result =
            reader->object != NULL ? reader_peek(proxy->view, reader, &bytes) : READ_ABSENT;
        if (reader->staying != was_in)
            read_ahead_from_disk(request);
        if (result != READ_BYTES)
            return await_bytes(request, result);
        if (tcp_send_room(conn) == 0)
            return park(request, 0);
        bytes = text_first(bytes, request->parts.stop_at - reader->offset);
        if (!body_send(conn, request->framing, bytes, view_pin_for(proxy->view, bytes.data)))
            return wait_for_buffers(request);
        reader->offset += bytes.len;
        request->since = proxy->loop->now;
        proxy->stats->cache_hit_bytes += request->from_cache ? bytes.len : 0;
    }
}

/* Compares the new response with what the client may already have. If they are the same, the client
 * ends up with exactly the new response's bytes, whether or not the origin has validators. */
enum step on_catch_up(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct upstream *upstream = &request->upstream;
    while (upstream->position < request->reader.object->available) {
        struct reader again = {.object = request->reader.object, .offset = upstream->position};
        struct text fresh, sent;
        enum inflow inflow = body_peek(&upstream->body, upstream->conn, &fresh);
        if (inflow == INFLOW_WAIT && !has_waited(request, patience_of(request)))
            return park(request, patience_of(request));
        if (inflow != INFLOW_BYTES || reader_peek(proxy->view, &again, &sent) != READ_BYTES)
            return refuse(request, 502, BROKEN_BODY);
        size_t len = min_of(fresh.len, sent.len);
        if (memcmp(fresh.data, sent.data, len) != 0)
            return refuse(request, 502, OBJECT_CHANGED);
        upstream_consume(upstream, len, proxy->stats);
        request->since = proxy->loop->now;
    }
    return continue_without_store(request);
}
