#include "dataplane/proxy/transaction/burst.h"

#include "cache/rules/validation.h"
#include "cache/store/options.h"
#include "dataplane/proxy/transaction/admit.h"
#include "dataplane/proxy/transaction/limiting.h"
#include "dataplane/proxy/transaction/logging.h"
#include "dataplane/proxy/transaction/match.h"
#include "dataplane/proxy/transaction/sampling.h"
#include "dataplane/proxy/transaction/transaction.h"

_Static_assert(BURST <= HOSTS_AT_ONCE, "sites are found for a whole burst");

/* Whether it is an ordinary client's request that the store might answer. */
static bool is_plain(const struct settings *settings, struct burst_entry *offer) {
    const struct listener *listener = offer->session->rights.listener;
    const struct http_request *http = offer->request;
    if (!is_cacheable(http) || http->fields->present & PEER_FIELDS ||
        check_request(settings, listener, http).status != 0 ||
        (offer->site == NULL && listener->mode == MODE_SITES) ||
        !may_use(offer->session, offer->site))
        return false;
    offer->ruling = ruling_in(settings, offer->site, &http->url);
    return offer->ruling->action == ACTION_CACHE;
}

static void look_up_all(struct transactions *all);

static void gather(struct transactions *all, struct session *session,
                   const struct http_request *http, const struct site *site) {
    struct burst *burst = &all->burst;
    struct burst_entry *offer = &burst->offers[burst->count];
    struct builder input = {.data = burst->key_room + burst->key_bytes, .capacity = 1 + URL_MAX};
    *offer = (struct burst_entry){session, http, site, NULL};
    if (likely(is_plain(all->service.settings, offer)))
        put_key_input(&input, &http->url, offer->ruling, http->fields);
    if (unlikely(input.len == 0 || input.overflowed)) {
        transaction_begin(all, session, http, NULL);
        return;
    }
    if (site != NULL)
        prefetch(account_of(all->proxy, site));
    burst->key_bytes += input.len;
    burst->key_inputs[burst->count] = built(&input);
    burst->sources[burst->count] = source_of(&http->url, offer->ruling);
    burst->count++;
    if (burst->key_bytes + 1 + URL_MAX > sizeof burst->key_room)
        look_up_all(all);
}

static void find_sites(struct transactions *all) {
    struct burst *burst = &all->burst;
    struct text hosts[BURST];
    const struct site *sites[BURST];
    size_t count = burst->unsited_count;
    if (count == 0)
        return;
    for (size_t i = 0; i < count; i++)
        hosts[i] = burst->unsited[i].request->url.authority.host;
    sites_for_hosts(&all->service.settings->sites, hosts, sites, count);
    for (size_t i = 0; i < count; i++)
        gather(all, burst->unsited[i].session, burst->unsited[i].request, sites[i]);
    burst->unsited_count = 0;
}

void burst_offer(struct http_service *service, struct session *session,
                 const struct http_request *http) {
    struct transactions *all = CONTAINER_OF(service, struct transactions, service);
    struct burst *burst = &all->burst;
    const struct listener *listener = session->rights.listener;
    all->proxy->stats->requests += listener->mode != MODE_SNI;
    if (unlikely(http->refusal.status != 0 || http->url.authority.host.len == 0))
        transaction_begin(all, session, http, NULL);
    else if (listener->mode == MODE_SITES)
        burst->unsited[burst->unsited_count++] = (struct burst_entry){session, http, NULL, NULL};
    else
        gather(all, session, http, site_for(service->settings, listener, http->url.authority.host));
    if (burst->count + burst->unsited_count == BURST)
        burst_answer(all);
}

static const struct object *find_plain_hit(const struct proxy *proxy,
                                           const struct burst_entry *offer, struct search search) {
    const struct fields *fields = offer->request->fields;
    if (fields->present & (CACHE_CONDITIONS | FIELD_BIT(RANGE)))
        return NULL;
    struct directives wanted = directives_heeded(offer->ruling, fields);
    struct match match = find_match(proxy, search, namespace_of(offer->site), fields, &wanted);
    bool is_hit = match.reuse == REUSE_FRESH && match.object->body_id == 0 &&
                  load_acquire(&match.object->record.state) == RECORD_COMPLETE;
    return is_hit ? match.object : NULL;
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

static void reply_with(struct transactions *all, const struct burst_entry *offer,
                       const struct object *object) {
    struct session *session = offer->session;
    const struct http_request *http = offer->request;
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
    if (unlikely(offer->ruling->edits_response))
        edit_reply(proxy, offer, &reply);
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
        log_plain_hit(all, session, offer->site, http, object, head_bytes);
    if (offer->site != NULL) {
        struct account *account = account_of(proxy, offer->site);
        account_request(account, object->status, true, length);
        account_line(account, transport_rtt(session->ops->ends(session).transport)->smoothed, 0,
                     length);
    }
    proxy->stats->cache_hit++;
    proxy->stats->cache_hit_bytes += length;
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

/* False if it is not a plain hit. */
static bool answer(struct transactions *all, const struct burst_entry *offer,
                   const struct search *search) {
    struct session *session = offer->session;
    const struct object *object = find_plain_hit(all->proxy, offer, *search);
    if (object == NULL || (unlikely(all->limiting.is_on) && !apply_limits(all, offer)))
        return false;
    if (unlikely(is_sample_due(&all->sampling)))
        take_samples(all, &(struct sample){
                              &session->ops->ends(session).client->address, offer->request->fields,
                              object->namespace_id, &search->key, search->url,
                              is_confidential(offer->site, offer->request->url.scheme)});
    reply_with(all, offer, object);
    session->ops->end_quick(session, offer->request);
    return true;
}

static void begin_the_rest(struct transactions *all, struct key keys[], key_set rest) {
    uint64_t hints[BURST];
    size_t count = 0;
    for (key_set left = rest; left != 0; left &= left - 1) {
        size_t at = (size_t)__builtin_ctzll(left);
        uint64_t namespace_id = namespace_of(all->burst.offers[at].site);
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

static void look_up_all(struct transactions *all) {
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
    for (size_t i = 0; i < count && i < PREFETCH_AHEAD; i++)
        store_prefetch_head(proxy->store, guesses[i]);
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_AHEAD < count)
            store_prefetch_head(proxy->store, guesses[i + PREFETCH_AHEAD]);
        if (answer(all, &burst->offers[i], &searches[i]))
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

void burst_answer(struct transactions *all) {
    find_sites(all);
    if (all->burst.count > 0)
        look_up_all(all);
}
