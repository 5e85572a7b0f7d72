/* One address of one origin, as a request uses it: the load that this worker puts on it, and what
 * its successes and failures do to its health (cache/arena/health.h). Thread: one worker. */
#pragma once

#include "cache/arena/health.h"
#include "dataplane/proxy/common/proxy.h"

/* Found by a hash, so two servers may share one. That only blurs the balance. */
struct server_load {
    uint32_t requests;   /* in progress */
    uint32_t usual_wait; /* for a head, smoothed */
    tick_t heard_at;     /* when it last sent this worker anything */
};

struct server_loads {
    struct server_load each[65536];
};

/* Zeroed, it is one that nothing is kept of, such as a peer, or a name's only address. */
struct server {
    uint64_t key;
    uint64_t origin_key; /* 0 unless it is a site's. It is `key` too if there is one address. */
    bool is_last_resort; /* its origin has no other address that is well */
    bool is_counted, has_failed;
};

static inline struct server_load *load_of(struct server_loads *loads, uint64_t key) {
    return RING_AT(loads->each, key >> 1);
}

static inline uint64_t address_key(uint64_t origin_key, const struct address *address) {
    return mix(&fixed_seed, origin_key ^ address->halves[0], address->halves[1]) | 1;
}

/* Count a request in its load. The second does nothing if it is not counted. */
void server_enter(struct server_loads *loads, struct server *server);
void server_leave(struct server_loads *loads, struct server *server);

void server_note_head(struct server_loads *loads, const struct server *server, tick_t waited,
                      tick_t now);

struct server_failure {
    enum server_fault fault;
    uint16_t status;
};

/* Only its first failure counts. */
void server_failed(struct proxy *proxy, struct server *server, const struct balancing *balancing,
                   struct server_failure failure);
void server_answered(struct proxy *proxy, const struct server *server);

static inline bool server_is_sick(const struct proxy *proxy, const struct server *server) {
    return server->key != 0 && is_sick(health_find(&proxy->store->arena, server->key));
}

/* For probe.c. The first makes an entry if there is none. */
struct health *health_entry(const struct arena *arena, uint64_t key);
void health_postpone_trial(struct health *health, tick_t now);
void health_restore(struct health *health, tick_t now);

static inline bool is_gateway_error(uint16_t status) {
    return status >= 502 && status <= 504;
}
