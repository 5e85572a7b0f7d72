/* Sending a stored response, which may still be filling. */
#include "cache/rules/validation.h"
#include "dataplane/proxy/filler.h"
#include "dataplane/proxy/response.h"
#include "dataplane/proxy/steps.h"

/* Turns the head in `out` into a 304 if the client's conditions call for one. */
static bool make_not_modified(struct request *request, struct builder *out) {
    const struct fields *asked = &request->asked.head.fields;
    if (!(asked->present & CACHE_CONDITIONS))
        return false;
    struct fields stored;
    fields_of_head(&stored, built(out));
    if (!is_not_modified(asked, &stored, request->reader.object->status,
                         request->proxy->loop->wall))
        return false;
    *out = (struct builder){.data = out->data + out->len, .capacity = out->capacity - out->len};
    put(out, TEXT("HTTP/1.1 304 Not Modified\r\n"));
    put_not_modified_fields(out, &stored);
    request->proxy->stats->cache_not_modified++;
    return true;
}

enum step begin_delivery(struct request *request, struct builder *out, bool has_length,
                         uint32_t age, const char *details) {
    const struct object *object = request->reader.object;
    bool not_modified = make_not_modified(request, out);
    bool bodiless = not_modified || request->asked.head.method == METHOD_HEAD;
    request->framing = FRAMING_LENGTH;
    if (!has_length && !not_modified) {
        if (load_acquire(&object->record.state) == RECORD_COMPLETE)
            put_length(out, object->available);
        else if (!bodiless)
            request->framing = put_open_framing(out, &request->asked.head);
    }
    put_age(out, age);
    if (!send_head(request, out, details))
        return refuse(request, 503, "workers.buffers is used up");
    return bodiless ? complete(request) : go(request, REQUEST_DELIVER);
}

static enum step wait_for_buffers(struct request *request) {
    return has_waited(request, request->proxy->settings->timeouts.stall)
               ? refuse(request, 503, "workers.buffers is used up")
               : poll_later(request);
}

static enum step continue_without_store(struct request *request) {
    request->from_cache = false;
    if (request->upstream.conn != NULL) {
        reader_close(request->proxy->view, &request->reader);
        return go(request, REQUEST_RELAY);
    }
    request->proxy->stats->fill_resumed++;
    request->purpose = PURPOSE_RESUME;
    return go(request, REQUEST_RESOLVE);
}

enum step on_deliver(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct tcp_conn *conn = request->client->conn;
    struct text bytes;
    enum read_result result;
    while ((result = reader_peek(proxy->view, &request->reader, &bytes)) == READ_BYTES) {
        if (tcp_send_room(conn) == 0)
            return park(request, 0);
        if (!body_send(conn, request->framing, bytes, view_pin_for(proxy->view, bytes.data)))
            return wait_for_buffers(request);
        request->reader.offset += bytes.len;
        request->since = proxy->loop->now;
        proxy->stats->cache_hit_bytes += request->from_cache ? bytes.len : 0;
    }
    switch (result) {
    case READ_END:
        return body_send_end(conn, request->framing) ? complete(request)
                                                     : wait_for_buffers(request);
    case READ_WAIT: /* the filler has its own deadline, and wakes only its starter */
        return request->filler != NULL ? park(request, 0) : poll_later(request);
    case READ_ABANDONED:
        return continue_without_store(request);
    default:
        return refuse(request, 502, "the origin's body is broken");
    }
}

/* Compares the new response with what the client already has. If they are the same, the client ends
 * up with exactly the new response's body, whether or not the origin has validators. */
enum step on_catch_up(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct upstream *upstream = &request->upstream;
    while (request->reader.offset < request->resume_at) {
        struct text fresh, sent;
        enum inflow inflow = body_peek(&upstream->body, upstream->conn, &fresh);
        if (inflow == INFLOW_WAIT && !has_waited(request, proxy->settings->timeouts.response))
            return park(request, proxy->settings->timeouts.response);
        if (inflow != INFLOW_BYTES ||
            reader_peek(proxy->view, &request->reader, &sent) != READ_BYTES)
            return refuse(request, 502, "the origin's body is broken");
        size_t len = min_of(fresh.len, sent.len);
        if (memcmp(fresh.data, sent.data, len) != 0)
            return refuse(request, 502, "the object changed at the origin");
        body_consume(&upstream->body, upstream->conn, len);
        request->reader.offset += len;
        request->since = proxy->loop->now;
        proxy->stats->origin_bytes += len;
    }
    return continue_without_store(request);
}
