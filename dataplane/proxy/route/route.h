/* The one place where a fetch's next hop is chosen. Each router is tried if those before it are of
 * no use, and the origin is last. Thread: one worker. */
#pragma once

#include "dataplane/proxy/route/router.h"

#define ROUTERS_MAX 8

/* Starts zeroed. */
struct routers {
    size_t count, state_bytes;
    struct router *each[ROUTERS_MAX]; /* in the order in which they are asked */
};

void routers_add(struct routers *routers, struct router *router);

/* Each calls the operation of that name in every router that has it. */
void routers_reconfigure(struct routers *routers, const struct settings *settings);
bool routers_follow(struct routers *routers);
void routers_receive(struct routers *routers, struct packet datagrams[], size_t count);
void routers_probe(struct routers *routers, const struct key keys[], uint64_t hints[],
                   size_t count);
void routers_identify(struct routers *routers, const struct address *client,
                      struct access_rights *rights);
void routers_put_response_fields(struct routers *routers, const struct fields *request,
                                 struct builder *head);

struct placing routers_place(struct routers *routers, const struct request *request,
                             uint64_t offset);

/* `previous` is the route of the request's last fetch, or NULL. */
void route_init(struct routers *routers, struct route *route, const struct route *previous,
                const struct fetch_spec *spec, struct task *task);

/* Never ROUTE_NONE: the origin is a hop too. Call it again for the next hop, if one has failed. */
enum route_step route_find(struct routers *routers, struct route *route);

/* Must be called before the route is freed. */
void route_cancel(struct routers *routers, struct route *route);

static inline bool is_direct(const struct route *route) {
    return route->hop == HOP_DIRECT;
}

/* What a peer is told besides the client's fields. */
void route_put_fields(struct route *route, struct builder *fields);

/* After the request's purge stamp has been taken. A later purge is then caught by that. */
void route_note_sent(struct route *route);

/* For each final response, from any hop. */
void route_note_response(struct routers *routers, struct route *route,
                         const struct fields *response, const struct rtt *rtt);

/* For a whole body, with the time since the hop was chosen. */
void route_note_delivered(struct routers *routers, struct route *route, uint64_t bytes,
                          tick_t took);

/* Ends `must_verify`. The status is 0 if the origin gave none. */
void route_note_verified(struct routers *routers, struct route *route, uint16_t status,
                         enum verdict verdict);

/* Does nothing if the hop is the origin. */
void route_report(struct route *route, enum hop_event event);

/* The rival has answered first, and is now the hop. */
void route_take_rival(struct route *route);

/* How long the hop may take to accept a connection. */
tick_t route_connect_patience(const struct route *route);

/* How long to wait for a head, or for the next piece of a body, having waited so long already. Ask
 * again when that is up. */
tick_t route_patience(const struct route *route, tick_t waited, bool has_taken_request);
