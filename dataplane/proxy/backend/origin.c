#include "dataplane/proxy/backend/origin.h"

/* An intercepted request has an address already, and needs DNS only to be stored. */
#define VERIFY_WAIT (500 * MILLISECOND)

bool may_contact(const struct request *request, const struct address *address) {
    return prefix_list_contains(&request->settings->access.origins, address) ||
           (address_is_public(address) &&
            !transports_have_address(request->proxy->transports, address));
}

const struct balancing *balancing_for(const struct request *request) {
    return request->site != NULL ? &request->site->balancing
                                 : &request->settings->origins.balancing;
}

static uint64_t key_of_name(const struct request *request, const struct authority *authority) {
    char room[HOST_MAX];
    struct builder host = BUILDER_ON(room);
    put_lower(&host, authority->host);
    return mix(&request->proxy->store->arena.header->seed, mix_text(&fixed_seed, built(&host)),
               authority->port ^ request->namespace_id);
}

static bool is_of_site(struct origin_search search) {
    return search.request->site != NULL && !search.origin->is_stranger;
}

struct retry_budget *origin_budget(struct origin_search search) {
    struct backends *backends = search.probes->backends;
    return search.request->site != NULL ? &backends->site_budgets[search.request->site->slot]
                                        : RING_AT(backends->name_budgets, search.origin->key >> 1);
}

/* Sites that name the same origin each have their own count of it. */
struct origin_limit origin_limit(struct origin_search search) {
    const struct site *site = search.request->site;
    const struct authority *authority = &search.origin->authority;
    struct origin_limit limit = {
        .most = {[PERMIT_FETCH] = search.request->settings->limits.origin_fetches,
                 [PERMIT_CONNECTION] = search.request->settings->limits.origin_connections}};
    if (site != NULL && site->limits.origin_fetches != 0)
        limit.most[PERMIT_FETCH] = site->limits.origin_fetches;
    if (site != NULL && site->limits.origin_connections != 0)
        limit.most[PERMIT_CONNECTION] = site->limits.origin_connections;
    if (unlikely(is_limited(&limit)))
        limit.key = key_of_name(search.request, authority);
    return limit;
}

static struct balancer balancer_for(struct origin_search search) {
    const struct request *request = search.request;
    struct backends *backends = search.probes->backends;
    struct balancer balancer = {backends->proxy, &backends->loads, balancing_for(request), 0};
    if (balancer.balancing->method != BALANCE_HASH)
        balancer.salt = random_next(&backends->random);
    else
        balancer.salt = request->has_key ? request->key.halves[0]
                                         : mix_text(&fixed_seed, request->http.url.path);
    return balancer;
}

static const struct site_origin *site_origin(struct origin_search search, uint32_t number) {
    return (const struct site_origin *)relative_items(&search.request->site->origins) + number;
}

static struct pick pick_origin(struct origin_search search) {
    struct balancer balancer = balancer_for(search);
    struct pick pick = no_pick();
    for (uint32_t i = 0; is_of_site(search) && i < search.request->site->origins.count; i++) {
        const struct site_origin *each = site_origin(search, i);
        if (!(search.origin->tried >> i & 1))
            balance_consider(
                &balancer, &pick, i,
                (struct candidate_server){each->id, (uint32_t)each->weight, each->backup});
    }
    return pick;
}

static void take_origin(struct origin_search search, uint32_t number) {
    struct origin *origin = search.origin;
    origin_cancel(origin);
    struct url url = origin_url(site_origin(search, number));
    *origin = (struct origin){.authority = url.authority,
                              .is_secure = url.scheme == SCHEME_HTTPS,
                              .key = site_origin(search, number)->id,
                              .tried = origin->tried | UINT64_C(1) << number,
                              .moves = origin->moves};
}

static void choose_origin(struct origin_search search) {
    uint32_t count = search.request->site->origins.count;
    uint32_t chosen = count > 1 ? pick_origin(search).number : 0;
    take_origin(search, chosen);
    for (uint32_t i = 0; i < count; i++) {
        const struct site_origin *other = site_origin(search, i);
        if (i == chosen || !is_sick(health_find(&search.request->proxy->store->arena, other->id)))
            continue;
        struct trial trial = trial_of(other);
        probes_try(search.probes, &trial, search.request);
    }
}

/* Among those from `from` on. Of the addresses that are well, the first one's family is kept to,
 * as DNS has put them in the order of RFC 8305. */
static struct pick pick_address(struct origin_search search, uint32_t from) {
    const struct address_list *addresses = &search.origin->name.addresses;
    struct balancer balancer = balancer_for(search);
    struct pick picks[2] = {no_pick(), no_pick()};
    for (uint32_t i = from; i < addresses->count; i++) {
        bool is_other =
            address_is_ipv4(&addresses->each[i]) != address_is_ipv4(&addresses->each[from]);
        balance_consider(&balancer, &picks[is_other], i,
                         (struct candidate_server){
                             address_key(search.origin->key, &addresses->each[i]), 1, false});
    }
    return picks[picks[1].rank < picks[0].rank];
}

static void take_address(struct origin *origin, uint32_t at, uint32_t number) {
    struct address *each = origin->name.addresses.each, chosen = each[number];
    memmove(each + at + 1, each + at, (number - at) * sizeof *each);
    each[at] = chosen;
    origin->at = (uint8_t)at;
}

static void choose_address(struct origin_search search) {
    struct origin *origin = search.origin;
    const struct address_list *addresses = &origin->name.addresses;
    if (!is_of_site(search))
        origin->key = key_of_name(search.request, &origin->authority);
    take_address(origin, 0, pick_address(search, 0).number);
    for (uint32_t i = 1; i < addresses->count && !origin->is_stranger; i++)
        probes_try(search.probes,
                   &(struct trial){address_key(origin->key, &addresses->each[i]), origin->key,
                                   origin->authority, origin->is_secure, &addresses->each[i]},
                   search.request);
}

struct server origin_server(struct origin_search search) {
    const struct origin *origin = search.origin;
    const struct address_list *addresses = &origin->name.addresses;
    uint64_t origin_key = is_of_site(search) ? origin->key : 0;
    if (!origin->is_known || addresses->count == 1)
        return (struct server){.key = origin_key, .origin_key = origin_key};
    struct server server = {.key = address_key(origin->key, &addresses->each[origin->at]),
                            .origin_key = origin_key,
                            .is_last_resort = true};
    for (uint32_t i = 0; i < addresses->count; i++)
        server.is_last_resort &=
            i == origin->at || is_sick(health_find(&search.request->proxy->store->arena,
                                                   address_key(origin->key, &addresses->each[i])));
    return server;
}

struct move {
    struct pick pick;
    bool is_to_origin;
};

/* The last try goes to another origin if it can, as a name's addresses often fail together. */
static struct move next_move(struct origin_search search) {
    const struct origin *origin = search.origin;
    uint64_t left = excess(balancing_for(search.request)->retries, origin->moves);
    if (left == 0 || !origin_has_others(origin, search.request))
        return (struct move){no_pick(), false};
    struct pick address = origin->is_known ? pick_address(search, origin->at + 1U) : no_pick(),
                other = pick_origin(search);
    bool is_to_origin =
        other.rank < RANK_SICK ? address.rank >= RANK_SICK || left == 1 : other.rank < address.rank;
    return (struct move){is_to_origin ? other : address, is_to_origin};
}

enum server_rank origin_next_rank(struct origin_search search) {
    return next_move(search).pick.rank;
}

void origin_move_on(struct origin_search search) {
    struct origin *origin = search.origin;
    struct move move = next_move(search);
    origin->moves++;
    if (move.is_to_origin)
        take_origin(search, move.pick.number);
    else if (move.pick.rank != RANK_NONE)
        take_address(origin, origin->at + 1U, move.pick.number);
}

void origin_carry_over(struct origin_search search, const struct origin *previous,
                       bool has_failed) {
    struct origin *origin = search.origin;
    if (!previous->is_known || previous->is_stranger)
        return;
    *origin = *previous;
    origin->moves = 0;
    struct server server = origin_server(search);
    if (origin_has_others(origin, search.request) &&
        (has_failed || server_is_sick(search.request->proxy, &server)))
        *origin = (struct origin){0};
    for (uint32_t i = 0;
         origin->is_known && is_of_site(search) && i < search.request->site->origins.count; i++)
        if (site_origin(search, i)->id == origin->key)
            origin->tried = UINT64_C(1) << i;
    if (origin->is_known)
        take_address(origin, 0, origin->at);
}

void origin_redirect(struct origin *origin, const struct url *stranger) {
    origin_cancel(origin);
    *origin = (struct origin){0};
    if (stranger != NULL)
        *origin = (struct origin){.authority = stranger->authority,
                                  .is_secure = stranger->scheme == SCHEME_HTTPS,
                                  .is_stranger = true};
}

static struct refusal screen_addresses(struct origin_search search) {
    struct address_list *addresses = &search.origin->name.addresses;
    if (addresses->count == 0 && search.origin->name.is_refused)
        return (struct refusal){503, "too many names are being looked up"};
    if (addresses->count == 0)
        return (struct refusal){502, "the origin's name could not be resolved"};
    uint32_t kept = 0;
    for (uint32_t i = 0; i < addresses->count; i++)
        if (is_of_site(search) || may_contact(search.request, &addresses->each[i]))
            addresses->each[kept++] = addresses->each[i];
    if (kept == 0)
        return (struct refusal){403, FORBIDDEN_ORIGIN};
    addresses->count = kept;
    search.origin->is_known = true;
    if (kept > 1)
        choose_address(search);
    return (struct refusal){0};
}

static bool is_among(const struct address_list *addresses, const struct address *address) {
    for (uint32_t i = 0; i < addresses->count; i++)
        if (address_equal(&addresses->each[i], address))
            return true;
    return false;
}

static void take_destination(struct origin *origin, const struct endpoint *destination) {
    origin->is_unverified = !is_among(&origin->name.addresses, &destination->address) ||
                            origin->authority.port != destination->port;
    origin->name.addresses = (struct address_list){1, {destination->address}};
    origin->authority.port = destination->port;
    origin_cancel(origin);
}

static tick_t dns_patience(struct origin_search search) {
    const struct request *request = search.request;
    tick_t limit = request->settings->timeouts.dns;
    if (request->listener->mode == MODE_INTERCEPT)
        return request->bypasses_store ? 0 : min_of(limit, VERIFY_WAIT);
    return origin_next_rank(search) < RANK_SICK ? min_of(limit, balancing_for(request)->failover)
                                                : limit;
}

struct origin_result origin_find(struct origin_search search, struct task *task, tick_t began) {
    struct origin *origin = search.origin;
    const struct request *request = search.request;
    struct backends *backends = search.probes->backends;
    bool is_intercepted = request->listener->mode == MODE_INTERCEPT;
    if (origin->is_known)
        return (struct origin_result){0};
    if (origin->authority.host.len == 0 && is_of_site(search))
        choose_origin(search);
    else if (origin->authority.host.len == 0)
        origin->authority = request->http.url.authority;

    if (!resolver_find(&backends->resolver, &origin->name, authority_bare_host(&origin->authority),
                       request->charge.payer.on[CLIENT_SIDE], task)) {
        tick_t deadline = began + dns_patience(search);
        if (backends->proxy->loop->now < deadline)
            return (struct origin_result){.wake_at = deadline};
        if (!is_intercepted)
            return (struct origin_result){
                .failure = {504, "DNS gave no answer within timeouts.dns"}};
    }
    if (is_intercepted)
        take_destination(origin, &request->destination);
    return (struct origin_result){.failure = screen_addresses(search)};
}
