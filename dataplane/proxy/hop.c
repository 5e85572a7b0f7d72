/* The one place where a request's next hop is chosen: a peer whose digest claims the object, one
 * that claims it by ICP, a parent, or the origin. Each is tried if those before are of no use. */
#include "dataplane/proxy/steps.h"

/* What ran through the store can be checked against another source's copy. So that is all that a
 * sibling is asked for, and a body that one has broken off is resumed elsewhere. */
static bool suits_siblings(const struct request *request) {
    const struct head *head = &request->asked.head;
    struct directives wanted = directives_of(&head->fields);
    return request->has_key && !request->uncached && request->purpose != PURPOSE_RESUME &&
           request->purpose != PURPOSE_TUNNEL && is_ordinary(head, &wanted) &&
           !says(&wanted, CC_NO_CACHE) && !request->routing.shuns_peers;
}

static bool must_use_parent(const struct request *request) {
    return request->proxy->settings->origins.never_direct && request->listener.mode != MODE_REVERSE;
}

/* A parent would not know a reverse listener's origin, and gains nothing from what cannot be
 * stored. */
static peer_set parents_for(const struct request *request) {
    bool gains = request->listener.mode != MODE_REVERSE && request->has_key && !request->uncached &&
                 request_is_cacheable(&request->asked.head) && !request->routing.shuns_peers;
    return gains || must_use_parent(request) ? request->proxy->peers.parents : 0;
}

static peer_set candidates(const struct request *request) {
    const struct peers *peers = &request->proxy->peers;
    if (!suits_siblings(request) ||
        __builtin_popcountll(request->routing.tried) >= CLAIMANTS_TRIED_MAX)
        return 0;
    return peers->alive & ~request->routing.tried & (~peers->parents | parents_for(request));
}

static enum step take(struct request *request, const struct cache_peer *peer, enum hop hop) {
    request->routing.hop = hop;
    request->routing.peer = peer->settings.address;
    request->routing.tried |= peer_bit(peer);
    request->name.addresses = (struct address_list){1, {peer->settings.address.address}};
    request->origin_port = peer->settings.address.port;
    return go(request, REQUEST_CONNECT);
}

static enum step take_claimant(struct request *request, peer_set claimants, bool by_icp) {
    struct peers *peers = &request->proxy->peers;
    const struct cache_peer *peer = peers_nearest(peers, claimants, peers->turn++);
    if (peer->settings.type == PEER_PARENT)
        return take(request, peer, by_icp ? HOP_PARENT_BY_ICP : HOP_PARENT_BY_DIGEST);
    return take(request, peer, by_icp ? HOP_SIBLING_BY_ICP : HOP_SIBLING_BY_DIGEST);
}

/* A name is screened only when it is resolved, but an address can be at once. */
static bool is_forbidden_address(const struct request *request) {
    struct address address;
    return address_parse(authority_bare_host(&request->url.authority), &address) &&
           !may_contact(request, &address);
}

static void begin_routing(struct request *request) {
    struct routing *routing = &request->routing;
    struct peers *peers = &request->proxy->peers;
    routing->begun = true;
    routing->shuns_peers =
        request->has_key && !request->uncached &&
        (store_take_purged(request->proxy->view, &request->key) || is_forbidden_address(request));
    if (!suits_siblings(request))
        return;
    if (!routing->probed || request->waited)
        peers_probe(peers, &request->key, &routing->by_digest, 1);
    if (request->purpose == PURPOSE_FETCH && request->listener.realm == 0)
        peers_audit(peers, routing->by_digest, &request->url);
}

static enum step route_among_peers(struct request *request) {
    struct routing *routing = &request->routing;
    struct peers *peers = &request->proxy->peers;
    if (!routing->begun)
        begin_routing(request);
    peer_set usable = candidates(request);
    if (usable & routing->by_digest & peers->by_digest)
        return take_claimant(request, usable & routing->by_digest & peers->by_digest, false);
    if (usable & routing->icp.hits)
        return take_claimant(request, usable & routing->icp.hits, true);
    if (usable & peers->by_icp && routing->icp.sent_at == 0) {
        icp_ask(&request->proxy->icp, &routing->icp, usable & peers->by_icp, &request->url,
                request_task(request));
        return go(request, REQUEST_AWAIT_ICP);
    }
    peer_set parents = parents_for(request) & ~routing->failed;
    if (parents & peers->alive || !must_use_parent(request))
        parents &= peers->alive;
    /* By the key, so that a URL keeps to one of several equal parents. */
    if (parents != 0)
        return take(
            request,
            peers_nearest(peers, parents, request->has_key ? request->key.words[0] : peers->turn++),
            HOP_PARENT);
    if (must_use_parent(request))
        return refuse(request, 502, "no parent answers, and origins.never_direct is set");
    return go(request, REQUEST_RESOLVE);
}

enum step on_route(struct request *request) {
    uint64_t hops;
    request->routing.hop = HOP_DIRECT;
    request->fetch_began = request->since;
    if (hops_left(&request->asked.head, &hops) && hops == 0)
        return refuse(request, request->asked.head.method == METHOD_OPTIONS ? 200 : 501,
                      "Max-Forwards is 0, so the request went no further");
    return request->proxy->peers.count > 0 ? route_among_peers(request)
                                           : go(request, REQUEST_RESOLVE);
}

/* The first hit is from the nearest, so the other replies need not be awaited. */
enum step on_await_icp(struct request *request) {
    struct icp_query *query = &request->routing.icp;
    tick_t limit = request->proxy->settings->timeouts.icp;
    bool waiting = query->hits == 0 && query->awaited != 0;
    if (waiting && !has_waited(request, limit))
        return park(request, limit);
    icp_end(&request->proxy->icp, query, waiting);
    return go(request, REQUEST_ROUTE);
}

struct cache_peer *peer_in_use(struct request *request) {
    return is_direct(request) ? NULL : peers_find(&request->proxy->peers, &request->routing.peer);
}

bool may_fall_through(const struct request *request) {
    bool unsent = request->state <= REQUEST_AWAIT_OPEN;
    return !is_direct(request) && request->state >= REQUEST_CONNECT &&
           request->state <= REQUEST_CATCH_UP && (unsent || may_send_twice(request));
}

enum step fall_through(struct request *request, bool peer_failed) {
    struct cache_peer *peer = peer_in_use(request);
    if (peer != NULL)
        request->routing.failed |= peer_bit(peer);
    if (peer != NULL && peer_failed)
        peer_note_failure(peer);
    end_attempts(request);
    upstream_discard(&request->upstream, &request->proxy->origins);
    request->retried = request->origin_ranged = false;
    return go(request, REQUEST_ROUTE);
}
