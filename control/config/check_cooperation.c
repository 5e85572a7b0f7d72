/* The rules for each way of cooperating. */
#include "control/config/fault.h"

#define NEEDS_LISTENER "it needs a listener that is not for sni or tls"

static bool check_identity(const struct settings *settings, struct error *error) {
    return settings->trust.identity[0] != '\0' ||
           fail(error, "it needs trust.identity, which umbelctl trust issues");
}

/* One that is left out passes. */
static bool check_own_address(const struct settings *settings, const struct address *address,
                              struct error *error) {
    return !address_is_host(address) || port_with(settings, address) != NULL ||
           fail(error, "expected one of the ports' addresses");
}

/* With one port it may be left out, for that port's first address. */
static bool lacks_own_address(const struct settings *settings, const struct address *address) {
    return settings->ports.count > 1 && !address_is_host(address);
}

static bool finish_own_member(struct settings *settings, uint32_t i, struct error *error) {
    const struct listener *listener =
        listener_on(settings, settings->pool.members.each[i].address.port);
    if (settings->pool.own < i)
        return fail(error, "an earlier member has an address of this node's too; each is listed "
                           "once, and not by an address that they share");
    const struct address *own = &settings->pool.members.each[i].address.address;
    if (!address_equal(own, port_address_of_family(port_with(settings, own), address_is_ipv4(own))))
        return fail(error,
                    "that is this node, so expected its port's first address, which it sends from");
    settings->pool.own = i;
    return (listener != NULL && takes_members(listener)) ||
           fail(error, "that is this node, so " NEEDS_LISTENER " on that port");
}

static bool add_member_to_peers(struct settings *settings, uint32_t i, struct error *error) {
    const struct endpoint *address = &settings->pool.members.each[i].address;
    for (uint32_t peer = 0; peer < settings->peers.count; peer++)
        if (address_equal(&settings->peers.each[peer].address.address, &address->address))
            return fail(error, settings->peers.each[peer].is_member
                                   ? "another member has this address"
                                   : "it is in peers too; a member is a sibling without that");
    if (settings->peers.count == PEERS_MAX)
        return fail(error, "with the peers, there are over %u other caches", PEERS_MAX);
    settings->peers.each[settings->peers.count++] = (struct peer_settings){
        *address, PEER_SIBLING, LOOKUP_DIGEST, .is_member = true, .member = (uint8_t)i};
    return true;
}

bool finish_pool(struct settings *settings, struct config_fault *fault) {
    struct pool_settings *pool = &settings->pool;
    while (settings->peers.count > 0 && settings->peers.each[settings->peers.count - 1].is_member)
        settings->peers.count--; /* they were added before a key was set */
    pool->first_peer = settings->peers.count;
    pool->own = MEMBERS_MAX;
    for (uint32_t i = 0; i < pool->members.count; i++) {
        const struct member_settings *member = &pool->members.each[i];
        bool is_own = port_with(settings, &member->address.address) != NULL;
        pool->stakes[i] = (struct stake){member_id(&member->address.address), member->weight};
        if (!(is_own ? finish_own_member
                     : add_member_to_peers)(settings, i, fault_at(fault, "pool.members.[%u]", i)))
            return false;
    }
    return pool->members.count == 0 || pool->own < MEMBERS_MAX ||
           fail(fault_at(fault, "pool.members", 0),
                "expected this node among them, but none has one of its ports' addresses");
}

bool check_peers(const struct settings *settings, struct config_fault *fault) {
    const struct peer_settings *each = settings->peers.each;
    bool has_parent =
        settings->routing.level == LEVEL_CLIENT || settings->routing.level == LEVEL_MIDDLE;
    for (uint32_t i = 0; i < settings->peers.count; i++) {
        if (port_with(settings, &each[i].address.address) != NULL)
            return fail(fault_at(fault, "peers.[%u].address", i),
                        "that is this cache's own address");
        if (has_repeat(each, i + 1, sizeof *each, sizeof each->address))
            return fail(fault_at(fault, "peers.[%u].address", i), "another peer has this address");
        has_parent |= each[i].type == PEER_PARENT;
    }
    if (settings->trust.encrypt == ENCRYPT_ALL &&
        !check_identity(settings, fault_at(fault, "trust.encrypt", 0)))
        return false;
    if (settings->htcp.port != 0 && (settings->htcp.port == settings->icp.port ||
                                     settings->htcp.port == settings->community.port))
        return fail(fault_at(fault, "htcp.port", 0),
                    "expected another than icp.port and community.port");
    if (settings->digest.period % SECOND != 0)
        return fail(fault_at(fault, "digest.period", 0),
                    "expected whole seconds, as HTTP's dates have");
    return has_parent || !settings->origins.never_direct ||
           fail(fault_at(fault, "origins.never_direct", 0),
                "it needs a peer with type = \"parent\", or a routing.level that finds one");
}

bool check_community(const struct settings *settings, struct config_fault *fault) {
    const struct community_settings *community = &settings->community;
    if (community->bits % 64 != 0)
        return fail(fault_at(fault, "community.bits", 0), "expected a multiple of 64");
    if (!check_own_address(settings, &community->address, fault_at(fault, "community.address", 0)))
        return false;
    if (community->parent.port != 0 && port_with(settings, &community->parent.address) != NULL)
        return fail(
            fault_at(fault, "community.parent", 0),
            "expected an address of the parent's kernel, but this is one of our own ports'");
    if (community->parent.port != 0 && address_is_unspecified(&community->parent.address))
        return fail(fault_at(fault, "community.parent", 0), "expected one host's address");
    if (community->role == ROLE_NONE)
        return true;
    if (lacks_own_address(settings, &community->address))
        return fail(fault_at(fault, "community.role", 0),
                    "with several ports, it needs community.address: where other members reach us");
    if (community->port == settings->icp.port)
        return fail(fault_at(fault, "community.port", 0), "expected another than icp.port");
    if (listener_for_members(settings) == NULL)
        return fail(fault_at(fault, "community.role", 0), NEEDS_LISTENER);
    return check_identity(settings, fault_at(fault, "community.role", 0));
}

/* For IPv6 they are transient, and reach beyond the interface (RFC 4291, 2.7). */
static bool is_multicast_range(const struct prefix *range) {
    const uint8_t *bytes = range->address.bytes;
    if (range->length < IPV4_PREFIX_BASE + 8 || range->length > IPV4_PREFIX_BASE + 30)
        return false;
    if (address_is_ipv4(&range->address))
        return bytes[12] >> 4 == 0xe && (bytes[12] != 224 || bytes[13] != 0);
    return bytes[0] == 0xff && (bytes[1] & 0xd0) == 0x10 && (bytes[1] & 15) >= 2 &&
           (bytes[1] & 15) < 15;
}

bool check_multicast(const struct settings *settings, struct config_fault *fault) {
    const struct multicast_settings *multicast = &settings->multicast;
    const struct prefix *range = &multicast->addresses;
    const char *user = multicast->pump     ? "multicast.pump"
                       : multicast->filter ? "multicast.filter"
                                           : "routing.level";
    uint64_t quotas = multicast->filter ? channel_memory(settings) : 0;
    for (uint32_t i = 0; i < settings->partitions.count; i++)
        quotas += settings->partitions.each[i].quota;
    if (!is_multicast_range(range))
        return fail(fault_at(fault, "multicast.addresses", 0),
                    "expected IPv4 multicast addresses outside 224.0.0.0/16, from a /8 to a /30; "
                    "or IPv6 ones "
                    "in ff12::/16 to ff1e::/16 or ff32::/16 to ff3e::/16, from a /104 to a /126");
    if (multicast->light > multicast->heavy)
        return fail(fault_at(fault, "multicast.light", 0), "expected no more than multicast.heavy");
    if (quotas > quotas_max(settings))
        return fail(fault_at(fault, "multicast.memory", 0),
                    "with the partitions' quotas it is over three quarters of cache.memory");
    if (!uses_multicast(settings))
        return true;
    if (multicast->interface[0] == '\0')
        return fail(fault_at(fault, user, 0),
                    "it needs multicast.interface, an interface of the kernel");
    if (multicast->filter && multicast->pumps.count == 0)
        return fail(fault_at(fault, "multicast.filter", 0),
                    "it needs multicast.pumps, to say whose pushes it takes");
    return check_identity(settings, fault_at(fault, user, 0));
}

bool check_routing(const struct settings *settings, struct config_fault *fault) {
    const struct address *address = &settings->routing.address;
    const struct listener *listener = listener_for_members(settings);
    if (!check_own_address(settings, address, fault_at(fault, "routing.address", 0)))
        return false;
    if (settings->routing.cut_through == 1)
        return fail(fault_at(fault, "routing.cut_through", 0), "expected 0, or at least 2");
    if (settings->routing.level > LEVEL_CLIENT &&
        (listener == NULL || listener->mode != MODE_FORWARD))
        return fail(fault_at(fault, "routing.level", 0), "a parent needs a forward listener");
    return !uses_multicast(settings) || !lacks_own_address(settings, address) ||
           fail(fault_at(fault, "multicast.interface", 0),
                "with several ports, it needs routing.address: where other nodes reach us");
}

bool check_overlay(const struct settings *settings, struct config_fault *fault) {
    const struct overlay_settings *overlay = &settings->overlay;
    struct endpoint own = endpoint_for_members(settings, &overlay->address);
    if (!check_own_address(settings, &overlay->address, fault_at(fault, "overlay.address", 0)))
        return false;
    for (uint32_t i = 0; i < overlay->bootstrap.count; i++)
        if (port_with(settings, &overlay->bootstrap.each[i].address) != NULL ||
            address_is_unspecified(&overlay->bootstrap.each[i].address))
            return fail(fault_at(fault, "overlay.bootstrap", 0),
                        "expected an address of a member's kernel, and not of a port");
    if (!uses_overlay(settings))
        return true;
    struct error *error = fault_at(fault, "overlay.networks", 0);
    if (lacks_own_address(settings, &overlay->address))
        return fail(error, "with several ports, it needs overlay.address: where members reach us");
    if (!prefix_list_contains(&overlay->networks, &own.address))
        return fail(error, "expected all the members' ports to be in them, but our own %s is not",
                    address_name(&own.address).string);
    if (own.port == 0)
        return fail(error, NEEDS_LISTENER);
    if (settings->cache.memory < 8 * MIB)
        return fail(error, "it needs a cache.memory of at least 8M");
    return check_identity(settings, error);
}
