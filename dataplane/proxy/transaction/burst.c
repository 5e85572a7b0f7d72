#include "dataplane/proxy/transaction/burst.h"

#include "cache/rules/validation.h"
#include "cache/store/options.h"
#include "dataplane/proxy/transaction/admit.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/match.h"
#include "dataplane/proxy/transaction/sampling.h"
#include "dataplane/proxy/transaction/transaction.h"

/* NULL unless it is an ordinary client's request that the store might answer. */
static const struct ruling *ruling_if_plain(const struct settings *settings,
                                            const struct access_rights *rights,
                                            const struct http_request *http) {
    if (http->refusal.status != 0 || !rights->is_client || !is_cacheable(http) ||
        http->url.authority.host.len == 0 || http->fields->present & PEER_FIELDS ||
        check_request(settings, rights->listener, http).status != 0)
        return NULL;
    const struct ruling *ruling = ruling_for(&settings->rules, &http->url);
    return ruling->action == ACTION_CACHE ? ruling : NULL;
}

void burst_offer(struct http_service *service, struct session *session,
                 const struct http_request *http) {
    struct transactions *all = CONTAINER_OF(service, struct transactions, service);
    struct burst *burst = &all->burst;
    const struct ruling *ruling = ruling_if_plain(service->settings, &session->rights, http);
    all->proxy->stats->requests += session->rights.listener->mode != MODE_SNI;
    if (unlikely(ruling == NULL)) {
        transaction_begin(all, session, http, NULL);
        return;
    }
    struct builder input = {.data = burst->key_room + burst->key_bytes, .capacity = 1 + URL_MAX};
    put_key_input(&input, &http->url, ruling);
    burst->key_bytes += input.len;
    burst->key_inputs[burst->count] = built(&input);
    burst->sources[burst->count] = source_of(&http->url, ruling);
    burst->offers[burst->count].session = session;
    burst->offers[burst->count++].request = http;
    if (burst->count == BURST || burst->key_bytes + 1 + URL_MAX > sizeof burst->key_room)
        burst_answer(all);
}

static const struct object *find_plain_hit(const struct proxy *proxy, uint64_t namespace_id,
                                           const struct fields *fields, struct search search) {
    if (fields->present & (CACHE_CONDITIONS | FIELD_BIT(RANGE)))
        return NULL;
    struct directives wanted = directives_of(fields);
    struct match match =
        find_match(proxy->store, search, namespace_id, fields, &wanted, proxy->loop->wall);
    bool is_plain = match.reuse == REUSE_FRESH && match.object->body_id == 0 &&
                    load_acquire(&match.object->record.state) == RECORD_COMPLETE;
    return is_plain ? match.object : NULL;
}

static void reply_with(struct transactions *all, struct session *session,
                       const struct http_request *http, const struct object *object) {
    struct proxy *proxy = all->proxy;
    uint32_t length = http->method == METHOD_HEAD ? 0 : object->record.length;
    struct quick_reply reply;
    reply.head = object_head(object);
    reply.field_table =
        session->ops->wants_field_tables ? object_option(object, OPTION_FIELD_TABLE) : TEXT("");
    reply.age = age_at(&object->freshness, proxy->loop->wall);
    reply.more_fields = all->cache_status_of_hit;
    reply.body_sum = object->body_sum;
    reply.piece_count = 0;
    /* A body of under a page lies after its record, and may spill into one more page. */
    for (uint32_t offset = 0; offset < length; reply.piece_count++) {
        struct text piece = record_piece(&proxy->store->arena, &object->record, offset);
        reply.pieces[reply.piece_count].bytes = piece;
        reply.pieces[reply.piece_count].pin = store_pin_for(proxy->store, piece.data);
        offset += (uint32_t)piece.len;
    }
    size_t head_bytes = session->ops->reply_quickly(session, http, &reply);
    store_report(proxy->store, EVENT_USED, &object->record);
    if (unlikely(is_logging(proxy)))
        log_plain_hit(proxy, session, http, object, head_bytes);
    proxy->stats->cache_hit++;
    proxy->stats->cache_hit_bytes += length;
    note_delay(&proxy->stats->hit_delay, 0);
}

/* False if it is not a plain hit. */
static bool answer(struct transactions *all, struct session *session,
                   const struct http_request *http, const struct search *search) {
    uint64_t namespace_id = session->rights.listener->namespace_id;
    const struct object *object = find_plain_hit(all->proxy, namespace_id, http->fields, *search);
    if (object == NULL)
        return false;
    if (unlikely(is_sample_due(&all->sampling)))
        take_samples(all, &(struct sample){&session->ops->ends(session).client->address,
                                           http->fields, namespace_id, &search->key, search->url});
    reply_with(all, session, http, object);
    session->ops->end_quick(session, http);
    return true;
}

static void begin_the_rest(struct transactions *all, struct key keys[], key_set rest) {
    uint64_t hints[BURST];
    size_t count = 0;
    for (key_set left = rest; left != 0; left &= left - 1) {
        size_t at = (size_t)__builtin_ctzll(left);
        uint64_t namespace_id = all->burst.offers[at].session->rights.listener->namespace_id;
        /* A miss will want both, and they are seldom in the CPU's cache. */
        prefetch(claim_on(&all->proxy->store->arena, &keys[at], namespace_id).slot);
        store_prefetch_purge_stamp(all->proxy->store, &keys[at]);
        keys[count++] = keys[at];
    }
    routers_probe(all->routers, keys, hints, count);
    for (size_t i = 0; i < count; i++, rest &= rest - 1) {
        size_t at = (size_t)__builtin_ctzll(rest);
        transaction_begin(all, all->burst.offers[at].session, all->burst.offers[at].request,
                          &(struct head_start){keys[i], hints[i]});
    }
}

void burst_answer(struct transactions *all) {
    struct proxy *proxy = all->proxy;
    struct burst *burst = &all->burst;
    struct key keys[BURST];
    struct search searches[BURST];
    const struct record *guesses[BURST];
    size_t count = burst->count;

    key_set hinted = hash_keys(&proxy->hasher, burst->key_inputs, burst->sources, keys, count),
            rest = 0, unproven = 0;
    for (size_t i = 0; i < count; i++) {
        searches[i].probe = index_probe(&proxy->store->arena, &keys[i]);
        searches[i].key = keys[i];
        searches[i].url = text_after(burst->key_inputs[i], 1);
        store_prefetch_slots(&searches[i]);
    }
    for (size_t i = 0; i < count; i++)
        guesses[i] = store_guess(proxy->store, &searches[i]);
    for (size_t i = 0; i < count; i++) /* back to back, so that the page walks overlap */
        prefetch(guesses[i]);
    for (size_t i = 0; i < min_of(count, PREFETCH_AHEAD); i++)
        store_prefetch_head(proxy->store, guesses[i]);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count)
            store_prefetch_head(proxy->store, guesses[i + PREFETCH_AHEAD]);
        if (answer(all, burst->offers[i].session, burst->offers[i].request, &searches[i]))
            continue;
        rest |= (key_set)1 << i;
        if (hinted >> i & 1 && store_next(proxy->store, &searches[i]) == NULL)
            unproven |= (key_set)1 << i;
    }
    if (rest != 0) {
        check_keys(&proxy->hasher, burst->key_inputs, keys, unproven);
        begin_the_rest(all, keys, rest);
    }
    burst->count = burst->key_bytes = 0;
}
