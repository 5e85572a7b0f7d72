#include "dataplane/proxy/transaction/burst.h"

#include "dataplane/proxy/transaction/admit.h"
#include "dataplane/proxy/transaction/news.h"
#include "dataplane/proxy/transaction/quick.h"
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
    bool is_for_news = asks_for_news(&session->rights, http);
    all->proxy->stats->requests += listener->mode != MODE_SNI && !is_for_news;
    if (unlikely(http->refusal.status != 0 || http->url.authority.host.len == 0 || is_for_news ||
                 all->may_lack_purges))
        transaction_begin(all, session, http, NULL);
    else if (listener->mode == MODE_SITES)
        burst->unsited[burst->unsited_count++] = (struct burst_entry){session, http, NULL, NULL};
    else
        gather(all, session, http, site_for(service->settings, listener, http->url.authority.host));
    if (burst->count + burst->unsited_count == BURST)
        burst_answer(all);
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
        if (unlikely(burst->were_misses))
            store_prefetch_window(&searches[i]);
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
        if (i + 1 < count)
            store_prefetch_variants(proxy->store, &searches[i + 1], guesses[i + 1]);
        if (answer_quickly(all, &burst->offers[i], &searches[i]))
            continue;
        rest |= (key_set)1 << i;
        if (hinted >> i & 1 && store_next(proxy->store, &searches[i]) == NULL)
            unproven |= (key_set)1 << i;
    }
    if (rest != 0) {
        check_keys(&proxy->hasher, burst->key_inputs, keys, unproven);
        begin_the_rest(all, keys, rest);
    }
    burst->were_misses = (size_t)__builtin_popcountll(rest) > count / 2;
    burst->count = burst->key_bytes = 0;
}

void burst_answer(struct transactions *all) {
    find_sites(all);
    if (all->burst.count > 0)
        look_up_all(all);
}
