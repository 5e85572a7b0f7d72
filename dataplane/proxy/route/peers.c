#include "dataplane/proxy/route/peers.h"

#include "cache/purge/shared.h"
#include "dataplane/peers/htcp.h"
#include "dataplane/peers/key_url.h"
#include "dataplane/peers/updates.h"

/* The source of a datagram may be forged, so strangers are seldom answered. */
#define ICP_DENIALS_PER_SECOND 100

struct search_state {
    peer_set by_digest, tried, failed;
    struct icp_query icp;
};

static struct peer_router *own(struct router *router) {
    return CONTAINER_OF(router, struct peer_router, router);
}

static void reconfigure(struct router *router, const struct settings *settings) {
    own(router)->peers.settings = settings;
    peers_reconfigure(&own(router)->peers);
    router->is_active = settings->peers.count > 0;
}

static bool follow(struct router *router) {
    peers_follow_digests(&own(router)->peers);
    return false;
}

static size_t receive(struct router *router, struct packet datagrams[], size_t count) {
    icp_receive(&own(router)->icp, datagrams, htcp_receive(&own(router)->peers, datagrams, count));
    return 0;
}

static void probe(struct router *router, const struct key keys[], uint64_t hints[], size_t count) {
    peers_probe(&own(router)->peers, keys, hints, count);
}

static void identify(struct router *router, const struct address *client,
                     struct access_rights *rights) {
    rights->is_peer |= is_peers_address(own(router)->peers.settings, client);
}

/* A proxy passes on the fields that it does not know, but never those that Connection names. */
static void put_response_fields(struct router *router, const struct fields *request,
                                struct builder *head) {
    if (fields_list(request, FIELD_CONNECTION, TEXT("x-accept-digest-update")))
        put_update(head, &own(router)->peers, request);
}

static void begin(struct router *router, struct route *route) {
    struct peers *peers = &own(router)->peers;
    struct search_state *state = router_state(router, route);
    const struct fetch_spec *spec = route->spec;
    if (peers->count == 0 || !suits_siblings(route))
        return;
    state->by_digest = spec->hint.bits;
    if (!spec->hint.is_known)
        peers_probe(peers, &spec->request->key, &state->by_digest, 1);
    if (spec->purpose == PURPOSE_FETCH && spec->request->namespace_id == 0)
        peers_audit(peers, state->by_digest, &spec->request->http.url);
}

static peer_set parents_for(const struct peers *peers, const struct route *route) {
    return suits_parents(route) || must_use_parent(route) ? peers->parents : 0;
}

static peer_set candidates(struct router *router, struct route *route, peer_set among) {
    struct peers *peers = &own(router)->peers;
    const struct search_state *state = router_state(router, route);
    among &= peers->alive & ~state->tried;
    if (among == 0 || __builtin_popcountll(state->tried) >= CLAIMANTS_TRIED_MAX ||
        !suits_siblings(route))
        return 0;
    PEER_EACH(peer, peers, among)
        if (peer->settings.is_member &&
            !is_in_step(&peers->store->arena, &peers->settings->pool, peer->settings.member))
            among &= ~peer_bit(peer);
    return among & (~peers->parents | parents_for(peers, route));
}

static enum route_step take(struct router *router, struct route *route,
                            const struct cache_peer *peer, enum hop hop) {
    struct search_state *state = router_state(router, route);
    state->tried |= peer_bit(peer);
    route->is_discovered = peer->settings.is_found;
    route->is_in_pool = peer->settings.is_member;
    route->is_delegated = !is_sibling(hop) && route->spec->request->site != NULL;
    return take_hop(route, &peer->settings.address, hop);
}

static enum route_step take_claimant(struct router *router, struct route *route, peer_set claimants,
                                     enum hop as_sibling, enum hop as_parent) {
    struct peers *peers = &own(router)->peers;
    if (claimants == 0)
        return ROUTE_NONE;
    if (claimants & peers->parents && needs_screening(route))
        return ROUTE_SCREEN;
    const struct cache_peer *peer = peers_nearest(peers, claimants, peers->turn++);
    return take(router, route, peer, peer->settings.type == PEER_PARENT ? as_parent : as_sibling);
}

/* The first hit is from the nearest, so the other replies need not be awaited. */
static enum route_step await_icp(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    const struct request *request = route->spec->request;
    tick_t deadline = state->icp.sent_at + request->settings->timeouts.icp;
    bool is_waiting = state->icp.hits == 0 && state->icp.awaited != 0;
    if (is_waiting && request->proxy->loop->now < deadline)
        return wait_until(route, deadline);
    icp_end(&own(router)->icp, &state->icp, is_waiting);
    state->failed |= must_use_parent(route) ? 0 : state->icp.unwilling;
    return ROUTE_NONE;
}

static enum route_step find_holder(struct router *router, struct route *route) {
    const struct peers *peers = &own(router)->peers;
    struct search_state *state = router_state(router, route);
    peer_set by_digest = candidates(router, route, state->by_digest & peers->by_digest),
             by_icp = candidates(router, route, peers->by_icp);
    if (by_digest != 0)
        return take_claimant(router, route, by_digest, HOP_SIBLING_BY_DIGEST, HOP_PARENT_BY_DIGEST);
    if (by_icp == 0 || state->icp.sent_at != 0)
        return take_claimant(router, route, by_icp & state->icp.hits, HOP_SIBLING_BY_ICP,
                             HOP_PARENT_BY_ICP);
    const struct request *request = route->spec->request;
    char room[KEY_PATH_BYTES];
    struct url url = needs_tls_between_nodes(request) ? url_of_key(&request->key, &BUILDER_ON(room))
                                                      : request_url_for_peers(request);
    icp_ask(&own(router)->icp, &state->icp, by_icp, &url, route->task);
    return await_icp(router, route);
}

/* A miss that a deep chain of parents is slow to answer may go to its root as well. */
static bool may_cut_through(const struct route *route, const struct cache_peer *parent) {
    const struct fetch_spec *spec = route->spec;
    return parent->settings.is_found && !route->has_raced && suits_siblings(route) &&
           !spec->is_background && spec->request->site == NULL &&
           !needs_tls_between_nodes(spec->request) &&
           !fields_have(&spec->request->fields, FIELD_VIA); /* or a cache below us has done it */
}

static enum route_step find_parent(struct router *router, struct route *route) {
    struct peers *peers = &own(router)->peers;
    const struct search_state *state = router_state(router, route);
    const struct request *request = route->spec->request;
    peer_set parents = parents_for(peers, route) & ~state->failed;
    if (parents & peers->alive || !must_use_parent(route))
        parents &= peers->alive;
    if (parents == 0)
        return ROUTE_NONE;
    if (needs_screening(route))
        return ROUTE_SCREEN;
    /* By the key, so that a URL keeps to one of several equal parents. */
    const struct cache_peer *parent =
        peers_nearest(peers, parents, request->has_key ? request->key.words[0] : peers->turn++);
    if (may_cut_through(route, parent))
        route->rival = peers->settings->routing.root;
    return take(router, route, parent, HOP_PARENT);
}

/* Whoever gave the last part may have the next too. */
static void restart(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    state->tried = state->failed;
}

static void cancel(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    icp_end(&own(router)->icp, &state->icp, false);
}

/* NULL if it has been taken out of the configuration, or is the root of a chain. */
static struct cache_peer *peer_in_use(struct router *router, const struct route *route) {
    return peers_find(&own(router)->peers, &route->to);
}

static void put_request_fields(struct router *router, struct route *route, struct builder *fields) {
    struct cache_peer *peer = peer_in_use(router, route);
    if (route->is_delegated)
        put_delegation(fields, route, "child");
    if (peer == NULL)
        return;
    peer->tally->requests++;
    put_update_request(fields, peer);
}

static void note_response(struct router *router, struct route *route, const struct fields *response,
                          tick_t round_trip) {
    struct cache_peer *peer = peer_in_use(router, route);
    if (peer == NULL)
        return;
    peer_note_round_trip(peer, round_trip);
    take_update(peer, response);
}

static void report(struct router *router, struct route *route, enum hop_event event) {
    struct search_state *state = router_state(router, route);
    struct cache_peer *peer = peer_in_use(router, route);
    if (peer == NULL)
        return;
    peer->tally->true_hits += event == HOP_GAVE_HIT;
    peer->tally->false_hits += event == HOP_GAVE_FALSE_HIT;
    if (event == HOP_GAVE_FALSE_HIT || event == HOP_DECLINED || event == HOP_FAILED)
        state->failed |= peer_bit(peer);
    if (event == HOP_FAILED || event == HOP_BROKE_OFF)
        peer_note_failure(peer);
    else if (event == HOP_DELIVERED)
        peer_note_answer(peer);
}

static tick_t patience(struct router *router, const struct route *route, tick_t waited) {
    const struct cache_peer *peer = peer_in_use(router, route);
    return peer != NULL && route->is_in_pool ? watch_patience(peer, waited) : UINT64_MAX;
}

struct router *peer_router_init(struct peer_router *router, struct proxy *proxy) {
    static const struct router_ops ops = {
        .state_size = sizeof(struct search_state),
        .reconfigure = reconfigure,
        .follow = follow,
        .receive = receive,
        .probe = probe,
        .identify = identify,
        .put_response_fields = put_response_fields,
        .begin = begin,
        .find_holder = find_holder,
        .find_parent = find_parent,
        .resume = await_icp,
        .restart = restart,
        .cancel = cancel,
        .put_request_fields = put_request_fields,
        .note_response = note_response,
        .report = report,
        .patience = patience,
    };
    peers_init(&router->peers, proxy->transports, proxy->store, &proxy->head_buffers);
    router->icp.peers = &router->peers;
    router->icp.hasher = &proxy->hasher;
    router->icp.denials.per_second = ICP_DENIALS_PER_SECOND;
    router->router.ops = &ops;
    return &router->router;
}
