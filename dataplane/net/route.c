#include "dataplane/net/route.h"

const struct address *interface_address_near(const struct interface *interface,
                                             const struct address *other) {
    for (uint32_t i = 0; i < interface->settings.address_count; i++)
        if (prefix_contains(&interface->settings.addresses[i], other))
            return &interface->settings.addresses[i].address;
    return NULL;
}

static bool route_via(struct interface *interface, const struct address *next_hop,
                      struct route *route) {
    *route = (struct route){interface, next_hop, interface_address_near(interface, next_hop)};
    return route->source != NULL;
}

static bool route_by_gateway(struct interface *interface, const struct address *to,
                             struct route *route) {
    for (uint32_t i = 0; i < interface->settings.gateway_count; i++) {
        const struct address *gateway = &interface->settings.gateways[i];
        if (address_is_ipv4(gateway) == address_is_ipv4(to))
            return route_via(interface, gateway, route);
    }
    return false;
}

bool route_find(struct net *net, const struct address *to, struct interface *preferred,
                struct route *route) {
    if (preferred != NULL && route_via(preferred, to, route))
        return true;
    for (uint32_t i = 0; i < net->interface_count; i++)
        if (route_via(&net->interfaces[i], to, route))
            return true;
    if (preferred != NULL && route_by_gateway(preferred, to, route))
        return true;
    for (uint32_t i = 0; i < net->interface_count; i++)
        if (route_by_gateway(&net->interfaces[i], to, route))
            return true;
    return false;
}
