#include "dataplane/proxy/reports/demand.h"

#define HOST_SAMPLE_EVERY (2 * MILLISECOND)
#define HOST_SKIPS_MAX 4096

void sample_demand(const struct client *client, const struct key *key, struct text stored_url) {
    struct proxy *proxy = client->proxy;
    struct demands *demands = &proxy->view->lane->demands;
    proxy->unsampled++;
    if (!rate_allows(&proxy->demand_samples, proxy->loop->now))
        return;
    struct demand *demand = RING_VACANT(&demands->ring, demands->each);
    if (demand != NULL) {
        *demand = (struct demand){*key, client->conn->remote.address, proxy->unsampled,
                                  url_prefix_of(stored_url)};
        ring_produce(&demands->ring);
    }
    proxy->unsampled = 0;
}

/* Some hundreds a second, however many requests there are, and with no clock read for the rest. */
void sample_host(struct proxy *proxy, struct text stored_url) {
    struct host_samples *samples = &proxy->view->lane->hosts;
    struct host_sample *sample = RING_VACANT(&samples->ring, samples->each);
    uint64_t weight = proxy->hosts.skips + 1, took = proxy->loop->now - proxy->hosts.sampled_at;
    if (sample != NULL) {
        struct text host = text_first(stored_host(stored_url), sizeof sample->host - 1);
        *sample = (struct host_sample){(uint32_t)weight, ""};
        memcpy(sample->host, host.data, host.len);
        ring_produce(&samples->ring);
    }
    uint64_t skips =
        min_of(weight * HOST_SAMPLE_EVERY / max_of(took, 1), min_of(2 * weight, HOST_SKIPS_MAX));
    proxy->hosts.skips_left = proxy->hosts.skips = (uint32_t)skips;
    proxy->hosts.sampled_at = proxy->loop->now;
}
