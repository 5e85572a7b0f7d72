/* A whole appliance on a simulated wire and clock: real workers, the real arena and the real
 * reclaimer.
 *
 * The cache is 192.0.2.2, with a forward listener on 3128 and a reverse one on 80. Clients and the
 * origin are 192.0.2.1, which is also "origin.test". In IPv6 they are 2001:db8::2 and 2001:db8::1.
 * If the configuration has sites, they are on port 81, and with a certificate on 443 too.
 * The same host plays other caches, at 192.0.2.11 to 14: see mesh.h.
 */
#pragma once

#include "control/digest/area.h"
#include "control/digest/publisher.h"
#include "control/disk/tier.h"
#include "control/purges/site_purger.h"
#include "control/tls/service.h"
#include "dataplane/worker.h"
#include "tests/sim/harness/drives.h"
#include "tests/sim/harness/peer.h"
#include "tests/sim/harness/wire.h"
#include "tests/support/check.h"

#define ORIGIN_URL "http://origin.test:8000"
#define FRESH "Cache-Control: max-age=600\r\n"

/* Such a request waits for no other. */
#define UNSHARED "Cache-Control: no-store\r\n"

struct sim_config {
    uint64_t seed;
    uint32_t workers;              /* 1 if 0 */
    uint64_t memory;               /* 16 MiB if 0 */
    uint64_t connections, buffers; /* ample if 0 */
    struct faults faults;
    bool ipv6; /* clients use it, and "origin.test" has an address in it */
    bool tso;
    uint16_t vlan, mtu;
    const struct rss *rss;
    bool wrapping;         /* every connection starts just below sequence number 0 */
    struct drives *drives; /* optional */
    const char *more;      /* of the configuration file */
};

struct sim {
    struct sim_config config;
    tick_t now, busy_at, reclaimer_at;
    wall_t clock_error;
    struct arena arena;
    struct reclaimer reclaimer;
    struct publisher publisher;
    struct site_purger site_purger;
    struct digest_area digest_area;
    struct tier *tier;               /* NULL without drives, or while the control plane is down */
    struct tls_service *tls_service; /* NULL without TLS, or while it is down */
    bool control_down;
    bool *spoiled; /* the empty pages that have been overwritten since their last use */
    struct worker *workers[WORKERS_MAX];
    struct wire to_cache, from_cache;
    struct host host;
    bool (*nic)(struct text frame, struct hint *hint); /* optional; false for no hint */
    uint64_t origin_requests, served_bytes;
    union { /* last, as it is large and holds no pointers */
        struct settings settings;
        struct settings_buffer settings_buffer;
    };
};

struct sim *sim_start(const struct sim_config *config);

/* Ends every connection, and fails the test if anything is then still held. */
void sim_finish(struct sim *sim);

/* Kills all of it at once. The drives keep what their caches have. */
void sim_kill(struct sim *sim);

/* One turn of everything, after which the clock moves to the next thing due, but not past `until`.
 */
void sim_step(struct sim *sim, tick_t until);
void sim_advance(struct sim *sim, tick_t span);

wall_t sim_wall(const struct sim *sim);
void sim_set(struct sim *sim, const char *key, const char *value);
void sim_start_tls_service(struct sim *sim);
void sim_kill_control(struct sim *sim);
void sim_start_control(struct sim *sim);
void sim_crash_dataplane(struct sim *sim);

/* The first worker's connection from that port of the host, or NULL. */
struct tcp_conn *cache_end_of(const struct sim *sim, uint16_t port);

bool sim_is_cached(struct sim *sim, const char *path);
/* Takes all out of memory, as if it had been evicted, once the disks have what they will take. */
void sim_evict_all(struct sim *sim);
unsigned sim_purge(struct sim *sim, const char *path);
uint64_t sim_evictions(const struct sim *sim, enum resource_id resource);
#define STAT(sim, name) ARENA_STAT(&(sim)->arena, name)

/* script.c: for scenarios. Each wait fails the test after ten simulated minutes. */
struct peer *client_open(struct sim *sim, uint16_t port);
void client_ask(struct peer *client, const char *method, const char *path, const char *fields);
struct peer *client_get(struct sim *sim, const char *path, const char *fields);
const struct message *await_reply(struct sim *sim, struct peer *client);
const struct message *await_reply_to(struct sim *sim, struct peer *client, enum method method);

/* As await_request(), but NULL if none has come. */
struct peer *next_request(struct sim *sim);

/* The origin connection on which the next whole request has come; it is in `message`. */
struct peer *await_request(struct sim *sim);
void origin_reply(struct peer *origin, const char *fields, uint64_t id, size_t len);

/* What an origin has under some URL. Its ETag is its id. */
struct asset {
    uint64_t id, len;
    const char *fields;
    bool ignores_ranges;
};

/* Answers the origin's request, with the one range that it may ask for. Returns the body's size. */
uint64_t origin_serve(struct peer *origin, const struct asset *asset);

/* As await_reply(), serving the asset for each request meanwhile. */
const struct message *await_served(struct sim *sim, struct peer *client, const struct asset *asset);

/* A miss from start to end. Returns what the client got. */
const struct message *fetch(struct sim *sim, const char *path, const char *asked,
                            const char *answered, uint64_t id, size_t len);

/* Whether it is a whole 200 with that body. */
bool carries(const struct message *reply, uint64_t id, size_t len);

/* Whether it is a whole 206 with that part of it. */
bool carries_part(const struct message *reply, const struct asset *asset, uint64_t start,
                  size_t len);
