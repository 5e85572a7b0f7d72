#include "dataplane/proxy/transaction/limiting.h"

/* Workers take a site's tokens in batches, so that they do not all write its meter at every hit.
 * Together they hold at most this part of a second's worth. */
#define BATCHES_PER_SECOND 1000

enum { REQUESTS, BYTES };

/* It stays on, as connections that have been shaped must be set right at their next request. */
void limiting_reconfigure(struct limiting *limiting, const struct settings *settings) {
    limiting->is_on |= settings->limits.client_requests != 0 ||
                       settings->limits.client_bandwidth != 0 || settings->sites.has_limits ||
                       settings->sites.has_congestion || settings->dscp.hits != 0 ||
                       settings->dscp.misses != 0;
}

static struct allowance of_client(struct asker asker, unsigned what, uint64_t per_second) {
    return (struct allowance){transport_client(asker.transport)->key + what,
                              asker.is_peer ? 0 : per_second};
}

static struct allowance of_site(const struct site *site, unsigned what) {
    return (struct allowance){mix(&fixed_seed, site->namespace_id, what),
                              what == REQUESTS ? site->limits.requests : site->limits.bandwidth};
}

/* The last of a site's tokens are for clients that ask for no more than that many a second. */
static bool site_has_token(struct transactions *all, struct asker asker) {
    const struct arena *arena = &all->proxy->store->arena;
    struct allowance site = of_site(asker.site, REQUESTS);
    uint32_t *tokens = &all->limiting.site_tokens[asker.site->slot];
    uint64_t batch = max_of(site.per_second / BATCHES_PER_SECOND / arena->worker_count, 1);
    uint64_t last = site.per_second / 4;
    tick_t now = all->proxy->loop->now;
    if (*tokens == 0 || *tokens > batch)
        *tokens = meter_take(arena->limits, site, batch, last, now) ? (uint32_t)batch : 0;
    if (*tokens > 0) {
        --*tokens;
        return true;
    }
    struct allowance share = {site.key ^ transport_client(asker.transport)->key, last};
    return meter_take(arena->limits, share, 1, 0, now) &&
           meter_take(arena->limits, site, 1, 0, now);
}

struct refusal limit_rate(struct transactions *all, struct asker asker) {
    const struct proxy *proxy = all->proxy;
    struct limits *limits = proxy->store->arena.limits;
    struct allowance client = of_client(asker, REQUESTS, proxy->settings->limits.client_requests);
    if (!meter_take(limits, client, 1, 0, proxy->loop->now))
        return (struct refusal){429, "your address has passed limits.client_requests"};
    if (asker.site == NULL || asker.site->limits.requests == 0 || site_has_token(all, asker))
        return (struct refusal){0};
    meter_refund(limits, client, 1);
    return (struct refusal){429, "the site has passed its limits.requests"};
}

void shape_response(struct transactions *all, struct asker asker, bool is_hit) {
    const struct settings *settings = all->proxy->settings;
    struct allowance allowances[SIDE_COUNT] = {
        of_client(asker, BYTES, settings->limits.client_bandwidth),
        asker.site != NULL ? of_site(asker.site, BYTES) : (struct allowance){0}};
    /* Or else a request for another site would free what the last one still has to send. */
    if (allowances[ORIGIN_SIDE].per_second == 0 && transport_unsent(asker.transport) > 0)
        allowances[ORIGIN_SIDE] = transport_allowance(asker.transport, ORIGIN_SIDE);
    transport_throttle(asker.transport, all->proxy->store->arena.limits, allowances);
    bool has_own = asker.site != NULL && asker.site->congestion != CONGESTION_DEFAULT;
    transport_set_congestion(asker.transport,
                             has_own ? asker.site->congestion : settings->tcp.congestion);
    transport_set_dscp(asker.transport,
                       (uint8_t)(is_hit ? settings->dscp.hits : settings->dscp.misses));
}
