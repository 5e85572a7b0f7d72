#include "control/config/keys.h"

#include "cache/affinity/popularity.h"
#include "cache/arena/limits.h"
#include "cache/bloom/mirror.h"
#include "cache/key/md5.h"
#include "control/config/key_places.h"
#include "control/multicast/messages.h"

#define LIST_AT(type, items, count)                            \
    AT(type, items[0]), .count_offset = offsetof(type, count), \
                        .capacity = COUNT_OF(((type *)0)->items)
#define KEY(member) .name = #member, AT(struct settings, member)
#define LIST_KEY(member, items) \
    .name = #member, LIST_AT(struct settings, member.items, member.count)
#define TIMEOUT(member, usual)                                                                  \
    KEY(timeouts.member), .type = VALUE_DURATION, .fallback = (usual), .min = 10 * MILLISECOND, \
                          .max = DAY, .live = true

const char *const driver_names[] = {"pci", "af_xdp", "af_packet", "tap", "memif", "bond", NULL};
const char *const poll_names[] = {"busy", "adaptive", NULL};
const char *const action_names[] = {"cache", "bypass", "deny", NULL};
const char *const forwarding_names[] = {"none", "x-forwarded", "forwarded", "both", NULL};
const char *const peer_type_names[] = {"sibling", "parent", NULL};
const char *const lookup_names[] = {"digest", "icp", "none", NULL};
const char *const role_names[] = {"none", "child", "parent", NULL};
const char *const level_names[] = {"none", "client", "middle", "egress", NULL};
const char *const congestion_names[] = {"cubic", "bbr", NULL};
static const char *const ecn_names[] = {"off", "accept", "request", NULL};
static const char *const cipher_names[] = {"aes-128-gcm", "aes-256-gcm", "chacha20-poly1305", NULL};
static const char *const mode_names[] = {"forward", "reverse", "host", "intercept",
                                         "sni",     "sites",   NULL};
static const char *const admission_names[] = {"auto", "all", "reused", NULL};
static const char *const fetch_names[] = {"parent", "direct", NULL};
static const char *const layout_names[] = {"sliced", "plain", NULL};
static const char *const format_names[] = {"squid", "combined", "json", NULL};
static const char *const hugepage_names[] = {"auto", "require", "off", NULL};
static const char *const offload_names[] = {"auto", "on", "off", NULL};

/* clang-format off */
static const struct config_key route_keys[] = {
    {.name = "to", AT(struct static_route, to), .type = VALUE_PREFIX,
     .meaning = "A route's network."},
    {.name = "via", AT(struct static_route, via), .type = VALUE_ADDRESS,
     .meaning = "A route's next hop, on one of the port's own networks."},
    {0},
};

static const struct config_key port_keys[] = {
    {.name = "driver", AT(struct port_settings, device.driver), .type = VALUE_CHOICE,
     .choices = driver_names,
     .meaning = "See [the drivers](configuration.md#ports)."},
    {.name = "device", AT(struct port_settings, device.name), .type = VALUE_DEVICE,
     .meaning = "An interface name, a PCI address, a socket path, or any name for a bond."},
    {.name = "addresses", LIST_AT(struct port_settings, addresses, address_count),
     .type = VALUE_OWN_PREFIX,
     .meaning = "Up to 16, IPv4 or IPv6, each with its prefix length. The kernel must not have "
                "them."},
    {.name = "gateways", LIST_AT(struct port_settings, gateways, gateway_count),
     .type = VALUE_ADDRESS, .fallback = "",
     .meaning = "The router for all other networks: one for each family. IPv6's may be "
                "link-local."},
    {.name = "options", AT(struct port_settings, device.options), .type = VALUE_OPTIONS,
     .fallback = "",
     .meaning = "More arguments for the DPDK driver, as `\"key=value,key=value\"`."},
    {.name = "routes", LIST_AT(struct port_settings, routes, route_count), .type = VALUE_GROUP,
     .members = route_keys, .fallback = "",
     .meaning = "Static routes. The longest prefix wins, over all ports whose link is up."},
    {.name = "vlan", AT(struct port_settings, vlan), .type = VALUE_NUMBER, .fallback = "0",
     .max = 4094,
     .meaning = "An 802.1Q id, or 0 for untagged. For several VLANs, list the device once for "
                "each."},
    {.name = "mtu", AT(struct port_settings, device.mtu), .type = VALUE_NUMBER, .fallback = "1500",
     .min = 1280, .max = 9000,
     .meaning = "A kernel interface's own MTU is used if that is less. `af_xdp` takes up to 3000."},
    {.name = "members", LIST_AT(struct port_settings, device.members, device.member_count),
     .type = VALUE_DEVICE, .fallback = "",
     .meaning = "A bond's PCI addresses or kernel interfaces, up to 8."},
    {.name = "checksum_offload", AT(struct port_settings, device.checksum_offload),
     .type = VALUE_CHOICE, .choices = offload_names, .fallback = "auto",
     .meaning = "Whether the port makes and checks TCP checksums, if it can. `\"auto\"` is "
                "`\"on\"` for a NIC, and `\"off\"` for drivers that only imitate one."},
    {.name = "tso", AT(struct port_settings, device.tso), .type = VALUE_CHOICE,
     .choices = offload_names, .fallback = "auto",
     .meaning = "Whether the port does TCP segmentation, with `\"auto\"` as for "
                "`checksum_offload`. It also needs that, and sending from the arena."},
    {0},
};

static const struct config_key listener_keys[] = {
    {.name = "port", AT(struct listener, port), .type = VALUE_NUMBER, .min = 1, .max = UINT16_MAX,
     .live = true,
     .meaning = "A TCP port, on all of the ports' addresses."},
    {.name = "mode", AT(struct listener, mode), .type = VALUE_CHOICE, .choices = mode_names,
     .fallback = "forward", .live = true,
     .meaning = "See [the modes](configuration.md#listeners)."},
    {.name = "origin", AT(struct listener, origin), .type = VALUE_ORIGIN, .fallback = "",
     .live = true,
     .meaning = "`\"HOST\"` or `\"HOST:PORT\"`, for a reverse listener."},
    {.name = "tls", AT(struct listener, tls), .type = VALUE_SWITCH, .fallback = "false",
     .live = true,
     .meaning = "Whether it serves [HTTPS](https.md). Only a `sites` listener can."},
    {.name = "http2", AT(struct listener, http2), .type = VALUE_SWITCH, .fallback = "true",
     .live = true,
     .meaning = "Whether a `sites` listener speaks [HTTP/2](http2.md). The other modes never do."},
    {.name = "default_site", AT(struct listener, default_site), .type = VALUE_NAME, .fallback = "",
     .live = true,
     .meaning = "The site whose certificate is shown to a TLS client that sends no name."},
    {0},
};

#define RULING(member) .name = #member, AT(struct rule, ruling.member)

static const struct config_key rule_keys[] = {
    {.name = "hosts", TAIL_LIST_AT(struct rule, hosts, struct host_pattern, RULE_HOSTS_MAX),
     .type = VALUE_HOSTS, .fallback = "*",
     .meaning = "Patterns: `\"example.com\"`, `\"*.example.com\"` for names below it, or "
                "`\"*\"`. An empty list matches nothing."},
    {.name = "path", AT(struct rule, path), .type = VALUE_GLOB, .fallback = "",
     .meaning = "Up to 255 bytes, in which `*` stands for anything. The query is not matched."},
    {RULING(action), .type = VALUE_CHOICE, .choices = action_names, .fallback = "cache",
     .meaning = "`\"cache\"`, `\"bypass\"` to relay without the store, or `\"deny\"` for 403. A "
                "denial with no `path` also stops tunnels."},
    {RULING(group), .type = VALUE_NAME, .fallback = "",
     .meaning = "A name that replaces the host in the key, as `http://@name/path`; a port is "
                "kept. The hosts then share objects, so each must be trusted with the others' "
                "clients."},
    {RULING(partition), .type = VALUE_NAME, .fallback = "",
     .meaning = "The [partition](replacement.md#partitions) that its objects are kept in."},
    {RULING(drop_query), .type = VALUE_SWITCH, .fallback = "false",
     .meaning = "Leave the query out of the key. The origin still gets it."},
    {RULING(lifetime), .type = VALUE_DURATION, .fallback = "0s", .max = 3650 * DAY,
     .meaning = "Replaces the lifetime of a 200, and its `no-cache`. `private` and `no-store` "
                "still hold."},
    {RULING(max_lifetime), .type = VALUE_DURATION, .fallback = "0s", .max = 3650 * DAY,
     .meaning = "Caps any lifetime. For both, 0 is the same as none."},
    {0},
};

#define PARTITION(member) .name = #member, AT(struct partition_settings, member)

static const struct config_key partition_keys[] = {
    {.name = "name", AT(struct partition_settings, name), .type = VALUE_NAME,
     .meaning = "By which rules place objects in it."},
    {PARTITION(quota), .type = VALUE_SIZE, .min = MIB, .max = 8 * TIB,
     .meaning = "At least 1M. The quotas may add up to three quarters of `cache.memory`."},
    {PARTITION(policy), .type = VALUE_CHOICE, .choices = policy_names, .fallback = "auto",
     .meaning = "As `cache.policy`, which is for the default partition."},
    {PARTITION(objective), .type = VALUE_CHOICE, .choices = objective_names, .fallback = "bytes",
     .meaning = "As `cache.objective`."},
    {0},
};

#define DISK(member) .name = #member, AT(struct disk_settings, member)

static const struct config_key disk_keys[] = {
    {DISK(path), .type = VALUE_PATH,
     .meaning = "A file or a block device."},
    {DISK(size), .type = VALUE_SIZE, .fallback = "0", .max = DISK_BYTES_MAX,
     .meaning = "0 is all of a device, or of a file that exists."},
    {DISK(daily_writes), .type = VALUE_SIZE, .fallback = "0", .max = 16384 * TIB,
     .meaning = "Its write budget. 0 means three times its size, and at least 256G."},
    {0},
};

#define PEER(member) .name = #member, AT(struct peer_settings, member)

static const struct config_key peer_keys[] = {
    {PEER(address), .type = VALUE_ENDPOINT,
     .meaning = "`\"ADDRESS:PORT\"` of the peer's HTTP listener."},
    {PEER(type), .type = VALUE_CHOICE, .choices = peer_type_names, .fallback = "sibling",
     .meaning = "A `\"sibling\"` is asked only for what it has. A `\"parent\"` also fetches for "
                "us."},
    {PEER(lookup), .type = VALUE_CHOICE, .choices = lookup_names, .fallback = "digest",
     .meaning = "How we learn what it has: `\"digest\"`, `\"icp\"` or `\"none\"`."},
    {PEER(icp_port), .type = VALUE_NUMBER, .fallback = "0", .max = UINT16_MAX,
     .meaning = "Its ICP port. 0 means the same as our `icp.port`, or 3130 if we have none."},
    {PEER(htcp_port), .type = VALUE_NUMBER, .fallback = "0", .max = UINT16_MAX,
     .meaning = "Where it is [told of purges](peers.md#purges) by HTCP, usually 4827. 0 is not at all."},
    {0},
};

static const struct config_key member_keys[] = {
    {.name = "address", AT(struct member_settings, address), .type = VALUE_ENDPOINT,
     .meaning = "`\"ADDRESS:PORT\"` of a listener of its own that is not for `sni` or `tls`."},
    {.name = "weight", AT(struct member_settings, weight), .type = VALUE_NUMBER, .fallback = "1",
     .min = 1, .max = 1000000, .meaning = "It owns objects in proportion to this."},
    {0},
};

static const struct config_key pump_keys[] = {
    {.name = "name", AT(struct pump_settings, name), .type = VALUE_NAME,
     .meaning = "As in its identity."},
    {.name = "hosts", LIST_AT(struct pump_settings, hosts, host_count), .type = VALUE_HOSTS,
     .meaning = "The [host patterns](configuration.md#rules) that it may push for."},
    {0},
};

static const char *const encrypt_names[] = {"https", "all", NULL};

#define MULTICAST(member, kind, usual) \
    KEY(multicast.member), .type = VALUE_##kind, .fallback = (usual), .live = true
#define OVERLAY(member, kind, usual) \
    KEY(overlay.member), .type = VALUE_##kind, .fallback = (usual), .live = true
#define PREFIXES(member) \
    LIST_KEY(multicast.member, each), .type = VALUE_URL_PREFIX, .fallback = "", .live = true

const struct config_key config_keys[] = {
    {KEY(name), .type = VALUE_NAME,
     .meaning = "This cache in `Via` and `Cache-Status`. Two caches on one request's way must "
                "differ, or it is taken for a loop. Up to 63 letters, digits, `.`, `-` and `_`."},
    {KEY(state_dir), .type = VALUE_PATH,
     .meaning = "Holds `control.sock`, and notes on peers and disks. One for each instance; an "
                "absolute path of up to 94 bytes."},
    {LIST_KEY(ports, each), .type = VALUE_GROUP, .members = port_keys,
     .meaning = "Up to 8 [ports](configuration.md#ports)."},
    {LIST_KEY(listen, each), .type = VALUE_GROUP, .members = listener_keys, .live = true,
     .meaning = "Up to 64 [listeners](configuration.md#listeners)."},

    {.name = "rules", TAIL_LIST_AT(struct settings, rules.each, struct rule, RULES_MAX),
     .type = VALUE_GROUP, .members = rule_keys, .fallback = "", .live = true,
     .meaning = "The [rules](configuration.md#rules) for hosts and paths. Sites have their own."},
    {.name = "sites", TAIL_LIST_AT(struct settings, sites.listed, struct site, SITES_MAX),
     .type = VALUE_GROUP, .members = site_keys, .fallback = "", .live = true,
     .meaning = "The [sites](sites.md) that listeners with `mode = \"sites\"` serve."},
    {KEY(sites_dir), .type = VALUE_FILE, .fallback = "", .live = true, .needs_reload = true,
     .meaning = "A directory of more sites. Each file `NAME.conf` in it has the keys of one."},
    {LIST_KEY(partitions, each), .type = VALUE_GROUP, .members = partition_keys, .fallback = "",
     .live = true,
     .meaning = "Up to 32 [partitions](replacement.md#partitions)."},
    {LIST_KEY(peers, each), .type = VALUE_GROUP, .members = peer_keys, .fallback = "", .live = true,
     .meaning = "Up to 64 [siblings and parents](peers.md)."},
    {LIST_KEY(pool.members, each), .type = VALUE_GROUP, .members = member_keys, .fallback = "",
     .live = true, .has_shorthand = true,
     .meaning = "The members of the [pool](pool.md), this node among them. The list is the same on "
                "each."},
    {LIST_KEY(disk, each), .type = VALUE_GROUP, .members = disk_keys, .fallback = "", .live = true,
     .meaning = "Up to 32 [disks](disks.md)."},
    {LIST_KEY(workers.cores, each), .type = VALUE_CORE,
     .meaning = "Up to 64 CPUs, with a worker pinned to each. Other threads keep off them if they "
                "can."},
    {KEY(workers.poll), .type = VALUE_CHOICE, .choices = poll_names, .fallback = "busy",
     .live = true,
     .meaning = "`\"busy\"` spins. `\"adaptive\"` sleeps when idle, for up to 1 ms at a time."},
    {KEY(workers.connections), .type = VALUE_NUMBER, .fallback = "262144", .min = 16,
     .max = 1 << 24,
     .meaning = "TCP connections of each worker, to clients and origins together."},
    {KEY(workers.buffers), .type = VALUE_SIZE, .fallback = "512M", .min = MIB, .max = 64 * GIB,
     .meaning = "Each worker's limit for bytes in transit that are not in the store. Memory is "
                "taken as it is used."},

    {KEY(cache.memory), .type = VALUE_SIZE, .fallback = "256M", .min = MIB, .max = 8 * TIB,
     .meaning = "Memory for objects: whole MiB, at least 1M for each worker. The index adds 1.6 "
                "%."},
    {KEY(cache.hugepages), .type = VALUE_CHOICE, .choices = hugepage_names, .fallback = "auto",
     .meaning = "`\"auto\"`, `\"require\"` or `\"off\"`. See "
                "[hugepages](configuration.md#hugepages)."},
    {KEY(cache.keep), .type = VALUE_SWITCH, .fallback = "false",
     .meaning = "Leave the arena in memory when `umbeld` stops, and start warm from it."},
    {KEY(cache.policy), .type = VALUE_CHOICE, .choices = policy_names, .fallback = "auto",
     .live = true,
     .meaning = "The [replacement policy](replacement.md): `\"auto\"`, `\"lru\"`, `\"lfuda\"`, "
                "`\"gdsf\"`, `\"gdtime\"`, `\"sieve\"`, `\"s3fifo\"` or `\"tdif\"`."},
    {KEY(cache.objective), .type = VALUE_CHOICE, .choices = objective_names, .fallback = "bytes",
     .live = true,
     .meaning = "What `\"auto\"` is to save upstream: `\"bytes\"`, `\"requests\"` or `\"time\"`."},
    {KEY(tdif.threshold), .type = VALUE_DURATION, .fallback = "10s", .max = DAY, .live = true,
     .meaning = "For the `tdif` policy, a fetch that takes less is near."},
    {KEY(tdif.boundary_percent), .type = VALUE_NUMBER, .fallback = "90", .max = 100, .live = true,
     .meaning = "For `tdif`, how much of the time since the oldest use counts as old."},
    {KEY(cache.max_object), .type = VALUE_SIZE, .fallback = "0", .max = 8 * TIB, .live = true,
     .meaning = "Larger bodies are relayed and not stored. 0 means half of `cache.memory`, and no "
                "limit for an object that is read in ranges, or that could be and has a disk to "
                "go to. Only then may it exceed `cache.memory`."},
    {KEY(cache.read_ahead), .type = VALUE_SIZE, .fallback = "8M", .min = MIB, .max = 8 * TIB,
     .live = true,
     .meaning = "How far a fill may run ahead of its fastest reader."},
    {KEY(cache.heuristic_percent), .type = VALUE_NUMBER, .fallback = "10", .max = 100, .live = true,
     .meaning = "The lifetime of a response that states none, as a share of the time since its "
                "`Last-Modified`."},
    {KEY(cache.heuristic_max), .type = VALUE_DURATION, .fallback = "1d", .max = 365 * DAY,
     .live = true,
     .meaning = "The longest such lifetime."},

    {KEY(cache.share_cookies), .type = VALUE_SWITCH, .fallback = "false", .live = true,
     .meaning = "For sites and reverse listeners, store `Set-Cookie` with a response that states a "
                "lifetime, as RFC 9111 allows. **Every later visitor then gets that cookie.**"},
    {KEY(cache.max_stale), .type = VALUE_DURATION, .fallback = "7d", .max = 365 * DAY, .live = true,
     .meaning = "How stale a response may be served when its origin cannot be reached. 0 is "
                "never."},
    {KEY(cache.disk_admission), .type = VALUE_CHOICE, .choices = admission_names, .fallback = "auto",
     .live = true,
     .meaning = "[What is written](disks.md#what-is-written) to disks: `\"auto\"`, `\"reused\"` "
                "or `\"all\"`."},
    {KEY(cache.disk_index), .type = VALUE_SIZE, .fallback = "0", .max = TIB, .live = true,
     .meaning = "The most memory for the disks' [directories](disks.md#memory). 0 means a quarter "
                "of `cache.memory`, and at least 256M."},
    {LIST_KEY(access.clients, prefixes), .type = VALUE_PREFIX, .live = true,
     .meaning = "Up to 1,024 networks that are served. Anyone else gets 403."},
    {LIST_KEY(access.origins, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true,
     .meaning = "Up to 1,024 networks that may be contacted besides public addresses."},
    {LIST_KEY(access.purge, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true,
     .meaning = "Networks, within `access.clients`, that may send PURGE."},
    {LIST_KEY(access.proxies, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true,
     .meaning = "Networks of trusted proxies, whose [forwarding fields](sites.md#what-origins-are-told) "
                "are added to, and not replaced."},
    {.name = "access.names",
     TAIL_LIST_AT(struct settings, access.names.each, struct host_pattern, STEERED_NAMES_MAX),
     .type = VALUE_HOSTS, .fallback = "", .live = true,
     .meaning = "The [host patterns](configuration.md#rules) that `host` and `sni` listeners "
                "serve."},
    {LIST_KEY(access.connect_ports, each), .type = VALUE_NUMBER, .fallback = "443", .min = 1,
     .max = UINT16_MAX, .live = true,
     .meaning = "Up to 64 ports that CONNECT may reach."},
    {KEY(log.access), .type = VALUE_FILE, .fallback = "", .live = true,
     .meaning = "The absolute path of the [access log](operation.md#the-access-log). Empty for "
                "none."},
    {KEY(log.format), .type = VALUE_CHOICE, .choices = format_names, .fallback = "squid",
     .live = true,
     .meaning = "`\"squid\"`, `\"combined\"` or `\"json\"`."},
    {KEY(log.pattern), .type = VALUE_LOG_PATTERN, .fallback = "", .live = true,
     .meaning = "A [format string](operation.md#the-access-log) such as `\"$time $site $status "
                "$url\"`. If it is not empty, it replaces `log.format`."},
    {KEY(log.query), .type = VALUE_SWITCH, .fallback = "false", .live = true,
     .meaning = "Whether URLs are logged past their `?`, where tokens often are."},
    {KEY(log.ipv4_bits), .type = VALUE_NUMBER, .fallback = "32", .max = 32, .live = true,
     .meaning = "How much of a client's address is logged. The rest is zeroed."},
    {KEY(log.ipv6_bits), .type = VALUE_NUMBER, .fallback = "128", .max = 128, .live = true,
     .meaning = "How much of an IPv6 client's address is logged."},
    {LIST_KEY(dns.servers, each), .type = VALUE_SERVER, .usual_port = 53, .fallback = "",
     .live = true,
     .meaning = "Up to 8 of `\"ADDRESS\"` or `\"ADDRESS:PORT\"`. If none, those in "
                "`/etc/resolv.conf`."},
    {KEY(hashing.engine), .type = VALUE_CHOICE, .choices = md5_engine_names, .fallback = "auto",
     .live = true,
     .meaning = "The MD5 kernel: `\"scalar\"`, `\"avx2\"`, `\"avx512\"`, or the widest that the "
                "CPU has. `\"isal\"` needs [a build with ISA-L crypto](performance.md#md5). "
                "`\"nic\"` takes keys from [firmware](firmware.md), and needs a restart unless "
                "that is loaded."},
    {KEY(hashing.program), .type = VALUE_FILE, .fallback = "",
     .meaning = "The absolute path of a BPF object, to load in place of our own firmware."},
    {KEY(origins.idle_connections), .type = VALUE_NUMBER, .fallback = "4096", .max = 1 << 20,
     .live = true,
     .meaning = "Idle origin connections that each worker keeps, up to a quarter of "
                "`workers.connections`."},
    {KEY(origins.never_direct), .type = VALUE_SWITCH, .fallback = "false", .live = true,
     .meaning = "Send everything through a parent, and answer 502 if none is up. Sites and "
                "reverse listeners still go to their own origins."},
    {KEY(origins.forwarding), .type = VALUE_CHOICE, .choices = forwarding_names, .fallback = "none",
     .live = true,
     .meaning = "As a site's `forwarding`, for `forward`, `host` and `intercept` listeners. With "
                "`\"none\"`, a client's own fields pass unchanged."},
    {KEY(digest.period), .type = VALUE_DURATION, .fallback = "0s", .max = DAY, .live = true,
     .meaning = "How often our [digest](peers.md#digests) is published, and the longest between "
                "pulls of a peer's. Whole seconds. 0 means 60 s if there are peers, and otherwise "
                "no digest."},
    {KEY(digest.bits_per_entry), .type = VALUE_NUMBER, .fallback = "20", .min = 5, .max = 127,
     .live = true,
     .meaning = "A full digest wrongly claims 0.1 % of URLs at 20, and 9 % at Squid's 5."},
    {KEY(digest.cold_hashes), .type = VALUE_NUMBER, .fallback = "4", .max = DIGEST_HASHES,
     .live = true,
     .meaning = "How many of its four bits an object sets until it is used again. Fewer make a "
                "smaller digest, in which most such objects are not found."},
    {KEY(digest.updates), .type = VALUE_SWITCH, .fallback = "true", .live = true,
     .meaning = "Whether changes ride on responses between Umbels."},
    {KEY(digest.sample), .type = VALUE_NUMBER, .fallback = "256", .max = 1 << 30, .live = true,
     .meaning = "One miss in so many is checked against the peers whose digests deny it. 0 is "
                "none."},
    {KEY(digest.max_size), .type = VALUE_SIZE, .fallback = "32M", .min = KIB, .max = 256 * MIB,
     .live = true,
     .meaning = "A peer's larger digest is refused."},
    {KEY(digest.memory), .type = VALUE_SIZE, .fallback = "0", .max = DIGEST_AREA_BYTES_MAX,
     .meaning = "For peers' digests. 0 means 1/128 of `cache.memory` and at least 64M, or 4M if "
                "`umbeld` starts without peers."},
    {KEY(icp.port), .type = VALUE_NUMBER, .fallback = "0", .max = ICP_ASKING_PORT - 1, .live = true,
     .meaning = "The UDP port on which [ICP](peers.md#icp) is answered, usually 3130. 0 is none."},
    {KEY(htcp.port), .type = VALUE_NUMBER, .fallback = "0", .max = ICP_ASKING_PORT - 1, .live = true,
     .meaning = "The UDP port on which [HTCP's purges](peers.md#purges) are obeyed, from those in "
                "`access.purge`. It is usually 4827, and 0 is none."},

    {KEY(tls.ticket_key), .type = VALUE_FILE, .fallback = "", .live = true, .needs_reload = true,
     .meaning = "A file with the secret for [session tickets](https.md#resumption). With none, Umbel "
                "makes its own."},
    {KEY(tls.ticket_lifetime), .type = VALUE_DURATION, .fallback = "12h", .min = 60 * SECOND,
     .max = 7 * DAY, .live = true,
     .meaning = "For how long a session can be resumed, and how often the tickets' key changes."},
    {KEY(tls.key_log), .type = VALUE_FILE, .fallback = "", .live = true, .needs_reload = true,
     .meaning = "For debugging: a file to which every connection's secrets are added, for Wireshark."},
    {LIST_KEY(tls.ciphers, each), .type = VALUE_CHOICE, .choices = cipher_names, .fallback = "",
     .live = true, .needs_reload = true,
     .meaning = "The ciphers that clients may use, the preferred first. With none, all three."},
    {KEY(tls.acme_account), .type = VALUE_NAME, .fallback = "", .live = true,
     .meaning = "The thumbprint of the [ACME](https.md#acme) account whose challenges are answered."},
    {KEY(trust.identity), .type = VALUE_FILE, .fallback = "", .live = true,
     .meaning = "The absolute path of this node's identity, from `umbelctl trust issue`."},
    {KEY(trust.revoked), .type = VALUE_FILE, .fallback = "", .live = true,
     .meaning = "The absolute path of the operator's `revoked`, which [spreads](cooperation.md#revocations). "
                "A reload reads it and the "
                "identity again."},
    {KEY(trust.encrypt), .type = VALUE_CHOICE, .choices = encrypt_names, .fallback = "https",
     .live = true,
     .meaning = "What is [encrypted between caches](cooperation.md#encryption): `\"https\"` for "
                "what is or came by HTTPS, or `\"all\"`."},
    {KEY(community.role), .type = VALUE_CHOICE, .choices = role_names, .fallback = "none",
     .live = true,
     .meaning = "`\"child\"` or `\"parent\"`, in a [community](community.md)."},
    {KEY(community.parent), .type = VALUE_SERVER, .usual_port = COMMUNITY_USUAL_PORT,
     .fallback = "", .live = true,
     .meaning = "`\"ADDRESS\"` or `\"ADDRESS:PORT\"` of the parent's kernel. Without it, a child "
                "waits to be invited."},
    {KEY(community.name), .type = VALUE_NAME, .fallback = "default", .live = true,
     .meaning = "The same on all members."},
    {KEY(community.port), .type = VALUE_NUMBER, .fallback = SPELT_OUT(COMMUNITY_USUAL_PORT),
     .min = 1,
     .max = ICP_ASKING_PORT - 1, .live = true,
     .meaning = "The UDP port, both of the kernel and of Umbel's own addresses."},
    {KEY(community.address), .type = VALUE_ADDRESS, .fallback = "", .live = true,
     .meaning = "Where other members reach us. Required with several ports; else the port's first "
                "address."},
    {KEY(community.rank), .type = VALUE_NUMBER, .fallback = "1", .max = UINT16_MAX, .live = true,
     .meaning = "The child with the highest, up to 65535, takes over from a lost parent. 0 never "
                "does."},
    {KEY(community.fetch), .type = VALUE_CHOICE, .choices = fetch_names, .fallback = "parent",
     .live = true,
     .meaning = "Whether what no child has comes through the `\"parent\"` or `\"direct\"`."},
    {KEY(community.alpha), .type = VALUE_NUMBER, .fallback = SPELT_OUT(USUAL_ALPHA), .min = 1,
     .max = 1 << 30, .live = true,
     .meaning = "On the parent: a child's false hits after which its changes are pulled."},
    {KEY(community.beta), .type = VALUE_NUMBER, .fallback = SPELT_OUT(USUAL_BETA), .min = 1,
     .max = 1 << 30, .live = true,
     .meaning = "On a child: the objects that come or go before it pushes."},
    {KEY(community.push_after), .type = VALUE_DURATION, .fallback = SPELT_OUT(USUAL_PUSH_AFTER_MS) "ms",
     .min = MILLISECOND, .max = DAY, .live = true,
     .meaning = "The longest that a change waits for that."},
    {KEY(community.bits), .type = VALUE_NUMBER, .fallback = "0", .max = BLOOM_BITS_MAX,
     .live = true,
     .meaning = "The m of a child's filter, a multiple of 64. 0 sizes it by itself."},
    {KEY(community.hashes), .type = VALUE_NUMBER, .fallback = "0", .max = HASHES_MAX, .live = true,
     .meaning = "The k of a child's filter. 0 chooses it by itself."},
    {KEY(community.memory), .type = VALUE_SIZE, .fallback = "0", .max = MIRROR_BYTES_MAX,
     .meaning = "For [mirror tables](community.md#tables). 0 means 1/32 of `cache.memory` and at "
                "least 32M, or 2M if `umbeld` starts without an identity."},
    {KEY(community.tables), .type = VALUE_CHOICE, .choices = layout_names, .fallback = "sliced",
     .meaning = "`\"plain\"` keeps each table apart, in the least memory, and tests one after "
                "another."},

    {MULTICAST(pump, SWITCH, "false"),
     .meaning = "Whether this node [pushes](multicast.md) popular objects."},
    {MULTICAST(filter, SWITCH, "false"),
     .meaning = "Whether this node takes pushes."},
    {MULTICAST(interface, DEVICE, ""),
     .meaning = "The kernel's interface. Pumps, filters and routing need it."},
    {MULTICAST(addresses, PREFIX, "239.192.76.0/24"),
     .meaning = "The IPv4 or IPv6 groups, the same on all nodes. The first is the announcement channel."},
    {MULTICAST(port, NUMBER, "3132"), .min = 1, .max = UINT16_MAX - 1,
     .meaning = "The UDP port of announcements. Pushes use the next."},
    {MULTICAST(ttl, NUMBER, "8"), .min = 1, .max = 255,
     .meaning = "How many routers either may cross."},
    {MULTICAST(window, DURATION, "1m"), .min = SECOND, .max = DAY,
     .meaning = "Over which requests are counted, for the next four keys."},
    {MULTICAST(popular, NUMBER, SPELT_OUT(USUAL_POPULAR)), .min = 1, .max = 1 << 30,
     .meaning = "The requests at a pump that give a group a channel."},
    {MULTICAST(share_percent, NUMBER, SPELT_OUT(USUAL_SHARE_PERCENT)), .min = 1, .max = 100,
     .meaning = "Of its parent's requests, what a directory needs to be a group."},
    {MULTICAST(heavy, NUMBER, SPELT_OUT(USUAL_HEAVY)), .min = 1, .max = 1 << 30,
     .meaning = "The requests at which a filter tunes in."},
    {MULTICAST(light, NUMBER, SPELT_OUT(USUAL_LIGHT)), .min = 1, .max = 1 << 30,
     .meaning = "The requests below which a filter tunes out."},
    {MULTICAST(rate, SIZE, "12M"), .min = 16 * KIB, .max = GIB,
     .meaning = "The most bytes a second for pushes and cut-throughs."},
    {MULTICAST(link, SIZE, "1G"), .min = 16 * KIB, .max = TIB,
     .meaning = "The bytes a second that they and clients' traffic may take together. **Set it to "
                "your link's.**"},
    {MULTICAST(resend, DURATION, "10m"), .min = SECOND, .max = 30 * DAY,
     .meaning = "Before a hit pushes the same response again."},
    {MULTICAST(guest_time, DURATION, "10m"), .min = SECOND, .max = DAY,
     .meaning = "How long a filter stays tuned for interests that were moved to it."},
    {MULTICAST(max_object, SIZE, "16M"), .min = KIB, .max = PUSHED_BODY_MAX,
     .meaning = "A larger body is not pushed, or taken."},
    {MULTICAST(memory, SIZE, "0"), .max = 8 * TIB,
     .meaning = "For a filter's channels together. 0 means a quarter of `cache.memory`. It counts "
                "with the partitions' quotas."},
    {LIST_KEY(multicast.pumps, each), .type = VALUE_GROUP, .members = pump_keys, .fallback = "",
     .live = true,
     .meaning = "Whose pushes a filter takes."},
    {PREFIXES(channels),
     .meaning = "Up to 16 URL prefixes that a pump always has a channel for."},
    {PREFIXES(tuned),
     .meaning = "URL prefixes at and under which a filter always tunes in."},
    {PREFIXES(detuned),
     .meaning = "URL prefixes at and under which it never does."},
    {KEY(routing.level), .type = VALUE_CHOICE, .choices = level_names, .fallback = "none",
     .live = true,
     .meaning = "`\"client\"`, `\"middle\"` or `\"egress\"`, to [find "
                "parents](multicast.md#request-routing) or be one."},
    {KEY(routing.height), .type = VALUE_NUMBER, .fallback = "1", .min = 1,
     .max = HEIGHT_OF_EGRESS - 1, .live = true,
     .meaning = "Of a middle, up to 14. It can be the parent of a lower one."},
    {KEY(routing.address), .type = VALUE_ADDRESS, .fallback = "", .live = true,
     .meaning = "Where other nodes reach us. Required with several ports; else the port's first "
                "address."},
    {KEY(routing.cut_through), .type = VALUE_NUMBER, .fallback = "2", .max = HEIGHT_OF_EGRESS,
     .live = true,
     .meaning = "With so many parents in a row, a slow miss also goes to the last. 0 is never."},
    {KEY(routing.head_start), .type = VALUE_DURATION, .fallback = "100ms", .max = DAY, .live = true,
     .meaning = "How long the chain has before a cut-through."},

    {LIST_KEY(overlay.networks, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true,
     .meaning = "Where the ports of the [overlay](overlay.md)'s members are. With none, this node "
                "is in no overlay."},
    {LIST_KEY(overlay.bootstrap, each), .type = VALUE_SERVER, .usual_port = OVERLAY_USUAL_PORT,
     .fallback = "", .live = true,
     .meaning = "Up to 8 members' kernels, as `\"ADDRESS\"` or `\"ADDRESS:PORT\"`."},
    {OVERLAY(name, NAME, "default"),
     .meaning = "Tells overlays under one operator's key apart."},
    {OVERLAY(port, NUMBER, SPELT_OUT(OVERLAY_USUAL_PORT)), .min = 1, .max = UINT16_MAX,
     .meaning = "The kernel's UDP port."},
    {OVERLAY(address, ADDRESS, ""),
     .meaning = "Which of the ports' addresses members fetch from. It is needed with several "
                "ports."},
    {OVERLAY(min_object, SIZE, "256K"), .max = TIB,
     .meaning = "A smaller object is offered only as part of a page."},
    {OVERLAY(holders, NUMBER, "16"), .min = 1, .max = HOLDERS_MAX,
     .meaning = "How many a group needs. Each makes its look-ups dearer."},
    {OVERLAY(lookups_per_second, NUMBER, "100"), .min = 1, .max = 1000,
     .meaning = "Past it, misses go to the origin."},
    {OVERLAY(joins_per_second, NUMBER, "20"), .min = 1, .max = 200,
     .meaning = "Records published, to join, renew or leave."},
    {OVERLAY(miss_avoidance, SWITCH, "true"),
     .meaning = "Whether a page's resources skip the overlay unless its index lists them."},
    {OVERLAY(preload, SWITCH, "true"),
     .meaning = "Whether a page's resources are fetched before they are asked for."},
    {OVERLAY(chunking, SWITCH, "true"),
     .meaning = "Whether slices come from several holders at once."},
    {OVERLAY(skip_near_origins, SWITCH, "true"),
     .meaning = "Whether an origin is preferred to holders that are farther."},
    {OVERLAY(race, SWITCH, "true"),
     .meaning = "Whether a holder is [left](overlay.md#slow-holders) when the origin would be sooner."},
    {OVERLAY(check, PROBABILITY, "0.01"),
     .meaning = "The probability that a holder's object is [checked](overlay.md#validity) against "
                "the origin."},

    {KEY(privileges.user), .type = VALUE_NAME, .fallback = "",
     .meaning = "Whom both planes [run as](security.md#privileges) once they have started. With "
                "none they keep all of `umbeld`'s rights."},
    {KEY(host.device), .type = VALUE_NAME, .fallback = "",
     .meaning = "A TAP to make, as the [host port](deployment.md#one-nic-for-everything) of the "
                "first port."},
    {KEY(host.frames_per_second), .type = VALUE_NUMBER, .fallback = "50000", .min = 100,
     .max = 1000000, .live = true,
     .meaning = "The most that the kernel is given, and as many again of broadcast and multicast."},
    {KEY(service.beacon), .type = VALUE_NAME, .fallback = "",
     .meaning = "An interface to make, that is up while this node should [get "
                "traffic](scale-out.md)."},
    {LIST_KEY(service.neighbours, each), .type = VALUE_ADDRESS, .fallback = "", .live = true,
     .meaning = "The other nodes' ports, which get the packets of connections that a router has "
                "moved here."},
    {KEY(metrics.listen), .type = VALUE_SERVER, .usual_port = METRICS_USUAL_PORT, .fallback = "",
     .live = true,
     .meaning = "The kernel's `\"ADDRESS:PORT\"` for [metrics and the status "
                "page](monitoring.md)."},

    {KEY(tcp.congestion), .type = VALUE_CHOICE, .choices = congestion_names, .fallback = "bbr",
     .live = true,
     .meaning = "The [congestion control](tcp.md#congestion-control) of connections from "
                "clients. A site can have its own. Those that are open may keep the old one."},
    {KEY(tcp.ecn), .type = VALUE_CHOICE, .choices = ecn_names, .fallback = "accept", .live = true,
     .meaning = "`\"accept\"` uses [ECN](tcp.md#ecn) with clients that ask for it, and "
                "`\"request\"` also asks origins and peers."},
    {KEY(tcp.mss_clamp), .type = VALUE_NUMBER, .fallback = "0", .max = 9000, .live = true,
     .meaning = "The largest segment that new connections send or ask for, as 1452 for PPPoE; "
                "over IPv6, 20 less. At least 536, or 0 to leave it to the port's `mtu`."},
    {KEY(tcp.connections_per_client), .type = VALUE_NUMBER, .fallback = "16384", .min = 1,
     .max = 1 << 24, .live = true,
     .meaning = "Open connections from one IPv4 address or IPv6 /64, on each worker. More are "
                "reset. Raise it behind carrier-grade NAT."},
    {KEY(tcp.resets_per_second), .type = VALUE_NUMBER, .fallback = "10000", .max = 100000000,
     .live = true,
     .meaning = "Each worker's answers to segments that have no connection. 0 is no limit."},
    {KEY(limits.client_requests), .type = VALUE_NUMBER, .fallback = "0", .max = 100000000,
     .live = true,
     .meaning = "Requests a second from one IPv4 address or IPv6 /64. More get "
                "[429](overload.md#limits-that-you-can-set). 0 is no limit."},
    {KEY(limits.client_bandwidth), .type = VALUE_SIZE, .is_rate = true, .fallback = "0", .max = 64 * GIB,
     .live = true,
     .meaning = "Bytes (not bits) a second that one such client is sent. 0 is no limit."},
    {KEY(limits.origin_fetches), .type = VALUE_NUMBER, .fallback = "0", .max = PERMITS_MAX,
     .live = true,
     .meaning = "Fetches in progress at one origin, from all workers. More wait for up to "
                "`timeouts.connect`. 0 is no limit."},
    {KEY(limits.origin_connections), .type = VALUE_NUMBER, .fallback = "0", .max = PERMITS_MAX,
     .live = true,
     .meaning = "Likewise for connections to one origin, with the idle ones."},
    {KEY(dscp.hits), .type = VALUE_NUMBER, .fallback = "0", .max = 63, .live = true,
     .meaning = "The DSCP of responses to clients that come from the store."},
    {KEY(dscp.misses), .type = VALUE_NUMBER, .fallback = "0", .max = 63, .live = true,
     .meaning = "The DSCP of all other responses to clients, and of tunnels."},
    {KEY(icmp.per_second), .type = VALUE_NUMBER, .fallback = "1000", .max = 100000000,
     .live = true,
     .meaning = "Each worker's answers to pings. 0 is no limit."},

    {TIMEOUT(client_idle, "60s"),
     .meaning = "For a client's next request."},
    {TIMEOUT(handshake, "15s"),
     .meaning = "For a client's TLS handshake, from when it connects."},
    {TIMEOUT(request_head, "30s"),
     .meaning = "From a request's first byte to the end of its header; then 408."},
    {TIMEOUT(stall, "120s"),
     .meaning = "For a peer to take more bytes, or a client to send more of its body."},
    {TIMEOUT(dns, "10s"),
     .meaning = "For an origin's name to resolve; then 504."},
    {TIMEOUT(connect, "10s"),
     .meaning = "For an origin to accept; then 504. Its addresses race, each 250 ms after the "
                "last, in alternating families."},
    {TIMEOUT(response, "30s"),
     .meaning = "For an origin's header, and for each further piece of its body."},
    {TIMEOUT(failover, "2s"),
     .meaning = "For a silent address of an origin's name, before [another is "
                "asked](sites.md#failover) too. Sites have their own."},
    {TIMEOUT(origin_idle, "30s"),
     .meaning = "Before an idle origin connection is closed."},
    {TIMEOUT(collapse, "5s"),
     .meaning = "For the header of another request's response; then this one asks the origin "
                "itself."},
    {TIMEOUT(tunnel, "15m"),
     .meaning = "Before a silent tunnel is reset."},
    {TIMEOUT(peer, "2s"),
     .meaning = "For a peer to accept, and for a sibling's header and each piece of its body. "
                "Then the next hop is tried."},
    {TIMEOUT(member, "500ms"),
     .meaning = "For a member of the [pool](pool.md) to accept. It is otherwise passed over."},
    {TIMEOUT(icp, "500ms"),
     .meaning = "For ICP replies."},
    {TIMEOUT(lookup, "250ms"),
     .meaning = "For the community's parent to answer a look-up."},
    {TIMEOUT(overlay, "500ms"),
     .meaning = "For the overlay to find a holder and its manifest."},
    {TIMEOUT(disk, "2s"),
     .meaning = "For a read from a disk; then it is a miss."},
    {TIMEOUT(stop, "20s"),
     .meaning = "After SIGTERM, for HTTP/2 clients to finish, and then again for writing to the disks " "what only memory holds."},
    {0},
};
/* clang-format on */
