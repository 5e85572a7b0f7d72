/* The configuration, compiled. It has a fixed part, and a tail with the lists that can be long and
 * their hash tables, so it cannot be copied by assignment. snapshot.h publishes it to the workers,
 * and control/config/keys.c gives each value's range and default. */
#pragma once

#include "cache/affinity/prefix.h"
#include "cache/arena/peering.h"
#include "cache/policy/choice.h"
#include "cache/pool/placement.h"
#include "cache/rules/site.h"

#define NODE_NAME_MAX 63
#define STATE_DIR_MAX 94 /* what leaves room for "/control.sock" in a socket address */
#define DEVICE_MAX 107
#define WORKERS_MAX 64
#define PORTS_MAX 8
#define PORT_ADDRESSES_MAX 16
#define PORT_GATEWAYS_MAX 2
#define PORT_ROUTES_MAX 64
#define BOND_MEMBERS_MAX 8
#define LISTENERS_MAX 64
#define ACCESS_PREFIXES_MAX 1024
#define SERVERS_MAX 8
#define STEERED_NAMES_MAX 100000
#define SETTINGS_TAIL_MAX (128 * MIB)
#define CONNECT_PORTS_MAX 64
#define DIGEST_AREA_BYTES_MAX (8 * GIB)
/* A worker asks from these UDP ports plus its number, so that the replies find it. */
#define ICP_ASKING_PORT 61440
#define MIRROR_ASKING_PORT (ICP_ASKING_PORT + WORKERS_MAX)
#define COMMUNITY_USUAL_PORT 3131
#define METRICS_USUAL_PORT 9464
#define OVERLAY_USUAL_PORT 3134
#define HOLDERS_MAX 64
#define CERTAINTY 1000000 /* probabilities are in millionths */
#define MIRROR_BYTES_MAX (256 * GIB)
#define SERVICE_NEIGHBOURS_MAX 32
#define DISKS_MAX 32
#define DISK_BYTES_MIN (16 * MIB)
#define DISK_BYTES_MAX (65536 * GIB)
#define PUMPS_MAX 16
#define PUMP_HOSTS_MAX 32
#define TUNED_MAX 16
#define PARTITIONS_MAX 32
#define PARTITION_TAG_MAX 0xff00 /* records give other meanings to those above */

enum port_driver {
    DRIVER_PCI,
    DRIVER_AF_XDP,
    DRIVER_AF_PACKET,
    DRIVER_TAP,
    DRIVER_MEMIF,
    DRIVER_BOND
};
enum listener_mode { MODE_FORWARD, MODE_REVERSE, MODE_HOST, MODE_INTERCEPT, MODE_SNI, MODE_SITES };
enum peer_type { PEER_SIBLING, PEER_PARENT };
enum peer_lookup { LOOKUP_DIGEST, LOOKUP_ICP, LOOKUP_NONE };
enum community_role { ROLE_NONE, ROLE_CHILD, ROLE_PARENT };
enum community_fetch { FETCH_BY_PARENT, FETCH_DIRECT };
enum table_layout { TABLES_SLICED, TABLES_PLAIN };
enum log_format { LOG_SQUID, LOG_COMBINED, LOG_JSON };
enum ecn_use { ECN_OFF, ECN_ACCEPT, ECN_REQUEST };
enum poll_mode { POLL_BUSY, POLL_ADAPTIVE };
enum offload_use { OFFLOAD_AUTO, OFFLOAD_ON, OFFLOAD_OFF };
enum admission { ADMIT_AUTO, ADMIT_ALL, ADMIT_REUSED };
enum level { LEVEL_NONE, LEVEL_CLIENT, LEVEL_MIDDLE, LEVEL_EGRESS };
enum encryption { ENCRYPT_HTTPS, ENCRYPT_ALL };
enum hugepage_use { HUGEPAGES_AUTO, HUGEPAGES_REQUIRE, HUGEPAGES_OFF };

struct static_route {
    struct prefix to;
    struct address via;
};

struct port_settings {
    struct device_settings {
        uint64_t driver, mtu, checksum_offload, tso;
        char name[DEVICE_MAX + 1];
        char options[256];
        uint32_t member_count;
        char members[BOND_MEMBERS_MAX][32];
    } device;
    uint32_t carrier; /* the first port with this device, which opens it for them all */
    uint64_t vlan;
    uint32_t address_count, gateway_count, route_count;
    struct prefix addresses[PORT_ADDRESSES_MAX];
    struct address gateways[PORT_GATEWAYS_MAX];
    struct static_route routes[PORT_ROUTES_MAX];
};

static inline bool is_pci_address(const char *name) {
    return strchr(name, ':') != NULL; /* which no interface's name has */
}

/* A device is one NIC, or a bond of several. */
static inline uint32_t device_nic_count(const struct device_settings *device) {
    return device->driver == DRIVER_BOND ? device->member_count : 1;
}

static inline const char *device_nic(const struct device_settings *device, uint32_t index) {
    return device->driver == DRIVER_BOND ? device->members[index] : device->name;
}

/* Whether a NIC does the work, and not a driver that imitates one. */
static inline bool device_is_physical(const struct device_settings *device) {
    return device->driver == DRIVER_PCI ||
           (device->driver == DRIVER_BOND && is_pci_address(device->members[0]));
}

/* The first, or NULL. */
static inline const struct address *port_address_of_family(const struct port_settings *port,
                                                           bool ipv4) {
    for (uint32_t i = 0; i < port->address_count; i++)
        if (address_is_ipv4(&port->addresses[i].address) == ipv4)
            return &port->addresses[i].address;
    return NULL;
}

struct listener {
    uint64_t port, mode, tls, http2;
    char default_site[SITE_NAME_MAX + 1];    /* for TLS clients that send no name */
    char origin[HOST_MAX + sizeof ":65535"]; /* canonical; reverse mode only */
    uint32_t site;                           /* its number; reverse mode only */
};

struct partition_settings {
    char name[32];
    uint64_t quota, policy, objective;
    uint16_t tag; /* a hash of the name, never 0, by which records belong to it */
};

struct disk_settings {
    char path[256];
    uint64_t size, daily_writes; /* 0 for the usual */
};

struct peer_settings {
    struct endpoint address;
    uint64_t type, lookup, icp_port, htcp_port;
    bool is_found;  /* by routing, and not in the file; it is then the last */
    bool is_member; /* it stands for a member of the pool, and follows those in the file */
    uint8_t member; /* the number of that */
};

struct member_settings {
    struct endpoint address;
    uint64_t weight;
};

struct pool_settings {
    struct {
        uint32_t count;
        struct member_settings each[MEMBERS_MAX];
    } members;
    struct stake stakes[MEMBERS_MAX]; /* from here on it follows from the members */
    uint32_t own, first_peer;
};

/* Its number, or MEMBERS_MAX if there is none. */
static inline uint32_t member_with_address(const struct pool_settings *pool,
                                           const struct address *address) {
    for (uint32_t i = 0; i < pool->members.count; i++)
        if (address_equal(&pool->members.each[i].address.address, address))
            return i;
    return MEMBERS_MAX;
}

/* The place among the peers of a member other than this node. */
static inline uint32_t peer_of_member(const struct pool_settings *pool, uint32_t member) {
    return pool->first_peer + member - (member > pool->own);
}

struct pump_settings {
    char name[NODE_NAME_MAX + 1];
    uint32_t host_count;
    struct host_pattern hosts[PUMP_HOSTS_MAX];
};

struct url_prefixes {
    uint32_t count;
    struct url_prefix each[TUNED_MAX];
};

struct server_list {
    uint32_t count;
    struct endpoint each[SERVERS_MAX];
};

struct prefix_list {
    uint32_t count;
    struct prefix prefixes[ACCESS_PREFIXES_MAX];
};

/* Every number, switch and choice is a uint64_t, so that one table can read and write them all. */
struct settings {
    uint64_t version;    /* of a snapshot */
    uint32_t tail_bytes; /* in use */
    uint32_t list_bytes; /* the start of the tail, which the hash tables follow */
    char name[NODE_NAME_MAX + 1];
    char state_dir[STATE_DIR_MAX + 1];
    struct {
        uint32_t count;
        struct port_settings each[PORTS_MAX];
    } ports;
    struct {
        struct core_list {
            uint32_t count;
            uint16_t each[WORKERS_MAX];
        } cores;
        uint64_t poll, connections, buffers;
    } workers;
    struct {
        uint64_t memory, hugepages, keep, policy, objective;
        uint64_t max_object, read_ahead, share_cookies, heuristic_percent;
        tick_t heuristic_max, max_stale;
        uint64_t disk_admission, disk_index;
    } cache;
    struct {
        uint32_t count;
        struct disk_settings each[DISKS_MAX];
    } disk;
    struct {
        tick_t threshold;
        uint64_t boundary_percent;
    } tdif;
    struct {
        uint32_t count;
        struct partition_settings each[PARTITIONS_MAX];
    } partitions;
    struct {
        uint32_t count;
        struct listener each[LISTENERS_MAX];
    } listen;
    struct {
        struct prefix_list clients, origins, purge, proxies;
        struct {
            struct relative_array each; /* of struct host_pattern */
            struct host_table table;
        } names;
        struct {
            uint32_t count;
            uint64_t each[CONNECT_PORTS_MAX];
        } connect_ports;
    } access;
    struct rules rules;
    struct sites sites;
    char sites_dir[256];
    struct {
        uint32_t count;
        struct peer_settings each[PEERS_MAX];
    } peers;
    struct pool_settings pool;
    struct {
        tick_t period;
        uint64_t bits_per_entry, cold_hashes, updates, sample, max_size, memory;
    } digest;
    struct {
        uint64_t port;
    } icp, htcp;
    struct community_settings {
        uint64_t role, port, rank, fetch, alpha, beta, bits, hashes, memory, tables;
        tick_t push_after;
        char name[NODE_NAME_MAX + 1];
        struct endpoint parent; /* port 0 if there is none */
        struct address address;
    } community;
    struct multicast_settings {
        uint64_t pump, filter, port, ttl, popular, share_percent, heavy, light, rate, link,
            max_object, memory;
        tick_t window, resend, guest_time;
        char interface[16];
        struct prefix addresses;
        struct url_prefixes channels, tuned, detuned;
        struct {
            uint32_t count;
            struct pump_settings each[PUMPS_MAX];
        } pumps;
    } multicast;
    struct {
        uint64_t level, height, cut_through;
        tick_t head_start;
        struct address address;
        struct endpoint root; /* found; port 0 unless the chain is deep enough to cut through */
    } routing;
    struct overlay_settings {
        char name[NODE_NAME_MAX + 1];
        uint64_t port, min_object, holders, lookups_per_second, joins_per_second;
        uint64_t miss_avoidance, preload, chunking, skip_near_origins, race, check;
        struct address address;
        struct server_list bootstrap;
        struct prefix_list networks;
    } overlay;
    struct trust_settings {
        char identity[256], revoked[256];
        uint64_t encrypt;
    } trust;
    struct tls_settings {
        char ticket_key[256], key_log[256], acme_account[48];
        tick_t ticket_lifetime;
        struct cipher_list {
            uint32_t count;   /* 0 for all of them */
            uint64_t each[3]; /* enum tls_cipher */
        } ciphers;
    } tls;
    struct log_settings {
        char access[256], pattern[512];
        uint64_t format, query, ipv4_bits, ipv6_bits;
    } log;
    struct {
        char user[32];
    } privileges;
    struct {
        char device[16];
        uint64_t frames_per_second;
    } host;
    struct service_settings {
        char beacon[16];
        struct service_neighbours {
            uint32_t count;
            struct address each[SERVICE_NEIGHBOURS_MAX];
        } neighbours;
    } service;
    struct {
        struct endpoint listen; /* port 0 if there is none */
    } metrics;
    struct {
        struct server_list servers;
    } dns;
    struct {
        uint64_t engine;
        char program[256];
    } hashing;
    struct {
        tick_t client_idle, request_head, stall, dns, connect, response, origin_idle, collapse,
            tunnel, peer, member, icp, lookup, overlay, disk, stop, failover, handshake;
    } timeouts;
    struct {
        uint64_t idle_connections, never_direct, forwarding;
        struct balancing balancing; /* derived; among the addresses of one name */
    } origins;
    struct {
        uint64_t mss_clamp, connections_per_client, resets_per_second, congestion, ecn;
    } tcp;
    struct {
        uint64_t per_second;
    } icmp;
    struct {
        uint64_t client_requests, client_bandwidth, origin_fetches, origin_connections;
    } limits;
    struct {
        uint64_t hits, misses;
    } dscp;
};

/* Room for settings of any length. Make it static or reserve it: little of it is ever touched. */
struct settings_buffer {
    struct settings settings;
    char tail[SETTINGS_TAIL_MAX];
};

static inline struct bump_allocator tail_of(struct settings_buffer *buffer) {
    return (struct bump_allocator){buffer->tail, &buffer->settings.tail_bytes, SETTINGS_TAIL_MAX};
}

static inline size_t settings_size(const struct settings *settings) {
    return sizeof *settings + settings->tail_bytes;
}

static inline void settings_copy(struct settings_buffer *to, const struct settings *from) {
    memcpy(to, from, settings_size(from));
}

/* The copy has no rules, sites or access.names. */
static inline void settings_copy_fixed_part(struct settings *to, const struct settings *from) {
    *to = *from;
    to->tail_bytes = to->list_bytes = 0;
    memset(&to->rules, 0, sizeof to->rules);
    memset(&to->sites, 0, sizeof to->sites);
    memset(&to->access.names, 0, sizeof to->access.names);
}

static inline bool prefix_list_contains(const struct prefix_list *list,
                                        const struct address *address) {
    return prefixes_contain(list->prefixes, list->count, address);
}

static inline const struct listener *listener_on(const struct settings *settings, uint16_t port) {
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (settings->listen.each[i].port == port)
            return &settings->listen.each[i];
    return NULL;
}

/* NULL if the listener has no sites, or none with that host. */
static inline const struct site *site_for(const struct settings *settings,
                                          const struct listener *listener, struct text host) {
    if (listener->mode == MODE_REVERSE)
        return site_at(&settings->sites, listener->site);
    return listener->mode == MODE_SITES ? site_for_host(&settings->sites, host) : NULL;
}

/* `site` may be NULL, here and below. A namespace keeps what one site's origins say of a URL apart
 * from what anyone else says. */
static inline uint64_t namespace_of(const struct site *site) {
    return site != NULL ? site->namespace_id : 0;
}

static inline const struct ruling *ruling_in(const struct settings *settings,
                                             const struct site *site, const struct url *url) {
    if (site == NULL || site->is_reverse)
        return ruling_for(&settings->rules, url);
    const struct rule *rule = site->rules.count > 0 ? site_rule_for(site, url->path) : NULL;
    return rule != NULL ? &rule->ruling : &site->ruling;
}

/* For an object that another node has named by its host and namespace. NULL unless a site of ours
 * has both. */
const struct site *site_with(const struct settings *settings, uint64_t namespace_id,
                             struct text host);

/* NULL unless a request could be answered from the store under just that URL, and the object may
 * pass between caches. */
const struct ruling *ruling_for_stored(const struct settings *settings, uint64_t namespace_id,
                                       struct text stored);

/* The site of an object that may pass between caches only encrypted. NULL for any other. */
const struct site *confidential_site_of(const struct settings *settings, uint64_t namespace_id,
                                        struct text stored);

static inline bool has_physical_port(const struct settings *settings) {
    for (uint32_t i = 0; i < settings->ports.count; i++)
        if (device_is_physical(&settings->ports.each[i].device))
            return true;
    return false;
}

/* NULL unless the address is one of ours. */
static inline const struct port_settings *port_with(const struct settings *settings,
                                                    const struct address *address) {
    for (const struct port_settings *port = settings->ports.each;
         port < settings->ports.each + settings->ports.count; port++)
        for (uint32_t i = 0; i < port->address_count; i++)
            if (address_equal(&port->addresses[i].address, address))
                return port;
    return NULL;
}

static inline bool takes_members(const struct listener *listener) {
    return listener->mode != MODE_SNI && !listener->tls;
}

/* The one that a community uses: a forward one if there is any. NULL if none will do. */
static inline const struct listener *listener_for_members(const struct settings *settings) {
    const struct listener *best = NULL;
    for (uint32_t i = settings->listen.count; i-- > 0;) {
        const struct listener *listener = &settings->listen.each[i];
        if (takes_members(listener) && (best == NULL || listener->mode <= best->mode))
            best = listener;
    }
    return best;
}

/* Where other nodes reach our workers. `address` is the operator's choice, if it is a host's. */
static inline struct endpoint endpoint_for_members(const struct settings *settings,
                                                   const struct address *address) {
    const struct listener *listener = listener_for_members(settings);
    return (struct endpoint){
        address_is_host(address) ? *address : settings->ports.each[0].addresses[0].address,
        listener != NULL ? (uint16_t)listener->port : 0};
}

/* Of one that must all be in memory at once. */
static inline uint64_t largest_whole_object(const struct settings *settings) {
    uint64_t limit = settings->cache.max_object;
    return limit != 0 && limit <= settings->cache.memory ? limit : settings->cache.memory / 2;
}

static inline bool is_in_pool(const struct settings *settings) {
    return settings->pool.members.count > 1;
}

/* Whether there is anything that it would exchange with other nodes over TLS. */
static inline bool uses_node_tls(const struct settings *settings) {
    const struct sites *sites = &settings->sites;
    return settings->trust.identity[0] != '\0' &&
           (settings->trust.encrypt == ENCRYPT_ALL || is_in_pool(settings) || sites->uses_tls ||
            sites->listed.count + sites->filed.count > 0);
}

static inline bool uses_tls(const struct settings *settings) {
    return settings->sites.uses_tls || uses_node_tls(settings);
}

static inline bool uses_multicast(const struct settings *settings) {
    return settings->multicast.pump || settings->multicast.filter ||
           settings->routing.level != LEVEL_NONE;
}

static inline bool uses_overlay(const struct settings *settings) {
    return settings->overlay.networks.count > 0;
}

/* For all of a filter's channels together. */
static inline uint64_t channel_memory(const struct settings *settings) {
    return settings->multicast.memory != 0 ? settings->multicast.memory
                                           : settings->cache.memory / 4;
}

/* 0 if no digest is kept. */
static inline tick_t digest_period(const struct settings *settings) {
    return settings->digest.period == 0 && settings->peers.count > 0 ? 60 * SECOND
                                                                     : settings->digest.period;
}

static inline bool is_peers_address(const struct settings *settings,
                                    const struct address *address) {
    for (uint32_t i = 0; i < settings->peers.count; i++)
        if (address_equal(&settings->peers.each[i].address.address, address))
            return true;
    return false;
}
