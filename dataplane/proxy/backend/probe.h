/* Requests of our own that find out whether a server is well, so that no client has to: a site's
 * health checks, and the trials of ejected servers. They go through the ports, as fetches do.
 * Thread: one worker. */
#pragma once

#include "dataplane/proxy/backend/backends.h"
#include "dataplane/proxy/common/request.h"

#define PROBES_MAX 1024

struct probes {
    struct backends *backends;
    struct pool pool;
    tick_t scan_at;
    uint32_t next_site;
};

void probes_init(struct probes *probes, struct backends *backends);
void probes_destroy(struct probes *probes);

void probes_scan(struct probes *probes);

/* Starts the checks that are due, of the sites that fall to this worker. */
static inline void probes_follow(struct probes *probes) {
    const struct proxy *proxy = probes->backends->proxy;
    if (unlikely(proxy->settings->sites.has_checks) && proxy->loop->now >= probes->scan_at)
        probes_scan(probes);
}

struct trial {
    uint64_t key, origin_key;
    struct authority authority;
    bool is_secure;
    const struct address *address; /* NULL for all that the name has */
};

static inline struct trial trial_of(const struct site_origin *origin) {
    struct url url = origin_url(origin);
    return (struct trial){origin->id, origin->id, url.authority, url.scheme == SCHEME_HTTPS, NULL};
}

/* If the server is ejected and its time has come, it is sent a HEAD for the request's path. */
void probes_try(struct probes *probes, const struct trial *trial, const struct request *request);
