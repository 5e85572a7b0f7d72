#include "dataplane/proxy/hop/hop.h"

#include "dataplane/proxy/decide.h"
#include "dataplane/proxy/hop/community.h"
#include "dataplane/proxy/hop/finder.h"
#include "dataplane/proxy/hop/overlay.h"
#include "dataplane/proxy/hop/peers.h"
#include "dataplane/proxy/upstream/dial.h"
#include "dataplane/proxy/upstream/forward.h"

/* What ran through the store can be checked against another source's copy. So that is all that a
 * sibling is asked for, and a body that one has broken off is resumed elsewhere. */
bool suits_siblings(const struct request *request) {
    const struct head *head = &request->asked.head;
    struct directives wanted = directives_of(&head->fields);
    return request->has_key && !request->uncached && request->purpose != PURPOSE_RESUME &&
           request->purpose != PURPOSE_TUNNEL && is_ordinary(head, &wanted) &&
           !says(&wanted, CC_NO_CACHE) && !request->routing.shuns_peers;
}

/* A parent would not know a reverse listener's origin, and gains nothing from what cannot be
 * stored. */
bool suits_parents(const struct request *request) {
    return request->listener.mode != MODE_REVERSE && request->has_key && !request->uncached &&
           request_is_cacheable(&request->asked.head) && !request->routing.shuns_peers;
}

bool take_hop(struct request *request, const struct endpoint *to, enum hop hop, enum step *step) {
    request->routing.hop = hop;
    request->routing.peer = *to;
    request->name.addresses = (struct address_list){1, {to->address}};
    request->name.answered = false; /* or that would later pass for the origin's */
    request->origin_port = to->port;
    *step = go(request, REQUEST_CONNECT);
    return true;
}

/* A name is screened only when it is resolved, but an address can be at once. */
static bool is_forbidden_address(const struct request *request) {
    struct address address;
    return address_parse(authority_bare_host(&request->url.authority), &address) &&
           !may_contact(request, &address);
}

bool screen_first(struct request *request, enum step *step) {
    if (request->routing.screening != SCREENING_DUE || must_use_parent(request))
        return false;
    request->routing.screening = SCREENING_BEGUN;
    *step = go(request, REQUEST_RESOLVE);
    return true;
}

static void begin_routing(struct request *request) {
    request->routing.begun = true;
    request->routing.shuns_peers = request->has_key && !request->uncached &&
                                   store_was_purged(request->proxy->view, &request->key);
    begin_among_peers(request);
}

static bool find_no_way(struct request *request, enum step *step) {
    if (!must_use_parent(request))
        return false;
    *step = refuse(request, 502, "no parent answers, and origins.never_direct is set");
    return true;
}

static enum step cooperate(struct request *request) {
    static finder_fn *const finders[] = {find_by_digest,       find_by_icp, find_by_mirror,
                                         find_in_overlay,      find_parent, find_no_way,
                                         find_community_parent};
    enum step step;
    if (is_forbidden_address(request))
        return must_use_parent(request) ? refuse(request, 403, FORBIDDEN_ORIGIN)
                                        : go(request, REQUEST_RESOLVE);
    if (!request->routing.begun)
        begin_routing(request);
    for (size_t i = 0; i < COUNT_OF(finders); i++)
        if (finders[i](request, &step))
            return step;
    return go(request, REQUEST_RESOLVE);
}

enum step on_route(struct request *request) {
    uint64_t hops;
    request->routing.hop = HOP_DIRECT;
    request->fetch_began = request->since;
    if (hops_left(&request->asked.head, &hops) && hops == 0)
        return refuse(request, request->asked.head.method == METHOD_OPTIONS ? 200 : 501,
                      "Max-Forwards is 0, so the request went no further");
    /* What was being sent from the store has gone from it. Our digest has no key, nor an origin. */
    if (is_only_if_cached(&request->asked.head) ||
        (request->purpose == PURPOSE_RESUME && !request->has_key))
        return refuse(request, 504, "only what is stored was asked for, and that is not all of it");
    bool is_alone = request->proxy->peers.count == 0 && !request->proxy->community.seating.joined &&
                    !uses_overlay(request->proxy->settings);
    return is_alone ? go(request, REQUEST_RESOLVE) : cooperate(request);
}

void route_afresh(struct request *request) {
    request->routing.tried = request->routing.failed;
    request->routing.inquiry = (struct inquiry){0};
    request->routing.overlay.has_asked = false;
}

struct cache_peer *peer_in_use(struct request *request) {
    const struct routing *routing = &request->routing;
    return is_direct(request) || is_in_community(routing->hop)
               ? NULL
               : peers_find(&request->proxy->peers, &routing->peer);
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
    if (is_in_community(request->routing.hop) && peer_failed)
        community_shun(&request->proxy->community, &request->routing.peer.address);
    request->routing.relay_failed |= request->routing.hop == HOP_COMMUNITY_PARENT;
    end_attempts(request);
    upstream_discard(&request->upstream, &request->proxy->origins);
    request->retried = request->origin_ranged = false;
    return go(request, REQUEST_ROUTE);
}
