#include "control/config/keys.h"

#include "cache/affinity/popularity.h"
#include "cache/bloom/mirror.h"
#include "cache/key/md5.h"
#include "control/config/spelling.h"

#define AT(type, member) .offset = offsetof(type, member), .size = sizeof(((type *)0)->member)
#define LIST_AT(type, items, count)                            \
    AT(type, items[0]), .count_offset = offsetof(type, count), \
                        .capacity = COUNT_OF(((type *)0)->items)
#define KEY(member) .name = #member, AT(struct settings, member)
#define LIST_KEY(member, items) \
    .name = #member, LIST_AT(struct settings, member.items, member.count)
#define TIMEOUT(member, usual)                                                                  \
    KEY(timeouts.member), .type = VALUE_DURATION, .fallback = (usual), .min = 10 * MILLISECOND, \
                          .max = DAY, .live = true

#define DAY (86400 * SECOND)
#define TIB (1024 * GIB)

const char *const driver_names[] = {"pci", "af_xdp", "af_packet", "tap", "memif", "bond", NULL};
const char *const mode_names[] = {"forward", "reverse", "host", "intercept", "sni", NULL};
const char *const poll_names[] = {"busy", "adaptive", NULL};
const char *const action_names[] = {"cache", "bypass", "deny", NULL};
const char *const peer_type_names[] = {"sibling", "parent", NULL};
const char *const lookup_names[] = {"digest", "icp", "none", NULL};
const char *const role_names[] = {"none", "child", "parent", NULL};
const char *const level_names[] = {"none", "client", "middle", "egress", NULL};
static const char *const admission_names[] = {"auto", "all", "reused", NULL};
static const char *const fetch_names[] = {"parent", "direct", NULL};
static const char *const layout_names[] = {"sliced", "plain", NULL};
static const char *const format_names[] = {"squid", "combined", "json", NULL};
static const char *const hugepage_names[] = {"auto", "require", "off", NULL};
static const char *const offload_names[] = {"auto", "on", "off", NULL};

/* clang-format off */
static const struct config_key route_keys[] = {
    {.name = "to", AT(struct static_route, to), .type = VALUE_PREFIX},
    {.name = "via", AT(struct static_route, via), .type = VALUE_ADDRESS},
    {0},
};

static const struct config_key port_keys[] = {
    {.name = "driver", AT(struct port_settings, device.driver), .type = VALUE_CHOICE,
     .choices = driver_names},
    {.name = "device", AT(struct port_settings, device.name), .type = VALUE_DEVICE},
    {.name = "addresses", LIST_AT(struct port_settings, addresses, address_count),
     .type = VALUE_OWN_PREFIX},
    {.name = "gateways", LIST_AT(struct port_settings, gateways, gateway_count),
     .type = VALUE_ADDRESS, .fallback = ""},
    {.name = "options", AT(struct port_settings, device.options), .type = VALUE_OPTIONS,
     .fallback = ""},
    {.name = "routes", LIST_AT(struct port_settings, routes, route_count), .type = VALUE_GROUP,
     .members = route_keys, .fallback = ""},
    {.name = "vlan", AT(struct port_settings, vlan), .type = VALUE_NUMBER, .fallback = "0",
     .max = 4094},
    {.name = "mtu", AT(struct port_settings, device.mtu), .type = VALUE_NUMBER, .fallback = "1500",
     .min = 1280, .max = 9000},
    {.name = "members", LIST_AT(struct port_settings, device.members, device.member_count),
     .type = VALUE_DEVICE, .fallback = ""},
    {.name = "checksum_offload", AT(struct port_settings, device.checksum_offload),
     .type = VALUE_CHOICE, .choices = offload_names, .fallback = "auto"},
    {.name = "tso", AT(struct port_settings, device.tso), .type = VALUE_CHOICE,
     .choices = offload_names, .fallback = "auto"},
    {0},
};

static const struct config_key listener_keys[] = {
    {.name = "port", AT(struct listener, port), .type = VALUE_NUMBER, .min = 1, .max = UINT16_MAX,
     .live = true},
    {.name = "mode", AT(struct listener, mode), .type = VALUE_CHOICE, .choices = mode_names,
     .fallback = "forward", .live = true},
    {.name = "origin", AT(struct listener, origin), .type = VALUE_ORIGIN, .fallback = "",
     .live = true},
    {0},
};

#define RULING(member) .name = #member, AT(struct site_rule, ruling.member)

static const struct config_key rule_keys[] = {
    {.name = "hosts", LIST_AT(struct site_rule, hosts, host_count), .type = VALUE_HOSTS,
     .fallback = "*"},
    {.name = "path", AT(struct site_rule, path), .type = VALUE_GLOB, .fallback = ""},
    {RULING(action), .type = VALUE_CHOICE, .choices = action_names, .fallback = "cache"},
    {RULING(group), .type = VALUE_NAME, .fallback = ""},
    {RULING(partition), .type = VALUE_NAME, .fallback = ""},
    {RULING(drop_query), .type = VALUE_SWITCH, .fallback = "false"},
    {RULING(lifetime), .type = VALUE_DURATION, .fallback = "0s", .max = 3650 * DAY},
    {RULING(max_lifetime), .type = VALUE_DURATION, .fallback = "0s", .max = 3650 * DAY},
    {0},
};

#define PARTITION(member) .name = #member, AT(struct partition_settings, member)

static const struct config_key partition_keys[] = {
    {.name = "name", AT(struct partition_settings, name), .type = VALUE_NAME},
    {PARTITION(quota), .type = VALUE_SIZE, .min = MIB, .max = 8 * TIB},
    {PARTITION(policy), .type = VALUE_CHOICE, .choices = policy_names, .fallback = "auto"},
    {PARTITION(objective), .type = VALUE_CHOICE, .choices = objective_names, .fallback = "bytes"},
    {0},
};

#define DISK(member) .name = #member, AT(struct disk_settings, member)

static const struct config_key disk_keys[] = {
    {DISK(path), .type = VALUE_PATH},
    {DISK(size), .type = VALUE_SIZE, .fallback = "0", .max = DISK_BYTES_MAX},
    {DISK(daily_writes), .type = VALUE_SIZE, .fallback = "0", .max = 16384 * TIB},
    {0},
};

#define PEER(member) .name = #member, AT(struct peer_settings, member)

static const struct config_key peer_keys[] = {
    {PEER(address), .type = VALUE_ENDPOINT},
    {PEER(type), .type = VALUE_CHOICE, .choices = peer_type_names, .fallback = "sibling"},
    {PEER(lookup), .type = VALUE_CHOICE, .choices = lookup_names, .fallback = "digest"},
    {PEER(icp_port), .type = VALUE_NUMBER, .fallback = "0", .max = UINT16_MAX},
    {0},
};

static const struct config_key pump_keys[] = {
    {.name = "name", AT(struct pump_settings, name), .type = VALUE_NAME},
    {.name = "hosts", LIST_AT(struct pump_settings, hosts, host_count), .type = VALUE_HOSTS},
    {0},
};

#define MULTICAST(member, kind, usual) \
    KEY(multicast.member), .type = VALUE_##kind, .fallback = (usual), .live = true
#define OVERLAY(member, kind, usual) \
    KEY(overlay.member), .type = VALUE_##kind, .fallback = (usual), .live = true
#define PREFIXES(member) \
    LIST_KEY(multicast.member, each), .type = VALUE_URL_PREFIX, .fallback = "", .live = true

const struct config_key config_keys[] = {
    {KEY(name), .type = VALUE_NAME},
    {KEY(state_dir), .type = VALUE_PATH},
    {LIST_KEY(ports, each), .type = VALUE_GROUP, .members = port_keys},
    {LIST_KEY(listen, each), .type = VALUE_GROUP, .members = listener_keys, .live = true},

    {LIST_KEY(rules, each), .type = VALUE_GROUP, .members = rule_keys, .fallback = "", .live = true},
    {LIST_KEY(partitions, each), .type = VALUE_GROUP, .members = partition_keys, .fallback = "",
     .live = true},
    {LIST_KEY(peers, each), .type = VALUE_GROUP, .members = peer_keys, .fallback = "", .live = true},
    {LIST_KEY(disk, each), .type = VALUE_GROUP, .members = disk_keys, .fallback = "", .live = true},
    {LIST_KEY(workers.cores, each), .type = VALUE_CORE},
    {KEY(workers.poll), .type = VALUE_CHOICE, .choices = poll_names, .fallback = "busy",
     .live = true},
    {KEY(workers.connections), .type = VALUE_NUMBER, .fallback = "262144", .min = 16,
     .max = 1 << 24},
    {KEY(workers.buffers), .type = VALUE_SIZE, .fallback = "512M", .min = MIB, .max = 64 * GIB},

    {KEY(cache.memory), .type = VALUE_SIZE, .fallback = "256M", .min = MIB, .max = 8 * TIB},
    {KEY(cache.hugepages), .type = VALUE_CHOICE, .choices = hugepage_names, .fallback = "auto"},
    {KEY(cache.keep), .type = VALUE_SWITCH, .fallback = "false"},
    {KEY(cache.policy), .type = VALUE_CHOICE, .choices = policy_names, .fallback = "auto",
     .live = true},
    {KEY(cache.objective), .type = VALUE_CHOICE, .choices = objective_names, .fallback = "bytes",
     .live = true},
    {KEY(tdif.threshold), .type = VALUE_DURATION, .fallback = "10s", .max = DAY, .live = true},
    {KEY(tdif.boundary_percent), .type = VALUE_NUMBER, .fallback = "90", .max = 100, .live = true},
    {KEY(cache.max_object), .type = VALUE_SIZE, .fallback = "0", .max = 8 * TIB, .live = true},
    {KEY(cache.read_ahead), .type = VALUE_SIZE, .fallback = "8M", .min = MIB, .max = 8 * TIB,
     .live = true},
    {KEY(cache.heuristic_percent), .type = VALUE_NUMBER, .fallback = "10", .max = 100, .live = true},
    {KEY(cache.heuristic_max), .type = VALUE_DURATION, .fallback = "1d", .max = 365 * DAY,
     .live = true},

    {KEY(cache.share_cookies), .type = VALUE_SWITCH, .fallback = "true", .live = true},
    {KEY(cache.max_stale), .type = VALUE_DURATION, .fallback = "7d", .max = 365 * DAY, .live = true},
    {KEY(cache.disk_admission), .type = VALUE_CHOICE, .choices = admission_names, .fallback = "auto",
     .live = true},
    {KEY(cache.disk_index), .type = VALUE_SIZE, .fallback = "0", .max = TIB, .live = true},
    {LIST_KEY(access.clients, prefixes), .type = VALUE_PREFIX, .live = true},
    {LIST_KEY(access.origins, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true},
    {LIST_KEY(access.purge, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true},
    {LIST_KEY(access.names, each), .type = VALUE_HOSTS, .fallback = "", .live = true},
    {LIST_KEY(access.connect_ports, each), .type = VALUE_NUMBER, .fallback = "443", .min = 1,
     .max = UINT16_MAX, .live = true},
    {KEY(log.access), .type = VALUE_FILE, .fallback = "", .live = true},
    {KEY(log.format), .type = VALUE_CHOICE, .choices = format_names, .fallback = "squid",
     .live = true},
    {KEY(log.query), .type = VALUE_SWITCH, .fallback = "false", .live = true},
    {KEY(log.ipv4_bits), .type = VALUE_NUMBER, .fallback = "32", .max = 32, .live = true},
    {KEY(log.ipv6_bits), .type = VALUE_NUMBER, .fallback = "128", .max = 128, .live = true},
    {LIST_KEY(dns.servers, each), .type = VALUE_SERVER, .usual_port = 53, .fallback = "",
     .live = true},
    {KEY(hashing.engine), .type = VALUE_CHOICE, .choices = md5_engine_names, .fallback = "auto",
     .live = true},
    {KEY(hashing.program), .type = VALUE_FILE, .fallback = ""},
    {KEY(origins.idle_connections), .type = VALUE_NUMBER, .fallback = "4096", .max = 1 << 20,
     .live = true},
    {KEY(origins.never_direct), .type = VALUE_SWITCH, .fallback = "false", .live = true},
    {KEY(digest.period), .type = VALUE_DURATION, .fallback = "0s", .max = DAY, .live = true},
    {KEY(digest.bits_per_entry), .type = VALUE_NUMBER, .fallback = "20", .min = 5, .max = 127,
     .live = true},
    {KEY(digest.cold_hashes), .type = VALUE_NUMBER, .fallback = "4", .max = DIGEST_HASHES,
     .live = true},
    {KEY(digest.updates), .type = VALUE_SWITCH, .fallback = "true", .live = true},
    {KEY(digest.sample), .type = VALUE_NUMBER, .fallback = "256", .max = 1 << 30, .live = true},
    {KEY(digest.max_size), .type = VALUE_SIZE, .fallback = "32M", .min = KIB, .max = 256 * MIB,
     .live = true},
    {KEY(digest.memory), .type = VALUE_SIZE, .fallback = "0", .max = SHELF_BYTES_MAX},
    {KEY(icp.port), .type = VALUE_NUMBER, .fallback = "0", .max = ICP_ASKING_PORT - 1, .live = true},

    {KEY(trust.identity), .type = VALUE_FILE, .fallback = "", .live = true},
    {KEY(trust.revoked), .type = VALUE_FILE, .fallback = "", .live = true},
    {KEY(community.role), .type = VALUE_CHOICE, .choices = role_names, .fallback = "none",
     .live = true},
    {KEY(community.parent), .type = VALUE_SERVER, .usual_port = COMMUNITY_USUAL_PORT,
     .fallback = "", .live = true},
    {KEY(community.name), .type = VALUE_NAME, .fallback = "default", .live = true},
    {KEY(community.port), .type = VALUE_NUMBER, .fallback = "3131", .min = 1,
     .max = ICP_ASKING_PORT - 1, .live = true},
    {KEY(community.address), .type = VALUE_ADDRESS, .fallback = "", .live = true},
    {KEY(community.rank), .type = VALUE_NUMBER, .fallback = "1", .max = UINT16_MAX, .live = true},
    {KEY(community.fetch), .type = VALUE_CHOICE, .choices = fetch_names, .fallback = "parent",
     .live = true},
    {KEY(community.alpha), .type = VALUE_NUMBER, .fallback = SPELT_OUT(USUAL_ALPHA), .min = 1,
     .max = 1 << 30, .live = true},
    {KEY(community.beta), .type = VALUE_NUMBER, .fallback = SPELT_OUT(USUAL_BETA), .min = 1,
     .max = 1 << 30, .live = true},
    {KEY(community.push_after), .type = VALUE_DURATION, .fallback = SPELT_OUT(USUAL_PUSH_AFTER_MS) "ms",
     .min = MILLISECOND, .max = DAY, .live = true},
    {KEY(community.bits), .type = VALUE_NUMBER, .fallback = "0", .max = BLOOM_BITS_MAX,
     .live = true},
    {KEY(community.hashes), .type = VALUE_NUMBER, .fallback = "0", .max = HASHES_MAX, .live = true},
    {KEY(community.memory), .type = VALUE_SIZE, .fallback = "0", .max = MIRROR_BYTES_MAX},
    {KEY(community.tables), .type = VALUE_CHOICE, .choices = layout_names, .fallback = "sliced"},

    {MULTICAST(pump, SWITCH, "false")},
    {MULTICAST(filter, SWITCH, "false")},
    {MULTICAST(interface, DEVICE, "")},
    {MULTICAST(addresses, PREFIX, "239.192.76.0/24")},
    {MULTICAST(port, NUMBER, "3132"), .min = 1, .max = UINT16_MAX - 1},
    {MULTICAST(ttl, NUMBER, "8"), .min = 1, .max = 255},
    {MULTICAST(window, DURATION, "1m"), .min = SECOND, .max = DAY},
    {MULTICAST(popular, NUMBER, SPELT_OUT(USUAL_POPULAR)), .min = 1, .max = 1 << 30},
    {MULTICAST(share_percent, NUMBER, SPELT_OUT(USUAL_SHARE_PERCENT)), .min = 1, .max = 100},
    {MULTICAST(heavy, NUMBER, SPELT_OUT(USUAL_HEAVY)), .min = 1, .max = 1 << 30},
    {MULTICAST(light, NUMBER, SPELT_OUT(USUAL_LIGHT)), .min = 1, .max = 1 << 30},
    {MULTICAST(rate, SIZE, "12M"), .min = 16 * KIB, .max = GIB},
    {MULTICAST(link, SIZE, "1G"), .min = 16 * KIB, .max = TIB},
    {MULTICAST(resend, DURATION, "10m"), .min = SECOND, .max = 30 * DAY},
    {MULTICAST(guest_time, DURATION, "10m"), .min = SECOND, .max = DAY},
    {MULTICAST(max_object, SIZE, "16M"), .min = KIB, .max = 64 * MIB},
    {MULTICAST(memory, SIZE, "0"), .max = 8 * TIB},
    {LIST_KEY(multicast.pumps, each), .type = VALUE_GROUP, .members = pump_keys, .fallback = "",
     .live = true},
    {PREFIXES(channels)},
    {PREFIXES(tuned)},
    {PREFIXES(detuned)},
    {KEY(routing.level), .type = VALUE_CHOICE, .choices = level_names, .fallback = "none",
     .live = true},
    {KEY(routing.height), .type = VALUE_NUMBER, .fallback = "1", .min = 1, .max = 14, .live = true},
    {KEY(routing.address), .type = VALUE_ADDRESS, .fallback = "", .live = true},
    {KEY(routing.cut_through), .type = VALUE_NUMBER, .fallback = "2", .max = 15, .live = true},
    {KEY(routing.head_start), .type = VALUE_DURATION, .fallback = "100ms", .max = DAY, .live = true},

    {LIST_KEY(overlay.networks, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true},
    {LIST_KEY(overlay.bootstrap, each), .type = VALUE_SERVER, .usual_port = OVERLAY_USUAL_PORT,
     .fallback = "", .live = true},
    {OVERLAY(name, NAME, "default")},
    {OVERLAY(port, NUMBER, SPELT_OUT(OVERLAY_USUAL_PORT)), .min = 1, .max = UINT16_MAX},
    {OVERLAY(address, ADDRESS, "")},
    {OVERLAY(min_object, SIZE, "256K"), .max = TIB},
    {OVERLAY(holders, NUMBER, "16"), .min = 1, .max = HOLDERS_MAX},
    {OVERLAY(lookups_per_second, NUMBER, "100"), .min = 1, .max = 1000},
    {OVERLAY(joins_per_second, NUMBER, "20"), .min = 1, .max = 200},
    {OVERLAY(miss_avoidance, SWITCH, "true")},
    {OVERLAY(preload, SWITCH, "true")},
    {OVERLAY(chunking, SWITCH, "true")},
    {OVERLAY(skip_near_origins, SWITCH, "true")},
    {OVERLAY(check, PROBABILITY, "0.01")},

    {KEY(tcp.mss_clamp), .type = VALUE_NUMBER, .fallback = "0", .max = 9000, .live = true},
    {KEY(tcp.connections_per_client), .type = VALUE_NUMBER, .fallback = "16384", .min = 1,
     .max = 1 << 24, .live = true},
    {KEY(tcp.resets_per_second), .type = VALUE_NUMBER, .fallback = "10000", .max = 100000000,
     .live = true},
    {KEY(icmp.per_second), .type = VALUE_NUMBER, .fallback = "1000", .max = 100000000,
     .live = true},

    {TIMEOUT(client_idle, "60s")},
    {TIMEOUT(request_head, "30s")},
    {TIMEOUT(stall, "120s")},
    {TIMEOUT(dns, "10s")},
    {TIMEOUT(connect, "10s")},
    {TIMEOUT(response, "30s")},
    {TIMEOUT(origin_idle, "30s")},
    {TIMEOUT(collapse, "5s")},
    {TIMEOUT(tunnel, "15m")},
    {TIMEOUT(peer, "2s")},
    {TIMEOUT(icp, "500ms")},
    {TIMEOUT(lookup, "250ms")},
    {TIMEOUT(overlay, "500ms")},
    {TIMEOUT(disk, "2s")},
    {TIMEOUT(stop, "20s")},
    {0},
};
/* clang-format on */

const struct config_key *key_named(const struct config_key *table, const char *name) {
    for (const struct config_key *key = table; key->name != NULL; key++)
        if (strcmp(key->name, name) == 0)
            return key;
    return NULL;
}

static struct text last_part(struct text name) {
    const char *dot = memrchr(name.data, '.', name.len);
    return dot != NULL ? text_between(dot + 1, text_end(name)) : name;
}

bool fail_unknown_key(struct error *error, const struct config_key *table, const char *name) {
    struct text given = text_of(name);
    struct nearest nearest = {0};
    for (const struct config_key *key = table; key->name != NULL; key++) {
        struct text known = text_of(key->name), rest = known, group = text_cut(&rest, '.');
        bool same_group =
            text_equal(text_first(given, group.len + 1), text_first(known, group.len + 1));
        if (same_group && given.len > group.len)
            nearest_consider(&nearest, last_part(given), last_part(known), known);
        else
            nearest_consider(&nearest, given, known, known);
        nearest_consider(&nearest, given, group, group);
    }
    /* Perhaps it is spelt right, and only in the wrong group. */
    for (const struct config_key *key = table; key->name != NULL && nearest.word.len == 0; key++)
        if (text_equal(last_part(given), last_part(text_of(key->name))))
            nearest.word = text_of(key->name);
    if (nearest.word.len == 0)
        return fail(error, "unknown key; docs/configuration.md lists those that this release has");
    return fail(error, "unknown key; did you mean \"%.*s\"?", TEXT_ARGS(nearest.word));
}
