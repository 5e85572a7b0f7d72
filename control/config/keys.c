#include "control/config/keys.h"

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

const char *const driver_names[] = {"pci", "af_xdp", "af_packet", "tap", "memif", NULL};
const char *const mode_names[] = {"forward", "reverse", NULL};
const char *const poll_names[] = {"busy", "adaptive", NULL};
static const char *const hugepage_names[] = {"auto", "require", "off", NULL};
static const char *const policy_names[] = {"lru", NULL};

/* clang-format off */
static const struct config_key port_keys[] = {
    {.name = "driver", AT(struct port_settings, driver), .type = VALUE_CHOICE,
     .choices = driver_names, .help = "How DPDK reaches the device"},
    {.name = "device", AT(struct port_settings, device), .type = VALUE_DEVICE,
     .help = "An interface name, a PCI address or a memif socket path"},
    {.name = "addresses", LIST_AT(struct port_settings, addresses, address_count),
     .type = VALUE_OWN_PREFIX, .help = "The port's own addresses, which the kernel must not have"},
    {.name = "gateways", LIST_AT(struct port_settings, gateways, gateway_count),
     .type = VALUE_ADDRESS, .fallback = "", .help = "The router for all other networks"},
    {.name = "options", AT(struct port_settings, options), .type = VALUE_OPTIONS, .fallback = "",
     .help = "More arguments for the DPDK driver"},
    {0},
};

static const struct config_key listener_keys[] = {
    {.name = "port", AT(struct listener, port), .type = VALUE_NUMBER, .min = 1, .max = UINT16_MAX,
     .live = true, .help = "A TCP port, on all of the ports' addresses"},
    {.name = "mode", AT(struct listener, mode), .type = VALUE_CHOICE, .choices = mode_names,
     .fallback = "forward", .live = true,
     .help = "Whether the URL names the origin, or `origin` does"},
    {.name = "origin", AT(struct listener, origin), .type = VALUE_ORIGIN, .fallback = "",
     .live = true, .help = "Where a reverse listener sends every request"},
    {0},
};

const struct config_key config_keys[] = {
    {KEY(name), .type = VALUE_NAME,
     .help = "This cache in Via and Cache-Status; no other on a request's way may have it"},
    {KEY(state_dir), .type = VALUE_DIRECTORY, .help = "Holds control.sock; one for each instance"},
    {LIST_KEY(ports, each), .type = VALUE_GROUP, .members = port_keys,
     .help = "The network ports"},
    {LIST_KEY(listen, each), .type = VALUE_GROUP, .members = listener_keys, .live = true,
     .help = "The HTTP listeners"},

    {LIST_KEY(workers.cores, each), .type = VALUE_CORE, .help = "A worker is pinned to each"},
    {KEY(workers.poll), .type = VALUE_CHOICE, .choices = poll_names, .fallback = "busy",
     .live = true, .help = "Whether an idle worker spins, or sleeps for up to 1 ms at a time"},
    {KEY(workers.connections), .type = VALUE_NUMBER, .fallback = "262144", .min = 16,
     .max = 1 << 24, .help = "TCP connections of each worker, to clients and origins together"},
    {KEY(workers.buffers), .type = VALUE_SIZE, .fallback = "512M", .min = MIB, .max = 64 * GIB,
     .help = "Each worker's memory for bytes in transit that are not in the store"},

    {KEY(cache.memory), .type = VALUE_SIZE, .fallback = "256M", .min = MIB, .max = 8 * TIB,
     .help = "Memory for objects, in whole MiB and at least 1M for each worker"},
    {KEY(cache.hugepages), .type = VALUE_CHOICE, .choices = hugepage_names, .fallback = "auto",
     .help = "Whether to fall back on ordinary memory, refuse to, or use nothing else"},
    {KEY(cache.keep), .type = VALUE_SWITCH, .fallback = "false",
     .help = "Leave the arena in memory when umbeld stops, and start warm from it"},
    {KEY(cache.policy), .type = VALUE_CHOICE, .choices = policy_names, .fallback = "lru",
     .live = true, .help = "What to evict first"},
    {KEY(cache.max_object), .type = VALUE_SIZE, .fallback = "0", .max = 8 * TIB, .live = true,
     .help = "Larger bodies are relayed and not stored; 0 means half of cache.memory"},
    {KEY(cache.read_ahead), .type = VALUE_SIZE, .fallback = "8M", .min = MIB, .max = 8 * TIB,
     .live = true, .help = "How far a fill may run ahead of its fastest reader"},
    {KEY(cache.heuristic_percent), .type = VALUE_NUMBER, .fallback = "10", .max = 100, .live = true,
     .help = "Lifetime of a response that states none, as a share of its age by Last-Modified"},
    {KEY(cache.heuristic_max), .type = VALUE_DURATION, .fallback = "1d", .max = 365 * DAY,
     .live = true, .help = "The longest such lifetime"},

    {LIST_KEY(access.clients, prefixes), .type = VALUE_PREFIX, .live = true,
     .help = "Who is served; anyone else gets 403"},
    {LIST_KEY(access.origins, prefixes), .type = VALUE_PREFIX, .fallback = "", .live = true,
     .help = "Origins that forward mode may contact besides public addresses"},
    {LIST_KEY(dns.servers, each), .type = VALUE_SERVER, .fallback = "", .live = true,
     .help = "Name servers, reached through the kernel; if none, those in /etc/resolv.conf"},
    {KEY(hashing.engine), .type = VALUE_CHOICE, .choices = md5_engine_names, .fallback = "auto",
     .live = true, .help = "The MD5 kernel; auto is the widest that the CPU has"},
    {KEY(origins.idle_connections), .type = VALUE_NUMBER, .fallback = "4096", .max = 1 << 20,
     .live = true, .help = "Idle origin connections that each worker keeps"},

    {TIMEOUT(client_idle, "60s"), .help = "For a client's next request"},
    {TIMEOUT(request_head, "30s"), .help = "From a request's first byte to the end of its header"},
    {TIMEOUT(stall, "120s"), .help = "For a peer to take more bytes, or a client to send more body"},
    {TIMEOUT(dns, "10s"), .help = "For an origin's name to resolve"},
    {TIMEOUT(connect, "10s"), .help = "For an origin to accept a connection"},
    {TIMEOUT(response, "30s"), .help = "For an origin's header, and for each further piece of body"},
    {TIMEOUT(origin_idle, "30s"), .help = "Before an idle origin connection is closed"},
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
