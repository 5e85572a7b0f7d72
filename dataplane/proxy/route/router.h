/* The interface of a router: one way to find a next hop other than the origin. Each keeps its own
 * state, for the worker and for each route. route.h is the other side. Thread: one worker. */
#pragma once

#include "dataplane/http/session.h"
#include "dataplane/proxy/common/fetch_spec.h"

#define ROUTE_STATE_BYTES 256

/* One request's search for next hops. It lasts over all of that request's fetches. */
struct route {
    const struct fetch_spec *spec;
    struct task *task;     /* to be woken */
    struct router *chosen; /* that gave the hop; NULL for the origin */
    struct router *awaited;
    enum hop hop;
    struct endpoint to; /* unless the hop is the origin */
    /* If its port is not 0, this server may be asked too when the hop is slow. */
    struct endpoint rival;
    tick_t waiting_since, wake_at;
    bool has_begun, has_raced;
    bool is_screened;   /* we may contact the origin, and so may ask a parent to */
    bool is_discovered; /* the hop was not chosen by the operator, so it may refuse us */
    bool is_secure;     /* the hop is asked over TLS, and must prove its identity */
    bool is_delegated;  /* it fetches for our client as we would, and says whether to store */
    bool is_in_pool;    /* the hop is a member, as an owner or as a sibling */
    bool was_in_step;   /* it is a member, and had made all our purges when it was asked */
    bool shuns_peers;   /* the URL was purged here, and peers may still have what was removed */
    bool must_verify;   /* the origin is to be asked, even if a fresh copy has been brought */
    alignas(8) char states[ROUTE_STATE_BYTES];
};

enum route_step {
    ROUTE_NONE,    /* the router has nothing more to offer */
    ROUTE_HOP,     /* `hop` and `to` are set */
    ROUTE_WAIT,    /* until the task is woken, or `wake_at` */
    ROUTE_SCREEN,  /* set `is_screened` if the origin's addresses allow it, and ask again */
    ROUTE_STORED,  /* what was wanted has been brought into the store */
    ROUTE_REFUSED, /* a parent must be used, but the origin is one that we may not contact */
    ROUTE_NO_WAY,  /* a parent must be used, but none answers */
};

enum hop_event {
    HOP_GAVE_HIT,
    HOP_GAVE_FALSE_HIT, /* a sibling did not have it after all */
    HOP_DELIVERED,      /* a whole body */
    HOP_DECLINED,       /* it is of no use to this request, but works */
    HOP_FAILED,         /* before the body */
    HOP_BROKE_OFF,      /* in the body */
};

/* Where some of an object belongs. */
struct placing {
    bool is_elsewhere; /* another node owns it, and what we store of it is a replica */
    uint32_t owners;   /* among whom a large object is dealt out */
    uint64_t end;      /* the bytes from here on may have another owner */
};

/* In place of an offset: its head, and a body that is not sparse. */
#define WHOLE_OBJECT UINT64_MAX
#define NOT_PLACED ((struct placing){false, 1, TO_THE_END})

struct router {
    const struct router_ops *ops;
    bool is_active;
    size_t state_at; /* in each route */
};

/* Any may be NULL. */
struct router_ops {
    size_t state_size; /* which starts zeroed */

    /* The worker's side. `follow` runs between bursts, and returns whether clients' rights may have
     * changed. `receive` takes its own from the datagrams, and returns how many are left. */
    void (*reconfigure)(struct router *router, const struct settings *settings);
    bool (*follow)(struct router *router);
    size_t (*receive)(struct router *router, struct packet datagrams[], size_t count);
    void (*probe)(struct router *router, const struct key keys[], uint64_t hints[], size_t count);

    /* Serving other caches. */
    void (*identify)(struct router *router, const struct address *client,
                     struct access_rights *rights);
    void (*put_response_fields)(struct router *router, const struct fields *request,
                                struct builder *head);

    struct placing (*place)(struct router *router, const struct request *request, uint64_t offset);

    /* Finding a hop. Every router is asked for a holder of the object before any for a parent. */
    void (*begin)(struct router *router, struct route *route);
    enum route_step (*find_holder)(struct router *router, struct route *route);
    enum route_step (*find_parent)(struct router *router, struct route *route);
    enum route_step (*resume)(struct router *router, struct route *route); /* after ROUTE_WAIT */
    void (*restart)(struct router *router, struct route *route); /* for more of the same object */
    void (*cancel)(struct router *router, struct route *route);
    void (*note_origin)(struct router *router, struct route *route, tick_t round_trip);
    void (*note_origins_body)(struct router *router, struct route *route, uint64_t bytes,
                              tick_t took);
    /* After `must_verify`, with the origin's status, or 0 if it gave none. */
    void (*note_verified)(struct router *router, struct route *route, uint16_t status,
                          enum verdict verdict);

    /* For a hop that it gave. `patience` is the time to wait for the next bytes, having waited so
     * long already. */
    void (*put_request_fields)(struct router *router, struct route *route, struct builder *fields);
    void (*note_response)(struct router *router, struct route *route, const struct fields *response,
                          tick_t round_trip);
    void (*report)(struct router *router, struct route *route, enum hop_event event);
    tick_t (*patience)(struct router *router, const struct route *route, tick_t waited);
};

static inline void *router_state(const struct router *router, struct route *route) {
    return route->states + router->state_at;
}

/* False if that would take TLS, and we have no identity or it is for no site. */
bool may_ask_nodes(const struct request *request);

/* The fields of a request to a hop that `is_delegated`. */
void put_delegation(struct builder *fields, const struct route *route, const char *role);

/* What siblings and parents may be asked for. */
bool suits_siblings(const struct route *route);
bool suits_parents(const struct route *route);

static inline bool must_use_parent(const struct route *route) {
    const struct request *request = route->spec->request;
    return request->settings->origins.never_direct && request->site == NULL;
}

/* A parent is not asked to fetch what we would refuse to fetch ourselves. */
static inline bool needs_screening(const struct route *route) {
    return !route->is_screened && !must_use_parent(route) && route->spec->request->site == NULL;
}

static inline enum route_step take_hop(struct route *route, const struct endpoint *to,
                                       enum hop hop) {
    route->hop = hop;
    route->to = *to;
    return ROUTE_HOP;
}

static inline enum route_step wait_until(struct route *route, tick_t when) {
    route->wake_at = when;
    return ROUTE_WAIT;
}
