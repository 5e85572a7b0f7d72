#include "control/multicast/setup.h"

#include "control/multicast/announce.h"
#include "control/multicast/network.h"

static bool has_same_network(const struct multicast_settings *a,
                             const struct multicast_settings *b) {
    return strcmp(a->interface, b->interface) == 0 && a->port == b->port && a->ttl == b->ttl &&
           address_equal(&a->addresses.address, &b->addresses.address) &&
           a->addresses.length == b->addresses.length;
}

bool multicast_prepare(struct multicast_node *node, struct event_base *events,
                       const struct settings *settings, const struct credentials *credentials,
                       struct multicast_change *change, struct error *error) {
    *change = (struct multicast_change){.stops = true};
    if (!uses_multicast(settings))
        return true;
    change->credentials = credentials;
    change->stops = node->transport == NULL ||
                    !has_same_network(&node->settings->multicast, &settings->multicast) ||
                    !public_key_equal(&credentials->keys.public, &node->credentials.keys.public);
    if (change->stops)
        change->transport = network_transport_open(events, &settings->multicast, node, error);
    return !change->stops || change->transport != NULL;
}

void multicast_commit(struct multicast_node *node, struct multicast_change *change) {
    multicast_wake(node);
    if (change->stops)
        multicast_stop(node);
    if (change->credentials != NULL)
        credentials_replace(&node->credentials, change->credentials);
    if (change->transport != NULL)
        multicast_start(node, change->transport);
    multicast_beacon_soon(node);
}

void multicast_abandon(struct multicast_change *change) {
    if (change->transport != NULL)
        change->transport->destroy(change->transport);
}
