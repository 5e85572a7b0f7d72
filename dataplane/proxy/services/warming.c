#include "dataplane/proxy/services/warming.h"

#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/stored/parts.h"

#include <stdio.h>

#define SLICES_LOOKED_AT_ONCE 4096
#define AS_WORDS(id, words, lasting) words,

/* What each is charged before its length is known, so that they do not all start at once. */
#define DEPOSIT_BYTES (256 * KIB)

/* Bytes are paid for with time, from when the fill may fetch them. Unused time is kept for a moment
 * only. */
static void pay_up_to(struct request *request, uint64_t bytes) {
    struct proxy *proxy = request->proxy;
    uint64_t rate = request->warming->bytes_per_second;
    if (rate != 0 && bytes > request->paid_bytes)
        proxy->warming_paid_until =
            max_of(proxy->warming_paid_until, excess(proxy->loop->now, 100 * MILLISECOND)) +
            (bytes - request->paid_bytes) * SECOND / rate;
    else if (rate != 0)
        proxy->warming_paid_until =
            excess(proxy->warming_paid_until, (request->paid_bytes - bytes) * SECOND / rate);
    request->paid_bytes = bytes;
}

static void pay_for_reading(struct request *request) {
    const struct object *object = request->reader.object;
    uint64_t read = request->warming->fetched_bytes,
             ahead = request->proxy->settings->cache.read_ahead;
    bool is_known = object->sparse || load_acquire(&object->record.state) == RECORD_COMPLETE;
    uint64_t length = is_known               ? object->available
                      : object->body_id == 0 ? object->record.length
                                             : UINT64_MAX;
    pay_up_to(request, read + min_of(length - request->reader.offset, ahead));
}

static bool pose_question(struct request *request, const struct warming *warming) {
    struct proxy *proxy = request->proxy;
    struct builder out = BUILDER_ON(proxy->head_room);
    struct text url = {warming->url, warming->url_len};
    put_format(&out,
               "GET %.*s HTTP/1.1\r\nHost: -\r\nUser-Agent: umbel-prefetch\r\nAccept: */*\r\n\r\n",
               TEXT_ARGS(url));
    return head_append(&request->asked, &proxy->head_buffers, built(&out)) &&
           head_parse(&request->asked.head, kept_bytes(&request->asked)) == PARSE_DONE;
}

static enum step begin(struct request *request) {
    const struct settings *settings = request->proxy->settings;
    if (!pose_question(request, request->warming))
        return refuse(request, 400, "the URL is malformed, or too long");
    struct refusal refusal =
        admit_request(settings, &request->listener, &request->asked.head, &request->url);
    if (refusal.status != 0)
        return refuse(request, refusal.status, refusal.why);
    request->ruling = *ruling_for(&settings->rules, &request->url);
    if (request->ruling.action != ACTION_CACHE || settings->community.role == ROLE_PARENT)
        return refuse(request, 403, "a rule, or the role of parent, keeps it out of the store");
    task_wake(request->proxy->loop, request_task(request));
    return go(request, REQUEST_LOOKUP);
}

void warmings_follow(struct proxy *proxy) {
    struct warmings *all = &proxy->view->arena.board->warmings;
    uint32_t asked = load_acquire(&all->asked);
    bool is_behind = false;
    if (likely(asked == proxy->warmings_seen) || proxy->view->lane_number != 0)
        return;
    for (struct warming *warming = all->each; warming < all->each + WARMINGS_MAX; warming++) {
        if (load_acquire(&warming->state) != WARMING_ASKED)
            continue;
        if (load_relaxed(&warming->cancelled)) {
            store_release(&warming->state, WARMING_DONE);
            continue;
        }
        struct client *client =
            proxy->warming_paid_until <= proxy->loop->now ? client_in_background(proxy) : NULL;
        is_behind |= client == NULL;
        if (client == NULL)
            continue;
        warming->incarnation = proxy->view->arena.header->incarnation;
        store_release(&warming->state, WARMING_RUNNING);
        proxy->stats->prefetches++;
        struct request *request = request_create(client);
        request->warming = warming;
        request->listener = warming->listener;
        pay_up_to(request, DEPOSIT_BYTES);
        begin(request);
    }
    proxy->warmings_seen = is_behind ? proxy->warmings_seen : asked;
}

void warming_fail(struct request *request, const char *why) {
    if (request->warming != NULL && request->warming->fault[0] == '\0')
        snprintf(request->warming->fault, sizeof request->warming->fault, "%s", why);
}

enum step begin_warming(struct request *request) {
    const struct object *object = request->reader.object;
    if (object == NULL)
        return complete(request);
    request->warming->was_stored = request->account.result == RESULT_HIT ||
                                   request->account.result == RESULT_DISK_HIT ||
                                   request->account.result == RESULT_UNMODIFIED;
    request->warming->key = request->key;
    store_relaxed(&request->warming->body_id, object->body_id);
    plan_body(request, object_head(object));
    return go(request, REQUEST_WARM);
}

static void fail_with_status(struct request *request, uint16_t status) {
    char room[32];
    snprintf(room, sizeof room, "the origin answered %u", status);
    warming_fail(request, room);
}

static enum step succeed(struct request *request) {
    if (request->reader.object->status >= 300)
        fail_with_status(request, request->reader.object->status);
    request->is_warmed = true;
    return complete(request);
}

static void skip_slice(struct reader *reader) {
    reader->offset = min_of(round_up(reader->offset + 1, SLICE_BYTES), reader->object->available);
}

/* Of a sparse object that seemed a hit, which is known only of its first few GiB. */
static enum step look_for_gaps(struct request *request) {
    struct reader *reader = &request->reader;
    for (unsigned looks = 0; reader->offset < reader->object->available;
         looks++, skip_slice(reader)) {
        if (looks == SLICES_LOOKED_AT_ONCE)
            return poll_later(request);
        if (!slice_is_held(request->proxy->view, reader->object, reader->offset / SLICE_BYTES)) {
            request->warming->was_stored = false;
            return STEP_AGAIN;
        }
    }
    return succeed(request);
}

enum step on_warm(struct request *request) {
    struct proxy *proxy = request->proxy;
    struct reader *reader = &request->reader;
    const struct object *object = reader->object;
    struct text bytes;
    if (request->warming->was_stored)
        return object->sparse ? look_for_gaps(request) : succeed(request);
    if (load_relaxed(&request->warming->cancelled))
        return refuse(request, 503, "it was cancelled");
    pay_for_reading(request);
    /* It may owe for what its fill has run ahead, or that would wait too long for its reader. */
    if (proxy->warming_paid_until >
        proxy->loop->now + SECOND * proxy->settings->cache.read_ahead /
                               max_of(request->warming->bytes_per_second, 1))
        return poll_later(request);
    switch (reader_peek(proxy->view, reader, &bytes)) {
    case READ_BYTES:
        reader->offset += bytes.len;
        request->warming->fetched_bytes += bytes.len;
        request->since = proxy->loop->now;
        return STEP_AGAIN;
    case READ_END:
        return succeed(request);
    case READ_WAIT:
        return poll_later(request);
    case READ_ABSENT:
        if (!slice_is_on_disk(&proxy->view->arena, object->body_id, reader->offset / SLICE_BYTES))
            return fetch_slices(request, reader->offset);
        skip_slice(reader);
        return STEP_AGAIN;
    default:
        return refuse(request, 502, "the body was broken off, or there was no room for it");
    }
}

static void fail_with_verdict(struct request *request, enum verdict verdict) {
    static const char *const words[VERDICT_COUNT] = {VERDICTS(AS_WORDS)};
    char room[160];
    snprintf(room, sizeof room, "it was not stored: %s",
             words[verdict != VERDICT_STORED ? verdict : VERDICT_FAILED]);
    warming_fail(request, room);
}

void warming_end(struct request *request) {
    pay_up_to(request, request->warming->fetched_bytes);
    if (!request->is_warmed && request->answer.head.status >= 400)
        fail_with_status(request, request->answer.head.status);
    else if (!request->is_warmed)
        fail_with_verdict(request, request->verdict);
    store_release(&request->warming->state, WARMING_DONE);
}
