#include "dataplane/proxy/transaction/deliver.h"

#include "cache/rules/stored_head.h"
#include "cache/rules/validation.h"
#include "dataplane/proxy/transaction/forward.h"
#include "dataplane/proxy/transaction/from_disk.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/parts.h"
#include "dataplane/proxy/transaction/pins.h"
#include "dataplane/proxy/transaction/prefetch.h"
#include "dataplane/proxy/transaction/relay.h"
#include "dataplane/proxy/transaction/respond.h"
#include "dataplane/proxy/transaction/slices.h"

/* Turns the head in `out` into a 304 if the client's conditions call for one. */
static bool make_not_modified(struct transaction *transaction, struct builder *out) {
    const struct fields *asked = &transaction->request->fields;
    const struct object *object = transaction->reader.object;
    uint8_t *result = &transaction->log.result;
    if (!(asked->present & CACHE_CONDITIONS) || object == NULL)
        return false;
    struct fields stored;
    fields_of_head(&stored, built(out));
    if (!is_not_modified(asked, &stored, object->status, transaction->proxy->loop->wall))
        return false;
    *out = builder_after(out);
    put_not_modified_head(out, &stored);
    transaction->proxy->stats->cache_not_modified++;
    if (*result == RESULT_HIT || *result == RESULT_DISK_HIT)
        *result = not_modified_result(asked);
    return true;
}

enum step begin_delivery(struct transaction *transaction, struct builder *out, bool has_length,
                         uint32_t age, const char *details) {
    const struct object *object = transaction->reader.object;
    pins_follow(transaction);
    if (transaction->stream == NULL)
        return begin_prefetch_reading(transaction);
    if (!has_length && load_acquire(&object->record.state) == RECORD_COMPLETE) {
        put_length(out, object->available);
        has_length = true;
    }
    bool is_bodiless = !plan_body(transaction, built(out));
    enum body_kind body = BODY_SIZED;
    if (transaction->parts.ranged)
        put_ranged_head(out, transaction);
    else if (!make_not_modified(transaction, out) && !has_length && !is_bodiless)
        body = BODY_STREAMED;
    put_age(out, age);
    if (!send_head(transaction, out, body, details))
        return refuse(transaction, 503, OUT_OF_BUFFERS);
    return is_bodiless ? complete(transaction) : go(transaction, TRANSACTION_DELIVER);
}

enum step deliver_stored(struct transaction *transaction, enum cache_result result,
                         const char *details) {
    struct proxy *proxy = transaction->proxy;
    const struct object *object = transaction->reader.object;
    struct builder out = BUILDER_ON(proxy->head_room);
    transaction->response.is_from_cache = result != RESULT_MISS;
    transaction->log.result = result;
    put(&out, object_head(object));
    return begin_delivery(transaction, &out, object->head_has_length,
                          age_at(&object->freshness, proxy->loop->wall), details);
}

enum step deliver_stale(struct transaction *transaction, const char *details) {
    transaction->proxy->stats->cache_stale += transaction->stream != NULL;
    return deliver_stored(
        transaction, transaction->response.forwarded != NULL ? RESULT_FAILED_OLD : RESULT_STALE_HIT,
        details);
}

enum step deliver_brought(struct transaction *transaction) {
    return deliver_stored(transaction, RESULT_MISS, "stored; detail=overlay");
}

static enum step await_buffers(struct transaction *transaction) {
    return has_waited(transaction, transaction->request->settings->timeouts.stall)
               ? refuse(transaction, 503, OUT_OF_BUFFERS)
               : look_later(transaction);
}

/* A fetch has a deadline of its own, but the control plane may have died. */
static enum step await_fill(struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    tick_t limit = transaction->request->settings->timeouts.response;
    if (is_filling_for_it(transaction) && !object->sparse)
        return park_until(transaction, 0);
    if (!is_filled_by_control_plane(&transaction->proxy->store->arena, &object->record))
        return await_body(transaction, 0);
    return has_waited(transaction, limit)
               ? refuse(transaction, 502, "the control plane has not finished the body")
               : await_body(transaction, transaction->since + limit);
}

static enum step on_abandoned(struct transaction *transaction) {
    transaction->response.is_from_cache = false;
    if (is_passing_to_it(transaction))
        return relay_the_rest(transaction);
    transaction->proxy->stats->fill_resumed++;
    return start_fetch(transaction, (struct fetch_spec){.purpose = PURPOSE_RESUME});
}

static enum step on_absent(struct transaction *transaction) {
    uint64_t offset = transaction->reader.offset;
    enum step step;
    return promote_slice(transaction, &step) ? step : fetch_slices(transaction, offset);
}

static enum step on_no_bytes(struct transaction *transaction, enum read_result result) {
    if ((result == READ_WAIT || result == READ_ABSENT) && is_passing_to_it(transaction) &&
        fetch_position(transaction->fetch) <= transaction->reader.offset)
        return go(transaction, TRANSACTION_RELAY_PART);
    switch (result) {
    case READ_END:
        return stream_send_end(transaction->stream->bodies) ? complete(transaction)
                                                            : await_buffers(transaction);
    case READ_WAIT:
        return await_fill(transaction);
    case READ_ABANDONED:
        return on_abandoned(transaction);
    case READ_ABSENT:
        return on_absent(transaction);
    default:
        return refuse_broken_body(transaction);
    }
}

enum step on_deliver(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct reader *reader = &transaction->reader;
    struct stream *client = transaction->stream->bodies;
    if (unlikely(transaction->has_unpinned) && !stream_has_room(client))
        return park_until(transaction, 0);
    transaction->has_unpinned = false;
    for (;;) {
        enum next_part next =
            reader->offset == transaction->parts.stop_at ? next_part(transaction) : PART_BEGUN;
        if (next != PART_BEGUN)
            return next == PART_NONE_LEFT ? complete(transaction) : await_buffers(transaction);
        struct text bytes;
        uint64_t was_in = reader->staying;
        enum read_result result =
            reader->object != NULL ? reader_peek(proxy->store, reader, &bytes) : READ_ABSENT;
        if (reader->staying != was_in)
            read_ahead_from_disk(transaction);
        if (result != READ_BYTES)
            return on_no_bytes(transaction, result);
        if (!stream_has_room(client))
            return park_until(transaction, 0);
        bytes = text_first(bytes, transaction->parts.stop_at - reader->offset);
        if (!stream_send(client, bytes, store_pin_for(proxy->store, bytes.data)))
            return await_buffers(transaction);
        reader->offset += bytes.len;
        transaction->response.body_bytes += bytes.len;
        note_progress(transaction);
        proxy->stats->cache_hit_bytes += transaction->response.is_from_cache ? bytes.len : 0;
    }
}
