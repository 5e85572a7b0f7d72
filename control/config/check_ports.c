/* The rules for ports, and for the interfaces and neighbours beside them. */
#include "control/config/fault.h"

#include <net/if.h>

#define AF_XDP_MTU_MAX 3000 /* a frame and its headroom must fit a 4 KiB page */

static bool check_device_name(const char *name, bool pci, struct error *error) {
    if (pci &&
        (name[strspn(name, "0123456789abcdefABCDEF:.")] != '\0' || strchr(name, ':') == NULL))
        return fail(error, "expected a PCI address such as \"0000:3b:00.0\"");
    return pci || strlen(name) < IF_NAMESIZE ||
           fail(error, "expected an interface name, which has at most %d bytes", IF_NAMESIZE - 1);
}

static bool check_device(const struct device_settings *device, uint32_t i,
                         struct config_fault *fault) {
    bool bond = device->driver == DRIVER_BOND;
    if (bond != (device->member_count > 0))
        return fail(fault_at(fault, "ports.[%u].members", i),
                    bond ? "missing; a bond needs PCI addresses or interface names"
                         : "only a port with driver = \"bond\" has members");
    for (uint32_t m = 0; m < device->member_count; m++)
        if (device->members[m][0] == '\0' ||
            !check_device_name(device->members[m], is_pci_address(device->members[0]),
                               fault_at(fault, "ports.[%u].members", i)))
            return fail(fault_at(fault, "ports.[%u].members", i),
                        "expected all PCI addresses, or all interface names");
    if (has_repeat(device->members, device->member_count, sizeof *device->members,
                   sizeof *device->members))
        return fail(fault_at(fault, "ports.[%u].members", i), "a member is listed twice");
    if (device->driver == DRIVER_AF_XDP && device->mtu > AF_XDP_MTU_MAX)
        return fail(fault_at(fault, "ports.[%u].mtu", i), "af_xdp takes at most %u",
                    AF_XDP_MTU_MAX);
    if (device->tso == OFFLOAD_ON && device->checksum_offload == OFFLOAD_OFF)
        return fail(fault_at(fault, "ports.[%u].tso", i),
                    "it needs checksum_offload, which is off");
    return bond || device->driver == DRIVER_MEMIF ||
           check_device_name(device->name, device->driver == DRIVER_PCI,
                             fault_at(fault, "ports.[%u].device", i));
}

static bool find_carrier(struct settings *settings, uint32_t i, struct error *error) {
    struct port_settings *port = &settings->ports.each[i];
    port->carrier = i;
    for (const struct port_settings *other = settings->ports.each; other < port; other++) {
        if (strcmp(other->device.name, port->device.name) != 0)
            continue;
        if (other->vlan == port->vlan)
            return fail(error, "another port already has this device, on the same vlan");
        if (memcmp(&other->device, &port->device, sizeof port->device) != 0)
            return fail(error, "ports that share a device must agree on driver, options, mtu, "
                               "members and offloads");
        port->carrier = other->carrier;
    }
    return true;
}

static bool check_router(const struct port_settings *port, const struct address *router,
                         struct error *error) {
    bool on_link = address_is_link_local(router) && port_address_of_family(port, false) != NULL;
    if (!on_link && !prefixes_contain(port->addresses, port->address_count, router))
        return fail(error, "%s is on none of this port's networks", address_name(router).string);
    for (uint32_t i = 0; i < port->address_count; i++)
        if (address_equal(&port->addresses[i].address, router))
            return fail(error, "%s is this port's own address", address_name(router).string);
    return true;
}

static bool check_routes(const struct port_settings *port, uint32_t i, struct config_fault *fault) {
    struct error *error = fault_at(fault, "ports.[%u].gateways", i);
    for (uint32_t g = 0; g < port->gateway_count; g++)
        if (!check_router(port, &port->gateways[g], error))
            return false;
    if (port->gateway_count == 2 &&
        address_is_ipv4(&port->gateways[0]) == address_is_ipv4(&port->gateways[1]))
        return fail(error, "expected at most one gateway of each address family");
    error = fault_at(fault, "ports.[%u].routes", i);
    if (has_repeat(port->routes, port->route_count, sizeof *port->routes, sizeof(struct prefix)))
        return fail(error, "two routes are to the same network");
    for (const struct static_route *route = port->routes; route < port->routes + port->route_count;
         route++) {
        if (address_is_ipv4(&route->to.address) != address_is_ipv4(&route->via))
            return fail(error, "%s and its router are of different families",
                        prefix_name(&route->to).string);
        if (!check_router(port, &route->via, error))
            return false;
    }
    return true;
}

bool finish_port(struct settings *settings, uint32_t i, struct config_fault *fault) {
    const struct port_settings *port = &settings->ports.each[i];
    for (uint32_t a = 0; a < port->address_count; a++)
        if (address_is_link_local(&port->addresses[a].address))
            return fail(fault_at(fault, "ports.[%u].addresses", i),
                        "leave out the link-local address; it is made from the MAC");
    if (has_repeat(port->addresses, port->address_count, sizeof *port->addresses,
                   sizeof(struct address)))
        return fail(fault_at(fault, "ports.[%u].addresses", i), "an address is listed twice");
    return check_device(&port->device, i, fault) &&
           find_carrier(settings, i, fault_at(fault, "ports.[%u].device", i)) &&
           check_routes(port, i, fault);
}

bool check_service(const struct settings *settings, struct config_fault *fault) {
    const struct service_neighbours *neighbours = &settings->service.neighbours;
    for (uint32_t i = 0; i < neighbours->count; i++) {
        bool is_on_link = false;
        for (uint32_t p = 0; p < settings->ports.count; p++)
            is_on_link |=
                prefixes_contain(settings->ports.each[p].addresses,
                                 settings->ports.each[p].address_count, &neighbours->each[i]);
        if (!is_on_link)
            return fail(fault_at(fault, "service.neighbours", 0),
                        "%s is on none of the ports' networks",
                        address_name(&neighbours->each[i]).string);
    }
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (strcmp(settings->host.device, settings->ports.each[i].device.name) == 0)
            return fail(fault_at(fault, "host.device", 0), "expected a new name, and not a port's");
    return settings->host.device[0] == '\0' ||
           strcmp(settings->host.device, settings->service.beacon) != 0 ||
           fail(fault_at(fault, "service.beacon", 0), "expected another name than host.device");
}
