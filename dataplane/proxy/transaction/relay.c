#include "dataplane/proxy/transaction/relay.h"

#include "cache/rules/stored_head.h"
#include "dataplane/proxy/transaction/respond.h"

enum step begin_relay(struct transaction *transaction) {
    const struct fetch_result *result = fetch_result(transaction->fetch);
    if (transaction->stream == NULL)
        return complete(transaction);
    struct builder head = BUILDER_ON(transaction->proxy->head_room);
    fetch_put_head(transaction->fetch, NULL, &head);
    put_age(&head, result->age);
    /* A cache below us must not be told that a body is whole, when we cannot know that. */
    bool may_vouch =
        result->body == BODY_UNTIL_CLOSE && !fields_have(&transaction->request->fields, FIELD_VIA);
    if (!send_head(transaction, &head, may_vouch ? BODY_STREAMED : result->body, ""))
        return refuse(transaction, 503, OUT_OF_BUFFERS);
    return go(transaction, TRANSACTION_RELAY);
}

enum step relay_the_rest(struct transaction *transaction) {
    if (transaction->parts.ranged)
        return go(transaction, TRANSACTION_RELAY_PART);
    reader_close(transaction->proxy->store, &transaction->reader);
    return go(transaction, TRANSACTION_RELAY);
}

/* Waits for the server, or for another that has been asked for the rest. False if it is in vain. */
static bool await_server(struct transaction *transaction, bool is_broken, tick_t limit,
                         enum step *step) {
    struct rescue rescue = fetch_rescue(transaction->fetch, is_broken);
    if (rescue.has_switched)
        note_progress(transaction);
    if (has_waited(transaction, limit) || (is_broken && !rescue.has_switched && !rescue.is_running))
        return false;
    *step = rescue.has_switched
                ? STEP_AGAIN
                : park_until(transaction, sooner(transaction->since + limit, rescue.wake_at));
    return true;
}

enum step on_relay(struct transaction *transaction) {
    struct fetch *fetch = transaction->fetch;
    uint64_t up = 0, down = 0;
    enum pump uploading = fetch_upload(fetch, &up);
    if (uploading == PUMP_MALFORMED || uploading == PUMP_CUT)
        return refuse(transaction, 400, "the request's body is broken");

    enum pump result = stream_pump(fetch_stream(fetch), transaction->stream->bodies, &down);
    fetch_note_read(fetch, down);
    transaction->response.body_bytes += down;
    if (up + down > 0)
        note_progress(transaction);
    if (result == PUMP_DONE)
        return complete(transaction);
    if (result == PUMP_NEEDS_ROOM)
        return park_until(transaction, 0);
    /* The full time even for a peer, as nobody else could give the rest. */
    tick_t limit = transaction->request->settings->timeouts.response;
    bool is_broken = result == PUMP_MALFORMED || result == PUMP_CUT;
    bool needs_buffers = result == PUMP_NEEDS_BUFFERS || uploading == PUMP_NEEDS_BUFFERS;
    enum step step;
    if (needs_buffers && !is_broken && !has_waited(transaction, limit))
        return look_later(transaction);
    if (result != PUMP_NEEDS_BUFFERS && await_server(transaction, is_broken, limit, &step))
        return step;
    fetch_stop_passing(fetch, true);
    return refuse_broken_body(transaction);
}

static enum step on_part_ended_early(struct transaction *transaction, enum inflow inflow) {
    const struct object *object = transaction->reader.object;
    fetch_stop_passing(transaction->fetch, inflow != INFLOW_END);
    return object != NULL && object->sparse ? go(transaction, TRANSACTION_DELIVER)
                                            : refuse_broken_body(transaction);
}

enum step on_relay_part(struct transaction *transaction) {
    struct fetch *fetch = transaction->fetch;
    struct reader *reader = &transaction->reader;
    struct stream *client = transaction->stream->bodies;
    tick_t limit = fetch_patience(fetch, transaction->proxy->loop->now - transaction->since);
    while (reader->offset < transaction->parts.stop_at) {
        struct text bytes;
        enum inflow inflow = stream_peek(fetch_stream(fetch), &bytes);
        enum step step;
        if (inflow != INFLOW_BYTES && inflow != INFLOW_END &&
            await_server(transaction, inflow != INFLOW_WAIT, limit, &step))
            return step;
        if (inflow != INFLOW_BYTES)
            return on_part_ended_early(transaction, inflow);
        bool is_early = fetch_position(fetch) < reader->offset;
        bytes = text_first(bytes, (is_early ? reader->offset : transaction->parts.stop_at) -
                                      fetch_position(fetch));
        if (!is_early && !stream_has_room(client))
            return park_until(transaction, 0);
        if (!is_early && !stream_send(client, bytes, NULL))
            return has_waited(transaction, transaction->request->settings->timeouts.stall)
                       ? transaction_end(transaction, STREAM_RESET)
                       : look_later(transaction);
        reader->offset += is_early ? 0 : bytes.len;
        transaction->response.body_bytes += is_early ? 0 : bytes.len;
        stream_consume(fetch_stream(fetch), bytes.len);
        fetch_note_read(fetch, bytes.len);
        note_progress(transaction);
    }
    return go(transaction, TRANSACTION_DELIVER);
}

enum step begin_tunnel(struct transaction *transaction) {
    struct builder head = BUILDER_ON(transaction->proxy->head_room);
    fetch_put_head(transaction->fetch, NULL, &head);
    if (!send_head(transaction, &head, BODY_TUNNEL, ""))
        return refuse(transaction, 503, OUT_OF_BUFFERS);
    transaction->proxy->stats->tunnels++;
    return go(transaction, TRANSACTION_TUNNEL);
}

enum step on_tunnel(struct transaction *transaction) {
    struct stats *stats = transaction->proxy->stats;
    struct client_stream *client = transaction->stream;
    struct stream *server = fetch_stream(transaction->fetch);
    tick_t limit = transaction->request->settings->timeouts.tunnel;
    uint64_t before = stats->tunnel_bytes_up + stats->tunnel_bytes_down;
    enum pump up = stream_pump(client->bodies, server, &stats->tunnel_bytes_up);
    enum pump down = stream_pump(server, client->bodies, &stats->tunnel_bytes_down);
    if (stats->tunnel_bytes_up + stats->tunnel_bytes_down != before)
        note_progress(transaction);
    if (down == PUMP_DONE && (up == PUMP_DONE || fetch_has_lost_server(transaction->fetch)))
        return complete(transaction);
    /* A reset is passed on, but only after the bytes that came before it. */
    if ((down == PUMP_CUT && !client->ops->progress(client).has_unsent) ||
        has_waited(transaction, limit))
        return transaction_end(transaction, STREAM_RESET);
    bool gives_no_sign = down == PUMP_CUT || up == PUMP_NEEDS_BUFFERS || down == PUMP_NEEDS_BUFFERS;
    return gives_no_sign ? look_later(transaction) : park(transaction, limit);
}
