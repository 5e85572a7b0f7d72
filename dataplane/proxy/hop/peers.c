#include "dataplane/proxy/hop/peers.h"

static peer_set parents_for(const struct request *request) {
    return suits_parents(request) || must_use_parent(request) ? request->proxy->peers.parents : 0;
}

static peer_set candidates(const struct request *request, peer_set among) {
    const struct peers *peers = &request->proxy->peers;
    among &= peers->alive & ~request->routing.tried;
    if (among == 0 || __builtin_popcountll(request->routing.tried) >= CLAIMANTS_TRIED_MAX ||
        !suits_siblings(request))
        return 0;
    return among & (~peers->parents | parents_for(request));
}

static bool take(struct request *request, const struct cache_peer *peer, enum hop hop,
                 enum step *step) {
    request->routing.tried |= peer_bit(peer);
    return take_hop(request, &peer->settings.address, hop, step);
}

static bool take_claimant(struct request *request, peer_set claimants, enum hop as_sibling,
                          enum hop as_parent, enum step *step) {
    struct peers *peers = &request->proxy->peers;
    if (claimants == 0)
        return false;
    if (claimants & peers->parents && screen_first(request, step))
        return true;
    const struct cache_peer *peer = peers_nearest(peers, claimants, peers->turn++);
    return take(request, peer, peer->settings.type == PEER_PARENT ? as_parent : as_sibling, step);
}

void begin_among_peers(struct request *request) {
    struct routing *routing = &request->routing;
    struct peers *peers = &request->proxy->peers;
    if (peers->count == 0 || !suits_siblings(request))
        return;
    if (!routing->probed || request->waited)
        peers_probe(peers, &request->key, &routing->by_digest, 1);
    if (request->purpose == PURPOSE_FETCH && request->listener.realm == 0)
        peers_audit(peers, routing->by_digest, &request->url);
}

bool find_by_digest(struct request *request, enum step *step) {
    return take_claimant(
        request, candidates(request, request->routing.by_digest & request->proxy->peers.by_digest),
        HOP_SIBLING_BY_DIGEST, HOP_PARENT_BY_DIGEST, step);
}

bool find_by_icp(struct request *request, enum step *step) {
    struct icp_query *query = &request->routing.icp;
    peer_set usable = candidates(request, request->proxy->peers.by_icp);
    if (usable == 0 || query->sent_at != 0)
        return take_claimant(request, usable & query->hits, HOP_SIBLING_BY_ICP, HOP_PARENT_BY_ICP,
                             step);
    icp_ask(&request->proxy->icp, query, usable, &request->url, request_task(request));
    *step = go(request, REQUEST_AWAIT_ICP);
    return true;
}

/* The first hit is from the nearest, so the other replies need not be awaited. */
enum step on_await_icp(struct request *request) {
    struct icp_query *query = &request->routing.icp;
    tick_t limit = request->proxy->settings->timeouts.icp;
    bool waiting = query->hits == 0 && query->awaited != 0;
    if (waiting && !has_waited(request, limit))
        return park(request, limit);
    icp_end(&request->proxy->icp, query, waiting);
    request->routing.failed |= must_use_parent(request) ? 0 : query->unwilling;
    return go(request, REQUEST_ROUTE);
}

bool find_parent(struct request *request, enum step *step) {
    struct peers *peers = &request->proxy->peers;
    peer_set parents = parents_for(request) & ~request->routing.failed;
    if (parents & peers->alive || !must_use_parent(request))
        parents &= peers->alive;
    /* By the key, so that a URL keeps to one of several equal parents. */
    uint32_t turn = request->has_key ? request->key.words[0] : peers->turn++;
    return parents != 0 && (screen_first(request, step) ||
                            take(request, peers_nearest(peers, parents, turn), HOP_PARENT, step));
}
