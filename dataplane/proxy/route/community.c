#include "dataplane/proxy/route/community.h"

#define PARENT_RECHECK (250 * MILLISECOND)

struct search_state {
    struct mirror_lookup lookup;
    bool parent_failed;
};

static struct community *community_of(struct router *router) {
    return &CONTAINER_OF(router, struct community_router, router)->community;
}

static void reconfigure(struct router *router, const struct settings *settings) {
    community_of(router)->settings = settings;
    community_reconfigure(community_of(router));
}

static bool follow(struct router *router) {
    if (likely(!community_follow(community_of(router))))
        return false;
    router->is_active = community_of(router)->member_table.joined;
    return true;
}

static size_t receive(struct router *router, struct packet datagrams[], size_t count) {
    return community_receive(community_of(router), datagrams, count);
}

static void identify(struct router *router, const struct address *client,
                     struct access_rights *rights) {
    bool is_member = community_slot_at(community_of(router), client) != NOBODY;
    rights->is_peer |= is_member;
    rights->is_child = is_member && community_of(router)->member_table.parenting;
}

static enum route_step await_answer(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    const struct request *request = route->spec->request;
    tick_t now = request->proxy->loop->now,
           deadline = route->waiting_since + request->settings->timeouts.lookup;
    if (state->lookup.answered || now >= deadline) {
        mirror_lookup_end(community_of(router), &state->lookup, true);
        return ROUTE_NONE;
    }
    if (!state->lookup.is_sent)
        mirror_lookup_send(community_of(router), &state->lookup, &request->key);
    return wait_until(route,
                      state->lookup.is_sent ? deadline : next_look(now, route->waiting_since));
}

static enum route_step find_holder(struct router *router, struct route *route) {
    struct community *community = community_of(router);
    struct mirror_lookup *lookup = &((struct search_state *)router_state(router, route))->lookup;
    if (!suits_siblings(route))
        return ROUTE_NONE;
    for (;;) {
        if (!lookup->answered)
            mirror_lookup_begin(community, lookup, &route->spec->request->key, route->task);
        if (!lookup->answered && await_answer(router, route) == ROUTE_WAIT)
            return ROUTE_WAIT;
        if (lookup->named == NOBODY || lookup->tried_count == CLAIMANTS_TRIED_MAX)
            return ROUTE_NONE;
        const struct endpoint *child = community_member(community, lookup->named);
        lookup->tried[lookup->tried_count++] = lookup->named;
        lookup->last_was_false = false;
        lookup->answered = false; /* so if that one fails, the parent is asked again */
        if (child != NULL)
            return take_hop(route, child, HOP_SIBLING_BY_MIRROR);
    }
}

/* Not for the rest of a body, which it may just have broken off; nor for a site, as it stores
 * nothing. */
static enum route_step find_parent(struct router *router, struct route *route) {
    const struct community *community = community_of(router);
    const struct search_state *state = router_state(router, route);
    const struct member_table *member_table = &community->member_table;
    const struct endpoint *parent = community_member(community, member_table->parents_slot);
    if (!parent_answers(community) || parent == NULL || member_table->parenting ||
        !member_table->parent_relays || community->settings->community.fetch != FETCH_BY_PARENT ||
        state->parent_failed || route->spec->purpose == PURPOSE_RESUME || !suits_parents(route) ||
        must_use_parent(route) || route->spec->request->site != NULL)
        return ROUTE_NONE;
    if (needs_screening(route))
        return ROUTE_SCREEN;
    route->spec->request->proxy->stats->community_relayed++;
    route->is_discovered = true;
    return take_hop(route, parent, HOP_COMMUNITY_PARENT);
}

static void restart(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    state->lookup = (struct mirror_lookup){0};
}

static void cancel(struct router *router, struct route *route) {
    struct search_state *state = router_state(router, route);
    mirror_lookup_end(community_of(router), &state->lookup, false);
}

static void report(struct router *router, struct route *route, enum hop_event event) {
    struct search_state *state = router_state(router, route);
    struct stats *stats = route->spec->request->proxy->stats;
    stats->community_quasi_hits += event == HOP_GAVE_HIT;
    stats->community_false_hits += event == HOP_GAVE_FALSE_HIT;
    state->lookup.last_was_false = event == HOP_GAVE_FALSE_HIT;
    if (event == HOP_DECLINED || event == HOP_FAILED)
        state->parent_failed |= route->hop == HOP_COMMUNITY_PARENT;
    if (event == HOP_FAILED || event == HOP_BROKE_OFF)
        community_shun(community_of(router), &route->to.address);
}

/* The parent may have to wait for the bytes, but we wait with it only while it is a member. */
static tick_t patience(struct router *router, const struct route *route, tick_t waited) {
    tick_t brief = route->spec->request->settings->timeouts.peer;
    bool is_member = community_slot_at(community_of(router), &route->to.address) != NOBODY;
    return is_member ? max_of(waited + PARENT_RECHECK, brief) : brief;
}

struct router *community_router_init(struct community_router *router, struct proxy *proxy) {
    static const struct router_ops ops = {
        .state_size = sizeof(struct search_state),
        .reconfigure = reconfigure,
        .follow = follow,
        .receive = receive,
        .identify = identify,
        .find_holder = find_holder,
        .find_parent = find_parent,
        .resume = await_answer,
        .restart = restart,
        .cancel = cancel,
        .report = report,
        .patience = patience,
    };
    community_init(&router->community, proxy->transports, proxy->store);
    router->router.ops = &ops;
    return &router->router;
}
