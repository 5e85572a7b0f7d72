#include "dataplane/net/route.h"

const struct address *interface_address_near(const struct interface *interface,
                                             const struct address *other) {
    for (uint32_t i = 0; i < interface->settings.address_count; i++)
        if (prefix_contains(&interface->settings.addresses[i], other))
            return &interface->settings.addresses[i].address;
    return interface->has_ipv6 && address_is_link_local(other) ? &interface->link_local : NULL;
}

/* More than any prefix is long, so that a port whose link is down is the last resort. */
#define LIVE_LINK_BONUS 256

struct best_route {
    struct ip_route *route;
    int length;
    const struct interface *heard_on; /* so its link is up, even if that has not been noticed yet */
};

static void consider(struct best_route *best, struct interface *interface,
                     const struct address *next_hop, int length) {
    length += interface->down && interface != best->heard_on ? 0 : LIVE_LINK_BONUS;
    if (length <= best->length)
        return;
    best->length = length;
    *best->route = (struct ip_route){interface, next_hop, NULL};
}

static void search(struct best_route *best, struct interface *interface, const struct address *to) {
    const struct port_settings *port = &interface->settings;
    for (uint32_t i = 0; i < port->address_count; i++)
        if (prefix_contains(&port->addresses[i], to))
            consider(best, interface, to, port->addresses[i].length);
    if (interface->has_ipv6 && address_is_link_local(to))
        consider(best, interface, to, 64);
    for (uint32_t i = 0; i < port->route_count; i++)
        if (prefix_contains(&port->routes[i].to, to))
            consider(best, interface, &port->routes[i].via, port->routes[i].to.length);
    for (uint32_t i = 0; i < port->gateway_count; i++)
        if (address_is_ipv4(&port->gateways[i]) == address_is_ipv4(to))
            consider(best, interface, &port->gateways[i], 0);
}

bool ip_route_find(struct net *net, const struct address *to, struct interface *preferred,
                   struct ip_route *route) {
    struct best_route best = {route, -1, preferred};
    if (preferred != NULL)
        search(&best, preferred, to);
    for (uint32_t i = 0; i < net->interface_count; i++)
        if (&net->interfaces[i] != preferred)
            search(&best, &net->interfaces[i], to);
    if (best.length < 0)
        return false;
    /* A link-local source would get no further than a link-local router. */
    route->source = address_is_link_local(route->next_hop)
                        ? port_address_of_family(&route->interface->settings, false)
                        : interface_address_near(route->interface, route->next_hop);
    return true;
}
