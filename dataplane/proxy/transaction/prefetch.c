#include "dataplane/proxy/transaction/prefetch.h"

#include "dataplane/proxy/transaction/admit.h"
#include "dataplane/proxy/transaction/parts.h"
#include "dataplane/proxy/transaction/respond.h"
#include "dataplane/proxy/transaction/slices.h"

#include <stdio.h>

#define SLICES_LOOKED_AT_ONCE 4096
#define AS_WORDS(id, words, lasting) words,

/* What each is charged before its length is known, so that they do not all start at once. */
#define DEPOSIT_BYTES (256 * KIB)
/* How often one that waits for its body looks whether it has been cancelled. */
#define CANCEL_CHECK (100 * MILLISECOND)

/* Bytes are paid for with time, from when the fill may fetch them. Unused time is kept for a moment
 * only. */
static void pay_up_to(struct transaction *transaction, uint64_t bytes) {
    struct prefetch_state *prefetch = &transaction->prefetch;
    tick_t *paid_until = &transaction->all->prefetch_paid_until;
    uint64_t rate = prefetch->order->bytes_per_second;
    if (rate != 0 && bytes > prefetch->paid_bytes)
        *paid_until =
            max_of(*paid_until, excess(transaction->proxy->loop->now, 100 * MILLISECOND)) +
            (bytes - prefetch->paid_bytes) * SECOND / rate;
    else if (rate != 0)
        *paid_until = excess(*paid_until, (prefetch->paid_bytes - bytes) * SECOND / rate);
    prefetch->paid_bytes = bytes;
}

static void pay_for_reading(struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    uint64_t read = transaction->prefetch.order->fetched_bytes,
             ahead = transaction->request->settings->cache.read_ahead;
    bool is_known = object->sparse || load_acquire(&object->record.state) == RECORD_COMPLETE;
    uint64_t length = is_known               ? object->available
                      : object->body_id == 0 ? object->record.length
                                             : UINT64_MAX;
    pay_up_to(transaction, read + min_of(length - transaction->reader.offset, ahead));
}

static void describe_request(struct http_request *http, struct fields *fields, struct text url) {
    fields_of_lines(fields, TEXT("User-Agent: umbel-prefetch\r\nAccept: */*\r\n"));
    *http = (struct http_request){.method = METHOD_GET,
                                  .version = HTTP_1_1,
                                  .is_absolute = true,
                                  .method_name = TEXT("GET"),
                                  .fields = fields};
    if (!is_sound_target(url) || url_parse_either(url, &http->url) != URL_OK)
        http->refusal = (struct refusal){400, "the URL is malformed, or too long"};
    if (http->refusal.status != 0)
        http->url = (struct url){.authority.host = TEXT(""), .path = TEXT("")};
}

static void begin(struct transaction *transaction) {
    struct request *request = transaction->request;
    struct refusal refusal = request->http.refusal;
    if (refusal.status == 0)
        request_enter(request, site_for(request->settings, request->listener,
                                        request->http.url.authority.host));
    if (refusal.status == 0 && request->listener->mode == MODE_SITES && request->site == NULL)
        refusal = (struct refusal){421, NO_SUCH_SITE};
    if (refusal.status == 0 && request->listener->mode != MODE_SITES &&
        request->http.url.scheme == SCHEME_HTTPS)
        refusal = (struct refusal){501, "only a site has https:// URLs"};
    if (refusal.status == 0)
        refusal = check_ruled_request(request);
    if (refusal.status != 0)
        refuse(transaction, refusal.status, refusal.why);
    else if (request->ruling->action != ACTION_CACHE ||
             request->settings->community.role == ROLE_PARENT)
        refuse(transaction, 403, "a rule, or the role of parent, keeps it out of the store");
    else
        task_wake(transaction->proxy->loop, &transaction->timed.task);
}

/* False if it has to wait. */
static bool start(struct transactions *all, struct prefetch_order *order) {
    struct proxy *proxy = all->proxy;
    struct http_request http;
    struct fields fields;
    if (all->prefetch_paid_until > proxy->loop->now)
        return false;
    describe_request(&http, &fields, (struct text){order->url, order->url_len});
    static const struct listener forward = {.mode = MODE_FORWARD};
    const struct listener *listener = listener_on(proxy->settings, order->port);
    if (order->port != 0 && listener == NULL)
        http.refusal =
            (struct refusal){400, "its listener has been taken out of the configuration"};
    struct transaction *transaction =
        transaction_create(all, &http, listener != NULL ? listener : &forward, NULL);
    if (transaction == NULL)
        return false;
    order->incarnation = proxy->store->arena.header->incarnation;
    store_release(&order->state, PREFETCH_RUNNING);
    proxy->stats->prefetches++;
    transaction->prefetch.order = order;
    pay_up_to(transaction, DEPOSIT_BYTES);
    begin(transaction);
    return true;
}

void prefetches_follow(struct transactions *all) {
    struct prefetch_orders *orders = &all->proxy->store->arena.shared->prefetch_orders;
    uint32_t asked = load_acquire(&orders->asked);
    bool is_behind = false;
    if (likely(asked == all->prefetches_seen) || all->proxy->store->thread_number != 0)
        return;
    for (struct prefetch_order *order = orders->each; order < orders->each + PREFETCHES_MAX;
         order++) {
        if (load_acquire(&order->state) != PREFETCH_ASKED)
            continue;
        if (load_relaxed(&order->cancelled))
            store_release(&order->state, PREFETCH_DONE);
        else
            is_behind |= !start(all, order);
    }
    all->prefetches_seen = is_behind ? all->prefetches_seen : asked;
}

void prefetch_fail(struct transaction *transaction, const char *why) {
    struct prefetch_order *order = transaction->prefetch.order;
    if (order->fault[0] == '\0')
        snprintf(order->fault, sizeof order->fault, "%s", why);
}

enum step begin_prefetch_reading(struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    struct prefetch_order *order = transaction->prefetch.order;
    enum cache_result result = transaction->log.result;
    if (object == NULL)
        return complete(transaction);
    order->was_stored =
        result == RESULT_HIT || result == RESULT_DISK_HIT || result == RESULT_UNMODIFIED;
    order->key = transaction->request->key;
    store_relaxed(&order->body_id, object->body_id);
    plan_body(transaction, object_head(object));
    return go(transaction, TRANSACTION_PREFETCH);
}

static void fail_with_status(struct transaction *transaction, uint16_t status) {
    char room[32];
    snprintf(room, sizeof room, "the origin answered %u", status);
    prefetch_fail(transaction, room);
}

static enum step succeed(struct transaction *transaction) {
    if (transaction->reader.object->status >= 300)
        fail_with_status(transaction, transaction->reader.object->status);
    transaction->prefetch.has_succeeded = true;
    return complete(transaction);
}

static void skip_slice(struct reader *reader) {
    reader->offset = min_of(round_up(reader->offset + 1, SLICE_BYTES), reader->object->available);
}

/* The lookup has checked only the first few GiB of a sparse object. */
static enum step look_for_gaps(struct transaction *transaction) {
    struct reader *reader = &transaction->reader;
    for (unsigned looks = 0; reader->offset < reader->object->available;
         looks++, skip_slice(reader)) {
        if (looks == SLICES_LOOKED_AT_ONCE)
            return look_later(transaction);
        if (!slice_is_held(transaction->proxy->store, reader->object,
                           reader->offset / SLICE_BYTES)) {
            transaction->prefetch.order->was_stored = false;
            return STEP_AGAIN;
        }
    }
    return succeed(transaction);
}

enum step on_prefetch(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct prefetch_order *order = transaction->prefetch.order;
    struct reader *reader = &transaction->reader;
    const struct object *object = reader->object;
    struct text bytes;
    if (order->was_stored)
        return object->sparse ? look_for_gaps(transaction) : succeed(transaction);
    if (load_relaxed(&order->cancelled))
        return refuse(transaction, 503, "it was cancelled");
    pay_for_reading(transaction);
    /* It may owe for what its fill has run ahead, or that would wait too long for its reader. */
    if (transaction->all->prefetch_paid_until >
        proxy->loop->now + SECOND * transaction->request->settings->cache.read_ahead /
                               max_of(order->bytes_per_second, 1))
        return look_later(transaction);
    switch (reader_peek(proxy->store, reader, &bytes)) {
    case READ_BYTES:
        reader->offset += bytes.len;
        order->fetched_bytes += bytes.len;
        note_progress(transaction);
        return STEP_AGAIN;
    case READ_END:
        return succeed(transaction);
    case READ_WAIT:
        return await_body(transaction, proxy->loop->now + CANCEL_CHECK);
    case READ_ABSENT:
        if (!slice_is_on_disk(&proxy->store->arena, object->body_id, reader->offset / SLICE_BYTES))
            return fetch_slices(transaction, reader->offset);
        skip_slice(reader);
        return STEP_AGAIN;
    default:
        return refuse(transaction, 502, "the body was broken off, or there was no room for it");
    }
}

static void explain_failure(struct transaction *transaction) {
    static const char *const words[VERDICT_COUNT] = {VERDICTS(AS_WORDS)};
    struct fetch_result last =
        transaction->fetch != NULL ? *fetch_result(transaction->fetch) : (struct fetch_result){0};
    char room[160];
    snprintf(room, sizeof room, "it was not stored: %s",
             words[last.verdict != VERDICT_STORED ? last.verdict : VERDICT_FAILED]);
    if (last.status >= 400)
        fail_with_status(transaction, last.status);
    else
        prefetch_fail(transaction, room);
}

void prefetch_end(struct transaction *transaction) {
    struct prefetch_order *order = transaction->prefetch.order;
    pay_up_to(transaction, order->fetched_bytes);
    if (!transaction->prefetch.has_succeeded)
        explain_failure(transaction);
    store_release(&order->state, PREFETCH_DONE);
}
