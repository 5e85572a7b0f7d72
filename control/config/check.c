#include "control/config/check.h"

#include "cache/key/md5.h"

#include <net/if.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/sysinfo.h>

#define AF_XDP_MTU_MAX 3000 /* a frame and its headroom must fit a 4 KiB page */
#define MSS_CLAMP_MIN 536

/* Names the key at fault, and gives the error to fill in. */
static struct error *at(struct config_fault *fault, const char *format, uint32_t index) {
    snprintf(fault->key, sizeof fault->key, format, index);
    return &fault->error;
}

/* Of `count` items of `size` bytes, whether two start with the same `len`. */
static bool has_repeat(const void *items, size_t count, size_t size, size_t len) {
    for (size_t i = 0; i < count; i++)
        for (size_t other = 0; other < i; other++)
            if (memcmp((const char *)items + i * size, (const char *)items + other * size, len) ==
                0)
                return true;
    return false;
}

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
        return fail(at(fault, "ports.[%u].members", i),
                    bond ? "missing; a bond needs PCI addresses or interface names"
                         : "only a port with driver = \"bond\" has members");
    for (uint32_t m = 0; m < device->member_count; m++)
        if (device->members[m][0] == '\0' ||
            !check_device_name(device->members[m], strchr(device->members[0], ':') != NULL,
                               at(fault, "ports.[%u].members", i)))
            return fail(at(fault, "ports.[%u].members", i),
                        "expected all PCI addresses, or all interface names");
    if (has_repeat(device->members, device->member_count, sizeof *device->members,
                   sizeof *device->members))
        return fail(at(fault, "ports.[%u].members", i), "a member is listed twice");
    if (device->driver == DRIVER_AF_XDP && device->mtu > AF_XDP_MTU_MAX)
        return fail(at(fault, "ports.[%u].mtu", i), "af_xdp takes at most %u", AF_XDP_MTU_MAX);
    if (device->tso == OFFLOAD_ON && device->checksum_offload == OFFLOAD_OFF)
        return fail(at(fault, "ports.[%u].tso", i), "it needs checksum_offload, which is off");
    return bond || device->driver == DRIVER_MEMIF ||
           check_device_name(device->name, device->driver == DRIVER_PCI,
                             at(fault, "ports.[%u].device", i));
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
    struct error *error = at(fault, "ports.[%u].gateways", i);
    for (uint32_t g = 0; g < port->gateway_count; g++)
        if (!check_router(port, &port->gateways[g], error))
            return false;
    if (port->gateway_count == 2 &&
        address_is_ipv4(&port->gateways[0]) == address_is_ipv4(&port->gateways[1]))
        return fail(error, "expected at most one gateway of each address family");
    error = at(fault, "ports.[%u].routes", i);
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

static bool finish_port(struct settings *settings, uint32_t i, struct config_fault *fault) {
    const struct port_settings *port = &settings->ports.each[i];
    for (uint32_t a = 0; a < port->address_count; a++)
        if (address_is_link_local(&port->addresses[a].address))
            return fail(at(fault, "ports.[%u].addresses", i),
                        "leave out the link-local address; it is made from the MAC");
    if (has_repeat(port->addresses, port->address_count, sizeof *port->addresses,
                   sizeof(struct address)))
        return fail(at(fault, "ports.[%u].addresses", i), "an address is listed twice");
    return check_device(&port->device, i, fault) &&
           find_carrier(settings, i, at(fault, "ports.[%u].device", i)) &&
           check_routes(port, i, fault);
}

/* Kept arenas hold realms and partitions' tags, so this must be the same in every release. */
static uint64_t lasting_hash(const char *name) {
    uint64_t digest[2];
    crypto_generichash((uint8_t *)digest, sizeof digest, (const uint8_t *)name, strlen(name), NULL,
                       0);
    return digest[0] >> 1 | 1;
}

static bool finish_listener(struct settings *settings, uint32_t i, struct config_fault *fault) {
    struct listener *listener = &settings->listen.each[i];
    bool has_origin = listener->origin[0] != '\0';
    if (listener_on(settings, (uint16_t)listener->port) != listener)
        return fail(at(fault, "listen.[%u].port", i), "another listener already has this port");
    if (has_origin != (listener->mode == MODE_REVERSE))
        return fail(at(fault, "listen.[%u].origin", i),
                    has_origin ? "only a listener with mode = \"reverse\" has an origin"
                               : "missing; a reverse listener needs \"HOST\" or \"HOST:PORT\"");
    if ((listener->mode == MODE_HOST || listener->mode == MODE_SNI) &&
        settings->access.names.count == 0)
        return fail(at(fault, "listen.[%u].mode", i),
                    "this mode serves only access.names, which is empty");
    listener->realm = has_origin ? lasting_hash(listener->origin) : 0;
    return true;
}

static bool finish_partitions(struct settings *settings, struct config_fault *fault) {
    struct partition_settings *each = settings->partitions.each;
    uint64_t quotas = 0;
    for (uint32_t i = 0; i < settings->partitions.count; i++) {
        struct error *error = at(fault, "partitions.[%u].name", i);
        each[i].tag = (uint16_t)(1 + (lasting_hash(each[i].name) >> 1) % PARTITION_TAG_MAX);
        if (strcmp(each[i].name, "default") == 0)
            return fail(error, "\"default\" is the partition of all that no rule places");
        for (const struct partition_settings *other = each; other < each + i; other++)
            if (other->tag == each[i].tag)
                return fail(error,
                            strcmp(other->name, each[i].name) == 0
                                ? "another partition is called \"%s\""
                                : "it has the same hash as \"%s\"; rename either",
                            other->name);
        quotas += each[i].quota;
        if (quotas > settings->cache.memory / 4 * 3)
            return fail(at(fault, "partitions.[%u].quota", i),
                        "the quotas add up to more than three quarters of cache.memory");
    }
    return true;
}

static bool find_partition(const struct settings *settings, struct ruling *ruling) {
    for (uint32_t i = 0; i < settings->partitions.count; i++) {
        const struct partition_settings *partition = &settings->partitions.each[i];
        if (strcmp(partition->name, ruling->partition) == 0) {
            ruling->partition_tag = partition->tag;
            ruling->quota = partition->quota;
            return true;
        }
    }
    return ruling->partition[0] == '\0' || strcmp(ruling->partition, "default") == 0;
}

static bool finish_rule(struct settings *settings, uint32_t i, struct config_fault *fault) {
    struct site_rule *rule = &settings->rules.each[i];
    struct ruling *ruling = &rule->ruling;
    if (!find_partition(settings, ruling))
        return fail(at(fault, "rules.[%u].partition", i), "none of the partitions is called \"%s\"",
                    ruling->partition);
    bool any_host = host_matches_any(rule->hosts, rule->host_count, TEXT("?"));
    if (ruling->group[0] != '\0' && any_host)
        return fail(at(fault, "rules.[%u].group", i),
                    "a group needs hosts to be named, as each can plant objects for the others");
    if (ruling->action != ACTION_CACHE && (merges_urls(ruling) || ruling->partition[0] != '\0' ||
                                           ruling->lifetime + ruling->max_lifetime != 0))
        return fail(at(fault, "rules.[%u].action", i),
                    "a rule that does not cache takes only hosts and path");
    return (ruling->lifetime % SECOND == 0 && ruling->max_lifetime % SECOND == 0) ||
           fail(at(fault, "rules.[%u]", i), "expected lifetimes in whole seconds");
}

static bool check_peers(const struct settings *settings, struct config_fault *fault) {
    const struct peer_settings *each = settings->peers.each;
    bool has_parent =
        settings->routing.level == LEVEL_CLIENT || settings->routing.level == LEVEL_MIDDLE;
    for (uint32_t i = 0; i < settings->peers.count; i++) {
        if (port_with(settings, &each[i].address.address) != NULL)
            return fail(at(fault, "peers.[%u].address", i), "that is this cache's own address");
        if (has_repeat(each, i + 1, sizeof *each, sizeof each->address))
            return fail(at(fault, "peers.[%u].address", i), "another peer has this address");
        has_parent |= each[i].type == PEER_PARENT;
    }
    if (settings->digest.period % SECOND != 0)
        return fail(at(fault, "digest.period", 0), "expected whole seconds, as HTTP's dates have");
    return has_parent || !settings->origins.never_direct ||
           fail(at(fault, "origins.never_direct", 0),
                "it needs a peer with type = \"parent\", or a routing.level that finds one");
}

static bool check_disks(const struct settings *settings, struct config_fault *fault) {
    const struct disk_settings *each = settings->disk.each;
    for (uint32_t i = 0; i < settings->disk.count; i++) {
        if (has_repeat(each, i + 1, sizeof *each, sizeof each->path))
            return fail(at(fault, "disk.[%u].path", i), "another disk has this path");
        if (each[i].size != 0 && each[i].size < DISK_BYTES_MIN)
            return fail(at(fault, "disk.[%u].size", i), "expected at least 16M");
    }
    if (settings->cache.disk_index != 0 && settings->cache.disk_index < MIB)
        return fail(at(fault, "cache.disk_index", 0), "expected 0, or at least 1M");
    return settings->disk.count == 0 || settings->cache.memory >= 8 * MIB ||
           fail(at(fault, "cache.memory", 0), "expected at least 8M, to read from disks into");
}

static bool check_community(const struct settings *settings, struct config_fault *fault) {
    const struct community_settings *community = &settings->community;
    if (community->bits % 64 != 0)
        return fail(at(fault, "community.bits", 0), "expected a multiple of 64");
    if (address_is_host(&community->address) && port_with(settings, &community->address) == NULL)
        return fail(at(fault, "community.address", 0), "expected one of the ports' addresses");
    if (community->parent.port != 0 && port_with(settings, &community->parent.address) != NULL)
        return fail(
            at(fault, "community.parent", 0),
            "expected an address of the parent's kernel, but this is one of our own ports'");
    if (community->parent.port != 0 && address_is_unspecified(&community->parent.address))
        return fail(at(fault, "community.parent", 0), "expected one host's address");
    if (community->role == ROLE_NONE)
        return true;
    if (settings->ports.count > 1 && !address_is_host(&community->address))
        return fail(at(fault, "community.role", 0),
                    "with several ports, it needs community.address: where other members reach us");
    if (community->port == settings->icp.port)
        return fail(at(fault, "community.port", 0), "expected another than icp.port");
    if (listener_for_members(settings) == NULL)
        return fail(at(fault, "community.role", 0), "it needs a listener that is not for sni");
    return settings->trust.identity[0] != '\0' ||
           fail(at(fault, "community.role", 0),
                "it needs trust.identity, which umbelctl trust issues");
}

static bool check_routing(const struct settings *settings, struct config_fault *fault) {
    const struct address *address = &settings->routing.address;
    const struct listener *listener = listener_for_members(settings);
    if (address_is_host(address) && port_with(settings, address) == NULL)
        return fail(at(fault, "routing.address", 0), "expected one of the ports' addresses");
    if (settings->routing.cut_through == 1)
        return fail(at(fault, "routing.cut_through", 0), "expected 0, or at least 2");
    if (settings->routing.level > LEVEL_CLIENT &&
        (listener == NULL || listener->mode != MODE_FORWARD))
        return fail(at(fault, "routing.level", 0), "a parent needs a forward listener");
    return !uses_multicast(settings) || settings->ports.count == 1 || address_is_host(address) ||
           fail(at(fault, "multicast.interface", 0),
                "with several ports, it needs routing.address: where other nodes reach us");
}

static bool check_multicast(const struct settings *settings, struct config_fault *fault) {
    const struct multicast_settings *multicast = &settings->multicast;
    const struct prefix *range = &multicast->addresses;
    const char *user = multicast->pump     ? "multicast.pump"
                       : multicast->filter ? "multicast.filter"
                                           : "routing.level";
    uint64_t quotas = multicast->filter ? channel_memory(settings) : 0;
    for (uint32_t i = 0; i < settings->partitions.count; i++)
        quotas += settings->partitions.each[i].quota;
    if (!address_is_ipv4(&range->address) || range->address.bytes[12] >> 4 != 0xe ||
        range->length < IPV4_PREFIX_BASE + 8 || range->length > IPV4_PREFIX_BASE + 30 ||
        (range->address.bytes[12] == 224 && range->address.bytes[13] == 0))
        return fail(at(fault, "multicast.addresses", 0),
                    "expected IPv4 multicast addresses outside 224.0.0.0/16, from a /8 to a /30");
    if (multicast->light > multicast->heavy)
        return fail(at(fault, "multicast.light", 0), "expected no more than multicast.heavy");
    if (quotas > settings->cache.memory / 4 * 3)
        return fail(at(fault, "multicast.memory", 0),
                    "with the partitions' quotas it is over three quarters of cache.memory");
    if (!uses_multicast(settings))
        return true;
    if (multicast->interface[0] == '\0')
        return fail(at(fault, user, 0), "it needs multicast.interface, an interface of the kernel");
    if (multicast->filter && multicast->pumps.count == 0)
        return fail(at(fault, "multicast.filter", 0),
                    "it needs multicast.pumps, to say whose pushes it takes");
    return settings->trust.identity[0] != '\0' ||
           fail(at(fault, user, 0), "it needs trust.identity, which umbelctl trust issues");
}

static bool check_overlay(const struct settings *settings, struct config_fault *fault) {
    const struct overlay_settings *overlay = &settings->overlay;
    struct endpoint own = endpoint_for_members(settings, &overlay->address);
    if (port_with(settings, &own.address) == NULL)
        return fail(at(fault, "overlay.address", 0), "expected one of the ports' addresses");
    for (uint32_t i = 0; i < overlay->bootstrap.count; i++)
        if (port_with(settings, &overlay->bootstrap.each[i].address) != NULL ||
            address_is_unspecified(&overlay->bootstrap.each[i].address))
            return fail(at(fault, "overlay.bootstrap", 0),
                        "expected an address of a member's kernel, and not of a port");
    if (!uses_overlay(settings))
        return true;
    struct error *error = at(fault, "overlay.networks", 0);
    if (settings->ports.count > 1 && !address_is_host(&overlay->address))
        return fail(error, "with several ports, it needs overlay.address: where members reach us");
    if (!prefix_list_contains(&overlay->networks, &own.address))
        return fail(error, "expected all the members' ports to be in them, but our own %s is not",
                    address_name(&own.address).string);
    if (own.port == 0)
        return fail(error, "it needs a listener that is not for sni");
    if (settings->cache.memory < 8 * MIB)
        return fail(error, "it needs a cache.memory of at least 8M");
    return settings->trust.identity[0] != '\0' ||
           fail(error, "it needs trust.identity, which umbelctl trust issues");
}

static bool check_service(const struct settings *settings, struct config_fault *fault) {
    const struct service_neighbours *neighbours = &settings->service.neighbours;
    for (uint32_t i = 0; i < neighbours->count; i++) {
        bool is_on_link = false;
        for (uint32_t p = 0; p < settings->ports.count; p++)
            is_on_link |=
                prefixes_contain(settings->ports.each[p].addresses,
                                 settings->ports.each[p].address_count, &neighbours->each[i]);
        if (!is_on_link)
            return fail(at(fault, "service.neighbours", 0), "%s is on none of the ports' networks",
                        address_name(&neighbours->each[i]).string);
    }
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (strcmp(settings->host.device, settings->ports.each[i].device.name) == 0)
            return fail(at(fault, "host.device", 0), "expected a new name, and not a port's");
    return settings->host.device[0] == '\0' ||
           strcmp(settings->host.device, settings->service.beacon) != 0 ||
           fail(at(fault, "service.beacon", 0), "expected another name than host.device");
}

static bool check_cores(const struct core_list *cores, struct error *error) {
    for (uint32_t i = 0; i < cores->count; i++) {
        if (cores->each[i] >= get_nprocs_conf())
            return fail(error, "expected CPUs from 0 to %d, which this machine has, but found %u",
                        get_nprocs_conf() - 1, cores->each[i]);
        for (uint32_t other = 0; other < i; other++)
            if (cores->each[other] == cores->each[i])
                return fail(error, "CPU %u is listed twice", cores->each[i]);
    }
    return true;
}

bool settings_finish(struct settings *settings, struct config_fault *fault) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (!finish_port(settings, i, fault))
            return false;
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (!finish_listener(settings, i, fault))
            return false;
    if (!finish_partitions(settings, fault) || !check_peers(settings, fault) ||
        !check_disks(settings, fault) || !check_community(settings, fault) ||
        !check_multicast(settings, fault) || !check_routing(settings, fault) ||
        !check_overlay(settings, fault) || !check_service(settings, fault))
        return false;
    for (uint32_t i = 0; i < settings->rules.count; i++)
        if (!finish_rule(settings, i, fault))
            return false;
    if (!check_cores(&settings->workers.cores, at(fault, "workers.cores", 0)))
        return false;
    if (settings->cache.memory % MIB != 0 ||
        settings->cache.memory / MIB < settings->workers.cores.count)
        return fail(at(fault, "cache.memory", 0),
                    "expected whole MiB, and at least one for each worker");
    if (settings->cache.max_object > settings->cache.memory && settings->disk.count == 0)
        return fail(at(fault, "cache.max_object", 0),
                    "expected no more than cache.memory, unless there is a disk");
    if (settings->tcp.mss_clamp != 0 && settings->tcp.mss_clamp < MSS_CLAMP_MIN)
        return fail(at(fault, "tcp.mss_clamp", 0), "expected 0, or at least %u", MSS_CLAMP_MIN);
    if (settings->hashing.engine == MD5_ISAL && !md5_supported(MD5_ISAL))
        return fail(at(fault, "hashing.engine", 0), "this umbeld was built without ISA-L crypto");
    return settings->hashing.engine == MD5_NIC || md5_supported(settings->hashing.engine) ||
           fail(at(fault, "hashing.engine", 0), "this CPU lacks %s; \"auto\" takes the best it has",
                md5_engine_names[settings->hashing.engine]);
}

const struct config_key *settings_needing_restart(const struct settings *a,
                                                  const struct settings *b) {
    for (const struct config_key *key = config_keys; key->name != NULL; key++) {
        size_t size = key->size * max_of(key->capacity, 1);
        if (!key->live && (memcmp(key_item(key, a, 0), key_item(key, b, 0), size) != 0 ||
                           (key->capacity > 0 && *key_count(key, a) != *key_count(key, b))))
            return key;
    }
    return NULL;
}
