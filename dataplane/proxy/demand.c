#include "dataplane/proxy/demand.h"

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
