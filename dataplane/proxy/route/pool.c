#include "dataplane/proxy/route/pool.h"

#include "cache/purge/shared.h"

struct search_state {
    member_set failed;
    bool has_declined; /* an owner that works has been of no use, so the next would be too */
};

static struct peers *peers_of(struct router *router) {
    return CONTAINER_OF(router, struct pool_router, router)->peers;
}

static void reconfigure(struct router *router, const struct settings *settings) {
    router->is_active = is_in_pool(settings);
}

static bool follow(struct router *router) {
    struct pool_router *own = CONTAINER_OF(router, struct pool_router, router);
    tick_t now = own->peers->tcp->loop->now;
    if (unlikely(now - own->ran_at > ABSENCE_MIN) && own->ran_at != 0)
        note_stall(&own->peers->store->arena);
    own->ran_at = now;
    return false;
}

static void identify(struct router *router, const struct address *client,
                     struct access_rights *rights) {
    rights->is_member =
        member_with_address(&peers_of(router)->settings->pool, client) != MEMBERS_MAX;
}

static void put_response_fields(struct router *router, const struct fields *request,
                                struct builder *head) {
    if (fields_have(request, FIELD_UMBEL_POOL) &&
        load_relaxed(&peers_of(router)->store->arena.shared->is_draining))
        put_field(head, TEXT(POOL_FIELD), TEXT("draining"));
}

/* An object's owner may pass a request on to a run's owner, who passes on none. So there is no
 * loop, even while members' lists differ. */
static bool may_pass_on(const struct request *request, bool is_for_slices) {
    return request->pool_role < (is_for_slices ? AS_RUNS_OWNER : AS_OBJECTS_OWNER);
}

static bool suits_pool(const struct request *request) {
    return request->has_key && !request->bypasses_store && is_cacheable(&request->http) &&
           may_share_response(request) && may_ask_nodes(request);
}

/* NULL if it is this node. The list is the present one, which the peers follow. */
static struct cache_peer *owner_of(struct peers *peers, const struct request *request,
                                   uint64_t offset, member_set failed) {
    const struct pool_settings *pool = &peers->settings->pool;
    if (!may_pass_on(request, offset != WHOLE_OBJECT))
        return NULL;
    member_set alive = 0;
    for (uint32_t i = 0; i < pool->members.count; i++)
        if (i == pool->own || ((peers->alive >> peer_of_member(pool, i) & ~failed >> i & 1) &&
                               !is_overdue(&peers->store->arena, pool, i)))
            alive |= (member_set)1 << i;
    unsigned owner =
        owner_among(pool->stakes, alive, &request->key, offset != WHOLE_OBJECT ? offset : 0);
    return owner != pool->own ? &peers->each[peer_of_member(pool, owner)] : NULL;
}

static struct placing place(struct router *router, const struct request *request, uint64_t offset) {
    if (!suits_pool(request))
        return NOT_PLACED;
    return (struct placing){owner_of(peers_of(router), request, offset, 0) != NULL,
                            peers_of(router)->settings->pool.members.count,
                            offset != WHOLE_OBJECT ? end_of_run(offset) : TO_THE_END};
}

static enum route_step find_holder(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    const struct fetch_spec *spec = route->spec;
    if (!suits_pool(spec->request) || spec->is_unshareable || state->has_declined)
        return ROUTE_NONE;
    struct cache_peer *owner =
        owner_of(peers_of(router), spec->request,
                 spec->purpose == PURPOSE_SLICES ? spec->range.start : WHOLE_OBJECT, state->failed);
    if (owner == NULL)
        return ROUTE_NONE;
    if (route->shuns_peers &&
        !is_in_step(&owner->all->store->arena, &owner->all->settings->pool, owner->settings.member))
        return ROUTE_NONE;
    if (needs_screening(route))
        return ROUTE_SCREEN;
    route->is_in_pool = route->is_delegated = true;
    return take_hop(route, &owner->settings.address, HOP_POOL);
}

static void restart(struct router *router, struct route *route) {
    *(struct search_state *)router_state(router, route) = (struct search_state){0};
}

/* NULL if it has been taken out of the configuration. */
static struct cache_peer *owner_in_use(struct router *router, const struct route *route) {
    struct cache_peer *peer = peers_find(peers_of(router), &route->to);
    return peer != NULL && peer->settings.is_member ? peer : NULL;
}

static void put_request_fields(struct router *router, struct route *route, struct builder *fields) {
    struct cache_peer *owner = owner_in_use(router, route);
    route->spec->request->proxy->stats->pool_requests++;
    if (owner != NULL)
        owner->tally->requests++;
    put_delegation(fields, route, route->spec->purpose == PURPOSE_SLICES ? "run" : "object");
}

static void note_response(struct router *router, struct route *route, const struct fields *response,
                          tick_t round_trip) {
    struct cache_peer *owner = owner_in_use(router, route);
    if (owner == NULL)
        return;
    peer_note_round_trip(owner, round_trip);
    if (fields_list(response, FIELD_UMBEL_POOL, TEXT("draining")))
        peer_shun(owner);
    else
        peer_note_answer(owner);
}

static void report(struct router *router, struct route *route, enum hop_event event) {
    struct search_state *state = router_state(router, route);
    struct cache_peer *owner = owner_in_use(router, route);
    /* A body may break off because our client paused. The watch finds an owner that has died. */
    if (event != HOP_FAILED && event != HOP_DECLINED)
        return;
    if (owner != NULL && (event == HOP_FAILED || owner->is_silent)) {
        state->failed |= (member_set)1 << owner->settings.member;
        peer_note_failure(owner);
    } else {
        state->has_declined = true;
        route->spec->request->proxy->stats->pool_declined++;
    }
}

/* An owner may have to wait for the origin, so it has the full time while it is seen to live. */
static tick_t patience(struct router *router, const struct route *route, tick_t waited) {
    const struct cache_peer *owner = owner_in_use(router, route);
    return owner != NULL ? watch_patience(owner, waited)
                         : route->spec->request->settings->timeouts.peer;
}

struct router *pool_router_init(struct pool_router *router, struct peers *peers) {
    static const struct router_ops ops = {
        .state_size = sizeof(struct search_state),
        .reconfigure = reconfigure,
        .follow = follow,
        .identify = identify,
        .put_response_fields = put_response_fields,
        .place = place,
        .find_holder = find_holder,
        .restart = restart,
        .put_request_fields = put_request_fields,
        .note_response = note_response,
        .report = report,
        .patience = patience,
    };
    router->peers = peers;
    router->router.ops = &ops;
    return &router->router;
}
