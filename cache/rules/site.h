/* A site is one content partner: its hosts, its origins and its rules. A reverse listener has a
 * site too, with one origin and no hosts. */
#pragma once

#include "cache/base/address.h"
#include "cache/rules/edits.h"
#include "cache/rules/rule.h"

#define SITES_MAX 50000
#define SITE_NAME_MAX 63
#define SITE_ORIGINS_MAX 64
#define SITE_RULES_MAX 256
#define SITE_NETWORKS_MAX 1000000
#define REVERSE_SITE_PREFIX "reverse:" /* and its origin; no other name has a colon */

enum balance_method { BALANCE_LEAST_LOAD, BALANCE_HASH };
/* The last is only for a site, which then follows `tcp.congestion`. */
enum congestion_algorithm { CONGESTION_CUBIC, CONGESTION_BBR, CONGESTION_DEFAULT };
enum forwarding { FORWARDING_NONE, FORWARDING_X, FORWARDING_RFC_7239, FORWARDING_BOTH };

struct site_origin {
    struct relative_array url; /* a string: the scheme and the authority */
    uint64_t weight, backup;
    uint64_t id; /* the same on every node, and in no other site */
};

/* How a request chooses among servers, and when it leaves one for another. */
struct balancing {
    uint64_t method, retries, retry_percent, eject_after;
    tick_t failover, slow_start;
};

/* Each is a string, which is empty if it is not given. */
struct key_pair_paths {
    struct relative_array certificate, key;
};

struct site_tls {
    struct key_pair_paths pairs[2], for_origins;
    struct relative_array origin_ca;
    /* The rest is derived from the certificates. An edition is a hash of what the files hold. */
    struct relative_array names; /* of struct host_pattern, whose star stands for one label */
    uint64_t edition, origins_edition;
    int64_t expires; /* the sooner of the two, in seconds since 1970 */
};

/* What a hit reads comes first. */
struct site {
    uint64_t namespace_id;
    uint32_t slot;   /* of its accounts; set only in a snapshot */
    bool is_reverse; /* then the top-level rules are its rules */
    bool has_secure_origin, dials_securely;
    bool is_confidential;             /* even its http objects */
    struct relative_array clients;    /* of struct prefix, sorted, like `purge` and `proxies` */
    struct relative_array rules;      /* of struct rule */
    struct ruling ruling;             /* for paths that no rule matches */
    struct relative_array name, file; /* strings; the latter is empty unless it is in sites_dir */
    struct relative_array hosts;      /* of struct host_pattern */
    struct relative_array origins;    /* of struct site_origin */
    struct relative_array purge, proxies;
    uint64_t forwarding, congestion;
    struct balancing balancing;
    struct {
        struct relative_array path; /* a string, which is empty if there are no checks */
        tick_t every, timeout;
        uint64_t fails;
    } health;
    struct site_tls tls;
    uint64_t share_in_clear, acme;
    struct {
        uint64_t requests, bandwidth, origin_fetches, origin_connections;
    } limits;
};

struct sites {
    /* Each of struct site: those in the main file, in sites_dir, and of the reverse listeners. */
    struct relative_array listed, filed, reverse;
    struct host_table by_host, by_name; /* to their numbers */
    bool has_guests;                    /* some site names networks of its own */
    bool has_limits;                    /* on some site's requests or bandwidth */
    bool has_congestion;                /* some site names its own algorithm */
    bool has_checks, uses_tls;
    uint64_t connection_limits; /* a hash, which changes with any `limits.origin_connections` */
};

static inline uint32_t site_count(const struct sites *sites) {
    return sites->listed.count + sites->filed.count + sites->reverse.count;
}

static inline struct site *site_at(const struct sites *sites, uint32_t number) {
    if (number < sites->listed.count)
        return (struct site *)relative_items(&sites->listed) + number;
    number -= sites->listed.count;
    return number < sites->filed.count
               ? (struct site *)relative_items(&sites->filed) + number
               : (struct site *)relative_items(&sites->reverse) + (number - sites->filed.count);
}

static inline struct text site_name(const struct site *site) {
    return relative_text(&site->name);
}

/* Each is NULL if there is none. Of the patterns that match a host, the longest wins. */
const struct site *site_for_host(const struct sites *sites, struct text host);
const struct site *site_named(const struct sites *sites, struct text name);

/* As site_for_host() for each, but the searches wait for memory together. */
#define HOSTS_AT_ONCE 64
void sites_for_hosts(const struct sites *sites, const struct text hosts[],
                     const struct site *found[], size_t count);

/* The first of its own rules that matches either form of the path, or NULL. */
const struct rule *site_rule_for(const struct site *site, struct text path);

enum path_reading {
    PATH_CLEAR,
    PATH_AMBIGUOUS,   /* that rule matches only one form, so the response must not be shared */
    PATH_CONFLICTING, /* and another rule matches the other, or a prefix is to be stripped */
};

enum path_reading reading_of_path(const struct site *site, struct text path);

struct url origin_url(const struct site_origin *origin);

static inline bool has_certificate(const struct site *site) {
    return site->tls.pairs[0].certificate.count > 0;
}

/* RFC 9525, 6.3. */
bool certificate_names_cover(const struct host_pattern *names, size_t count, struct text host);

static inline bool certificate_covers(const struct site *site, struct text host) {
    return certificate_names_cover(relative_items(&site->tls.names), site->tls.names.count, host);
}

/* Whether what is asked and answered may go to another cache only encrypted. `site` may be NULL. */
static inline bool is_confidential(const struct site *site, enum url_scheme scheme) {
    return site != NULL
               ? site->is_confidential || stored_scheme(&site->ruling, scheme) != SCHEME_HTTP
               : scheme != SCHEME_HTTP;
}

static inline bool networks_contain(const struct relative_array *networks,
                                    const struct address *address) {
    return sorted_prefixes_contain(relative_items(networks), networks->count, address);
}

static inline struct edits request_edits(const struct site *site, const struct ruling *ruling) {
    return (struct edits){&site->ruling.request, ruling != &site->ruling ? &ruling->request : NULL};
}

static inline struct edits response_edits(const struct site *site, const struct ruling *ruling) {
    return (struct edits){&site->ruling.response,
                          ruling != &site->ruling ? &ruling->response : NULL};
}

/* With its query, and without the ruling's `strip_path`. */
struct text stripped_path(const struct ruling *ruling, struct text path);

/* The Host that the origin is sent. */
struct authority authority_at_origin(const struct ruling *ruling, const struct url *url);

/* The URL that the origin is asked for. It may borrow from `room`, which needs URL_AT_ORIGIN_MAX
 * bytes. */
struct url url_at_origin(const struct ruling *ruling, const struct url *url, struct builder *room);

#define URL_AT_ORIGIN_MAX (URL_MAX + 256)
