#include "dataplane/proxy/route/route.h"

#include "cache/purge/shared.h"
#include "cache/store/purge.h"
#include "dataplane/proxy/backend/origin.h"

/* Each router that has the operation. */
#define ROUTER_EACH(router, routers, operation)                                               \
    for (struct router **router##_at = (routers)->each, *router;                              \
         router##_at < (routers)->each + (routers)->count && ((router) = *router##_at, true); \
         router##_at++)                                                                       \
        if ((router)->ops->operation != NULL)

void routers_add(struct routers *routers, struct router *router) {
    router->state_at = routers->state_bytes;
    routers->state_bytes += round_up(router->ops->state_size, 8);
    ASSERT(routers->count < ROUTERS_MAX && routers->state_bytes <= ROUTE_STATE_BYTES);
    routers->each[routers->count++] = router;
}

void routers_reconfigure(struct routers *routers, const struct settings *settings) {
    ROUTER_EACH(router, routers, reconfigure)
        router->ops->reconfigure(router, settings);
}

bool routers_follow(struct routers *routers) {
    bool has_changed = false;
    ROUTER_EACH(router, routers, follow)
        has_changed |= router->ops->follow(router);
    return has_changed;
}

/* Last to first, as the peers' router takes all that is left for ICP. */
void routers_receive(struct routers *routers, struct packet datagrams[], size_t count) {
    for (size_t i = routers->count; i-- > 0 && count > 0;)
        if (routers->each[i]->ops->receive != NULL)
            count = routers->each[i]->ops->receive(routers->each[i], datagrams, count);
}

void routers_probe(struct routers *routers, const struct key keys[], uint64_t hints[],
                   size_t count) {
    ROUTER_EACH(router, routers, probe)
        router->ops->probe(router, keys, hints, count);
}

void routers_identify(struct routers *routers, const struct address *client,
                      struct access_rights *rights) {
    ROUTER_EACH(router, routers, identify)
        if (router->is_active)
            router->ops->identify(router, client, rights);
}

void routers_put_response_fields(struct routers *routers, const struct fields *request,
                                 struct builder *head) {
    ROUTER_EACH(router, routers, put_response_fields)
        router->ops->put_response_fields(router, request, head);
}

struct placing routers_place(struct routers *routers, const struct request *request,
                             uint64_t offset) {
    ROUTER_EACH(router, routers, place)
        if (router->is_active)
            return router->ops->place(router, request, offset);
    return NOT_PLACED;
}

void route_init(struct routers *routers, struct route *route, const struct route *previous,
                const struct fetch_spec *spec, struct task *task) {
    if (previous != NULL)
        *route = *previous;
    else
        memset(route, 0, offsetof(struct route, states));
    route->spec = spec;
    route->task = task;
    if (route->has_begun && spec->purpose == PURPOSE_SLICES)
        ROUTER_EACH(router, routers, restart)
            router->ops->restart(router, route);
}

static bool is_alone(const struct routers *routers) {
    for (size_t i = 0; i < routers->count; i++)
        if (routers->each[i]->is_active)
            return false;
    return true;
}

/* A name is screened only when it is resolved, but an address can be at once. */
static bool has_forbidden_address(const struct request *request) {
    struct address address;
    return request->site == NULL &&
           address_parse(authority_bare_host(&request->http.url.authority), &address) &&
           !may_contact(request, &address);
}

static void begin(struct routers *routers, struct route *route) {
    const struct request *request = route->spec->request;
    route->has_begun = true;
    const struct object *stale =
        route->spec->purpose <= PURPOSE_VALIDATE ? route->spec->stored.object : NULL;
    route->shuns_peers = request->has_key && !request->bypasses_store &&
                         (store_was_purged(request->proxy->store, &request->key) ||
                          (stale != NULL && stale->freshness.flags & SOFT_PURGED));
    memset(route->states, 0, routers->state_bytes);
    ROUTER_EACH(router, routers, begin)
        router->ops->begin(router, route);
}

/* Returns whether the router has settled what happens next. */
static bool heed(struct route *route, struct router *router, enum route_step step) {
    if (step == ROUTE_HOP) {
        route->chosen = router;
        route->is_secure = needs_tls_between_nodes(route->spec->request) ||
                           (route->is_delegated && route->hop != HOP_POOL);
    }
    route->awaited = step == ROUTE_WAIT ? router : NULL;
    return step != ROUTE_NONE;
}

static enum route_step ask_routers(struct routers *routers, struct route *route) {
    enum route_step step;
    route->waiting_since = route->spec->request->proxy->loop->now;
    ROUTER_EACH(router, routers, find_holder)
        if (router->is_active &&
            heed(route, router, step = router->ops->find_holder(router, route)))
            return step;
    ROUTER_EACH(router, routers, find_parent)
        if (router->is_active &&
            heed(route, router, step = router->ops->find_parent(router, route)))
            return step;
    return must_use_parent(route) ? ROUTE_NO_WAY : ROUTE_HOP;
}

enum route_step route_find(struct routers *routers, struct route *route) {
    struct router *awaited = route->awaited;
    enum route_step step;
    if (awaited != NULL && heed(route, awaited, step = awaited->ops->resume(awaited, route)))
        return step;
    route->hop = HOP_DIRECT;
    route->chosen = NULL;
    route->rival.port = 0;
    route->is_discovered = route->is_in_pool = route->is_delegated = route->is_secure = false;
    const struct request *request = route->spec->request;
    if (is_alone(routers))
        return ROUTE_HOP;
    if (!may_ask_nodes(request))
        return must_use_parent(route) ? ROUTE_NO_WAY : ROUTE_HOP;
    if (has_forbidden_address(request))
        return must_use_parent(route) ? ROUTE_REFUSED : ROUTE_HOP;
    if (!route->has_begun)
        begin(routers, route);
    return ask_routers(routers, route);
}

void route_cancel(struct routers *routers, struct route *route) {
    if (route->has_begun)
        ROUTER_EACH(router, routers, cancel)
            router->ops->cancel(router, route);
}

void route_put_fields(struct route *route, struct builder *fields) {
    const struct request *request = route->spec->request;
    if (is_direct(route))
        return;
    request->proxy->stats->peer_requests++;
    if (route->chosen->ops->put_request_fields != NULL)
        route->chosen->ops->put_request_fields(route->chosen, route, fields);
    if (is_sibling(route->hop))
        put_format(fields, "Cache-Control: only-if-cached\r\n" NAMESPACE_FIELD ": %lu\r\n",
                   request->namespace_id);
    put_format(fields, "Connection: " NAMESPACE_FIELD "%s%s\r\n",
               route->is_delegated ? ", " POOL_FIELD : "",
               route->hop != HOP_POOL ? ", X-Accept-Digest-Update" : "");
}

void route_note_sent(struct route *route) {
    const struct request *request = route->spec->request;
    const struct proxy *proxy = request->proxy;
    if (is_direct(route) || !request->has_key)
        return;
    uint32_t member = member_with_address(&proxy->settings->pool, &route->to.address);
    route->was_in_step =
        member != MEMBERS_MAX && is_in_step(&proxy->store->arena, &proxy->settings->pool, member);
    route->shuns_peers |= !request->bypasses_store && store_was_purged(proxy->store, &request->key);
}

void route_note_response(struct routers *routers, struct route *route,
                         const struct fields *response, const struct rtt *rtt) {
    if (!is_direct(route) && route->chosen->ops->note_response != NULL)
        route->chosen->ops->note_response(route->chosen, route, response, rtt->smoothed);
    ROUTER_EACH(router, routers, note_origin)
        if (is_direct(route) && router->is_active)
            router->ops->note_origin(router, route, rtt->least);
}

void route_note_delivered(struct routers *routers, struct route *route, uint64_t bytes,
                          tick_t took) {
    route_report(route, HOP_DELIVERED);
    ROUTER_EACH(router, routers, note_origins_body)
        if (is_direct(route) && router->is_active)
            router->ops->note_origins_body(router, route, bytes, took);
}

void route_note_verified(struct routers *routers, struct route *route, uint16_t status,
                         enum verdict verdict) {
    route->must_verify = false;
    ROUTER_EACH(router, routers, note_verified)
        router->ops->note_verified(router, route, status, verdict);
}

void route_report(struct route *route, enum hop_event event) {
    struct stats *stats = route->spec->request->proxy->stats;
    bool claimed_it = is_sibling(route->hop) || route->hop == HOP_PARENT_BY_DIGEST ||
                      route->hop == HOP_PARENT_BY_ICP || route->hop == HOP_ROOT;
    if (is_direct(route) || (event == HOP_GAVE_HIT && !claimed_it))
        return;
    stats->peer_hits += event == HOP_GAVE_HIT;
    stats->peer_false_hits += event == HOP_GAVE_FALSE_HIT;
    route->chosen->ops->report(route->chosen, route, event);
}

void route_take_rival(struct route *route) {
    take_hop(route, &route->rival, HOP_ROOT);
    route->is_discovered = false;
}

tick_t route_connect_patience(const struct route *route) {
    const struct settings *settings = route->spec->request->settings;
    if (route->is_in_pool)
        return settings->timeouts.member;
    bool has_alternative = is_sibling(route->hop) || (!is_direct(route) && !must_use_parent(route));
    return has_alternative ? settings->timeouts.peer : settings->timeouts.connect;
}

/* A sibling has the bytes at hand, but a parent may have to wait for them. */
tick_t route_patience(const struct route *route, tick_t waited, bool has_taken_request) {
    const struct settings *settings = route->spec->request->settings;
    tick_t brief = settings->timeouts.peer, full = settings->timeouts.response;
    if (is_direct(route))
        return full;
    bool is_untaken = !has_taken_request && !must_use_parent(route);
    tick_t most = is_untaken ? min_of(brief, full) : is_sibling(route->hop) ? brief : full;
    return route->chosen->ops->patience != NULL
               ? min_of(route->chosen->ops->patience(route->chosen, route, waited), most)
               : most;
}
