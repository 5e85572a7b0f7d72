#include "dataplane/proxy/transaction/quick.h"

#include "cache/rules/validation.h"
#include "cache/store/options.h"
#include "dataplane/proxy/transaction/limiting.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/match.h"
#include "dataplane/proxy/transaction/sampling.h"

static const struct object *find_hit(const struct proxy *proxy, const struct burst_entry *offer,
                                     struct search search) {
    const struct fields *fields = offer->request->fields;
    struct directives wanted = directives_heeded(offer->ruling, fields);
    struct match match = find_match(proxy, search, namespace_of(offer->site), fields, &wanted);
    bool is_hit = match.reuse == REUSE_FRESH && match.object->body_id == 0 &&
                  load_acquire(&match.object->record.state) == RECORD_COMPLETE;
    return is_hit ? match.object : NULL;
}

/* Heeds the request's conditions and Range. False if it asks for several parts, or for none. */
static bool select_part(struct proxy *proxy, const struct http_request *http,
                        struct quick_hit *hit) {
    struct builder out = BUILDER_ON(proxy->head_room);
    struct fields stored;
    struct ranges ranges;
    uint64_t length;
    fields_of_head(&stored, hit->head);
    if (is_not_modified(http->fields, &stored, hit->status, proxy->loop->wall)) {
        put_not_modified_head(&out, &stored);
        *hit = (struct quick_hit){built(&out), {0, 0}, 304, not_modified_result(http->fields)};
        return true;
    }
    if (http->method != METHOD_GET ||
        !asks_for_ranges(http->fields, &stored, hit->status, &ranges, &length) ||
        !if_range_holds(http->fields, &stored))
        return true;
    ranges_resolve(&ranges, length);
    if (ranges.count != 1 || length != hit->body.end)
        return false;
    put_partial_head(&out, &stored, ranges.each[0], length);
    *hit = (struct quick_hit){built(&out), ranges.each[0], 206, RESULT_HIT};
    return true;
}

static void edit_reply(struct proxy *proxy, const struct burst_entry *offer,
                       struct quick_reply *reply) {
    struct edits edits = response_edits(offer->site, offer->ruling);
    struct builder out = BUILDER_ON(proxy->edit_room);
    put_edited_head(&out, reply->head, edits);
    reply->head = built(&out);
    reply->field_table = TEXT("");
    if (edits_drop(edits, TEXT("Cache-Status")))
        reply->more_fields = TEXT("");
}

/* Leaves the head in `hit` as it was sent, and returns the bytes that it took. */
static size_t reply_with(struct transactions *all, const struct burst_entry *offer,
                         const struct object *object, struct quick_hit *hit) {
    struct session *session = offer->session;
    struct proxy *proxy = all->proxy;
    bool is_as_stored = hit->status == object->status;
    struct quick_reply reply;
    reply.head = hit->head;
    reply.field_table = is_as_stored && session->ops->wants_field_tables
                            ? object_option(object, OPTION_FIELD_TABLE)
                            : TEXT("");
    reply.age = age_at(&object->freshness, proxy->loop->wall);
    reply.more_fields = all->cache_status_of_hit;
    reply.body_sum = is_as_stored ? object->body_sum : 0;
    reply.piece_count = 0;
    if (unlikely(offer->ruling->edits_response))
        edit_reply(proxy, offer, &reply);
    hit->head = reply.head;
    /* A body of under a page lies after its record, and may spill into one more page. */
    for (uint64_t offset = hit->body.start; offset < hit->body.end; reply.piece_count++) {
        struct text piece =
            text_first(record_piece(&proxy->store->arena, &object->record, (uint32_t)offset),
                       hit->body.end - offset);
        reply.pieces[reply.piece_count].bytes = piece;
        reply.pieces[reply.piece_count].pin = store_pin_for(proxy->store, piece.data);
        offset += piece.len;
    }
    return session->ops->reply_quickly(session, offer->request, &reply);
}

static void count(struct proxy *proxy, const struct burst_entry *offer,
                  const struct quick_hit *hit) {
    const struct session *session = offer->session;
    uint64_t length = hit->body.end - hit->body.start;
    if (offer->site != NULL) {
        struct account *account = account_of(proxy, offer->site);
        account_request(account, hit->status, true, length);
        account_line(account, transport_rtt(session->ops->ends(session).transport)->smoothed, 0,
                     length);
    }
    proxy->stats->cache_hit++;
    proxy->stats->cache_hit_bytes += length;
    proxy->stats->cache_not_modified += hit->result != RESULT_HIT;
    histogram_add(&proxy->stats->hit_delay, 0);
}

/* False if it is one request too many, which its transaction will then find too. */
static bool apply_limits(struct transactions *all, const struct burst_entry *offer) {
    const struct session *session = offer->session;
    struct asker asker = {session->ops->ends(session).transport, offer->site,
                          session->rights.is_peer};
    if (limit_rate(all, asker).status != 0)
        return false;
    shape_response(all, asker, true);
    return true;
}

bool answer_quickly(struct transactions *all, const struct burst_entry *offer,
                    const struct search *search) {
    struct proxy *proxy = all->proxy;
    struct session *session = offer->session;
    const struct http_request *http = offer->request;
    const struct object *object = find_hit(proxy, offer, *search);
    if (object == NULL)
        return false;
    struct quick_hit hit = {object_head(object),
                            {0, http->method == METHOD_HEAD ? 0 : object->record.length},
                            object->status,
                            RESULT_HIT};
    if (unlikely(http->fields->present & (CACHE_CONDITIONS | FIELD_BIT(RANGE))) &&
        !select_part(proxy, http, &hit))
        return false;
    if (unlikely(all->limiting.is_on) && !apply_limits(all, offer))
        return false;
    if (unlikely(is_sample_due(&all->sampling)))
        take_samples(all,
                     &(struct sample){&session->ops->ends(session).client->address, http->fields,
                                      object->namespace_id, &search->key, search->url,
                                      is_confidential(offer->site, http->url.scheme)});
    size_t head_bytes = reply_with(all, offer, object, &hit);
    store_report(proxy->store, EVENT_USED, &object->record);
    if (unlikely(is_logging(proxy)))
        log_quick_hit(all, offer, &hit, head_bytes);
    count(proxy, offer, &hit);
    session->ops->end_quick(session, http);
    return true;
}
