/* The keys of a site, and of its rules. */
#include "cache/arena/handshakes.h"
#include "cache/arena/limits.h"
#include "control/config/key_places.h"

static const char *const site_action_names[] = {"cache", "bypass", "deny", "redirect", NULL};
static const char *const site_congestion_names[] = {"cubic", "bbr", "default", NULL};
static const char *const balance_names[] = {"least_load", "hash", NULL};

/* clang-format off */
static const struct config_key origin_keys[] = {
    {.name = "url", TAIL_STRING_AT(struct site_origin, url, HOST_MAX + 32), .type = VALUE_ORIGIN_URL,
     .meaning = "Where it is. Its addresses need not be in `access.origins`."},
    {.name = "weight", AT(struct site_origin, weight), .type = VALUE_NUMBER, .fallback = "1",
     .min = 1, .max = 1000,
     .meaning = "Its share of the requests, against the others' weights."},
    {.name = "backup", AT(struct site_origin, backup), .type = VALUE_SWITCH, .fallback = "false",
     .meaning = "Use it only when no other origin is well."},
    {0},
};

static const struct config_key lifetime_keys[] = {
    {.name = "status", AT(struct status_lifetime, status), .type = VALUE_NUMBER, .min = 200,
     .max = 599,
     .meaning = "A response's status."},
    {.name = "lifetime", AT(struct status_lifetime, lifetime), .type = VALUE_DURATION,
     .max = 3650 * DAY,
     .meaning = "For how long it is kept, in whole seconds. With 0 it is not stored."},
    {0},
};

/* A site and its rules have the same keys. `OWNER` is the struct, and SAY() gives the meaning. */
#define ONE(member, kind, usual) \
    .name = #member, AT(OWNER, ruling.member), .type = VALUE_##kind, .fallback = (usual)
#define STRING(member, kind, bytes) \
    .name = #member, TAIL_STRING_AT(OWNER, ruling.member, bytes), .type = VALUE_##kind, .fallback = ""
#define LIST(member, kind, item_type, most) \
    .name = #member, TAIL_LIST_AT(OWNER, ruling.member, item_type, most), .type = VALUE_##kind, \
    .fallback = ""
#define NAMES(member, kind) LIST(member, kind, struct short_name, KEYED_NAMES_MAX)
#define LINES(member) LIST(member, FIELD_LINE, struct field_line, FIELD_EDITS_MAX)

#define RULING_KEYS \
    {ONE(action, CHOICE, "cache"), .choices = site_action_names, \
     SAY("`\"bypass\"` relays without the store, `\"deny\"` answers 403, and `\"redirect\"` " \
         "sends the client to `redirect.to`.")}, \
    {STRING(redirect.to, LOCATION, TAIL_STRING_MAX), \
     SAY("The `Location` of a redirect.")}, \
    {ONE(redirect.status, NUMBER, "302"), .min = 301, .max = 308, \
     SAY("301, 302, 303, 307 or 308.")}, \
    {ONE(redirect.keep_path, SWITCH, "false"), \
     SAY("Add the request's path and query to `redirect.to`, less `strip_path`.")}, \
    {STRING(origin_host, ORIGIN, HOST_MAX + 8), \
     SAY("The `Host` that origins are sent, in place of the client's.")}, \
    {STRING(strip_path, PATH_PREFIX, 256), \
     SAY("Whole segments that are taken off the start of the path that origins are sent.")}, \
    {STRING(origin_path, PATH_PREFIX, 256), \
     SAY("What is then put before that path. A request with `..` in its path gets 400.")}, \
    {ONE(follow_redirects, NUMBER, "0"), .max = 10, \
     SAY("How many of an origin's [redirects](sites.md#redirects) in a row are followed.")}, \
    {LINES(request.set), \
     EDIT("Fields that origins are sent in place of the client's of that name.")}, \
    {LINES(request.add), \
     EDIT("Fields that origins are sent beside the client's.")}, \
    {NAMES(request.remove, TOKEN), \
     EDIT("The client's fields that origins are not sent.")}, \
    {LINES(response.set), \
     EDIT("Fields that clients are sent in place of the response's of that name.")}, \
    {LINES(response.add), \
     EDIT("Fields that clients are sent beside the response's.")}, \
    {NAMES(response.remove, TOKEN), \
     EDIT("The response's fields that clients are not sent. Without its `Set-Cookie`, a " \
          "response is stored as if it had none.")}, \
    {ONE(drop_query, SWITCH, "false"), \
     SAY("Leave the whole query out of the key. The origin still gets it.")}, \
    {NAMES(cache_key.query, PARAMETER), \
     SAY("The only query parameters that are in the key. A last `*` stands for anything.")}, \
    {NAMES(cache_key.ignore_query, PARAMETER), \
     SAY("The query parameters that are not in the key. A last `*` stands for anything.")}, \
    {NAMES(cache_key.fields, TOKEN), \
     SAY("The request's fields that are in the key.")}, \
    {NAMES(cache_key.cookies, TOKEN), \
     SAY("The cookies that are in the key.")}, \
    {ONE(lifetime, DURATION, "0s"), .max = 3650 * DAY, \
     SAY("Replaces the lifetime of a 200, and its `no-cache`. `private` and `no-store` still " \
         "hold. 0 is none.")}, \
    {LIST(lifetimes, GROUP, struct status_lifetime, 32), .members = lifetime_keys, \
     SAY("Likewise for any status, as in `( { status = 404; lifetime = \"1s\"; } )`.")}, \
    {ONE(max_lifetime, DURATION, "0s"), .max = 3650 * DAY, \
     SAY("Caps any lifetime. 0 is none.")}, \
    {ONE(stale_while_revalidate, DURATION, "0s"), .max = 365 * DAY, \
     SAY("Replaces the origin's `stale-while-revalidate`, unless it is 0.")}, \
    {ONE(stale_if_error, DURATION, "0s"), .max = 365 * DAY, \
     SAY("Replaces the origin's `stale-if-error`, unless it is 0.")}, \
    {ONE(heed_no_cache, SWITCH, "false"), \
     SAY("Whether a client's `Cache-Control` and `Pragma` count, so that it can reach the " \
         "origin past a fresh copy.")}, \
    {ONE(partition, NAME, ""), \
     SAY("The [partition](replacement.md#partitions) that its objects are kept in.")}

#define OWNER struct rule
#define SAY(words) .is_inherited = true, .meaning = "The site's own, unless the rule gives it."
#define EDIT(words) .meaning = "As the site's own, and done after those."

static const struct config_key site_rule_keys[] = {
    {.name = "path", AT(struct rule, path), .type = VALUE_GLOB,
     .meaning = "In it, `*` stands for anything. The query is not matched."},
    RULING_KEYS,
    {0},
};

#undef OWNER
#undef SAY
#undef EDIT
#define OWNER struct site
#define SAY(words) .meaning = words
#define EDIT(words) .meaning = words
#define NETWORKS(member) \
    .name = #member, TAIL_LIST_AT(struct site, member, struct prefix, SITE_NETWORKS_MAX), \
    .type = VALUE_PREFIX, .fallback = ""
#define FILE_KEY(key, member) \
    .name = (key), TAIL_STRING_AT(struct site, tls.member, TLS_FILE_BYTES), .type = VALUE_FILE, \
    .fallback = ""
#define SITE(key, member, kind, usual) \
    .name = (key), AT(struct site, member), .type = VALUE_##kind, .fallback = (usual)

const struct config_key site_keys[] = {
    {.name = "name", TAIL_STRING_AT(struct site, name, SITE_NAME_MAX + 1), .type = VALUE_NAME,
     .meaning = "It names the site's objects, so a new name starts with none. In `sites_dir` it is "
                "the file's name, unless it is given."},
    {.name = "hosts", TAIL_LIST_AT(struct site, hosts, struct host_pattern, RULE_HOSTS_MAX),
     .type = VALUE_HOSTS,
     .meaning = "Its [host patterns](configuration.md#rules). Of all sites' patterns that match, "
                "the longest wins."},
    {.name = "origins", TAIL_LIST_AT(struct site, origins, struct site_origin, SITE_ORIGINS_MAX),
     .type = VALUE_GROUP, .members = origin_keys, .has_shorthand = true,
     .meaning = "Its origins. A URL alone stands for a group with only `url`."},
    {FILE_KEY("certificate", pairs[0].certificate),
     .meaning = "A PEM file with its certificate for [HTTPS](https.md), and then the intermediates."},
    {FILE_KEY("key", pairs[0].key),
     .meaning = "A PEM file with that certificate's private key."},
    {FILE_KEY("second_certificate", pairs[1].certificate),
     .meaning = "One with another type of key, such as RSA beside ECDSA."},
    {FILE_KEY("second_key", pairs[1].key),
     .meaning = "The private key of that one."},
    {FILE_KEY("origin_ca", origin_ca),
     .meaning = "A PEM file of the authorities that its `https` origins are checked against, in "
                "place of the system's."},
    {FILE_KEY("origin_certificate", for_origins.certificate),
     .meaning = "The client certificate for origins that ask for one."},
    {FILE_KEY("origin_key", for_origins.key),
     .meaning = "The private key of that one."},
    {SITE("acme", acme, SWITCH, "false"),
     .meaning = "Answer [ACME's challenges](https.md#acme) for its hosts, from any address."},
    {SITE("ignore_scheme", ruling.ignore_scheme, SWITCH, "false"),
     .meaning = "Its `http` and `https` URLs name the same objects."},
    {SITE("share_in_clear", share_in_clear, SWITCH, "false"),
     .meaning = "What came by HTTPS may go to [other caches](https.md#other-caches) unencrypted, " "and a redirect may be followed from HTTPS to HTTP."},
    {NETWORKS(clients),
     .meaning = "The networks that may use it, in place of `access.clients`."},
    {NETWORKS(purge),
     .meaning = "The networks that may send it PURGE, in place of `access.purge`."},
    {NETWORKS(proxies),
     .meaning = "Its trusted proxies, in place of `access.proxies`."},
    {SITE("forwarding", forwarding, CHOICE, "x-forwarded"), .choices = forwarding_names,
     .meaning = "The fields that [tell origins](sites.md#what-origins-are-told) the client's "
                "address."},
    {SITE("balance", balancing.method, CHOICE, "least_load"), .choices = balance_names,
     .meaning = "`\"hash\"` keeps each URL at one origin."},
    {SITE("failover", balancing.failover, DURATION, "500ms"), .min = 10 * MILLISECOND, .max = DAY,
     .meaning = "For how long an origin may be silent before [another is "
                "asked](sites.md#failover) too."},
    {SITE("retries", balancing.retries, NUMBER, "2"), .max = 16,
     .meaning = "How many more servers one fetch may try."},
    {SITE("retry_percent", balancing.retry_percent, NUMBER, "20"), .max = 100,
     .meaning = "The retry budget, as a share of the requests to origins."},
    {SITE("eject_after", balancing.eject_after, NUMBER, "3"), .min = 1, .max = 100,
     .meaning = "The failed responses in a row that take an origin out of use."},
    {SITE("slow_start", balancing.slow_start, DURATION, "10s"), .max = DAY,
     .meaning = "Over which an origin that has come back is given its full share."},
    {.name = "health.path", TAIL_STRING_AT(struct site, health.path, TAIL_STRING_MAX),
     .type = VALUE_TARGET, .fallback = "",
     .meaning = "What health checks ask each origin for. With none, there are no checks."},
    {SITE("health.every", health.every, DURATION, "5s"), .min = 100 * MILLISECOND, .max = DAY,
     .meaning = "How often each origin is checked."},
    {SITE("health.timeout", health.timeout, DURATION, "2s"), .min = 10 * MILLISECOND,
     .max = 60 * SECOND,
     .meaning = "For the header of the response to a check."},
    {SITE("health.fails", health.fails, NUMBER, "2"), .min = 1, .max = 100,
     .meaning = "The failed checks in a row that take an origin out of use."},
    {SITE("tcp.congestion", congestion, CHOICE, "default"), .choices = site_congestion_names,
     .meaning = "The [congestion control](tcp.md#congestion-control) of its responses, if it is "
                "not to be that of the top-level key."},
    {SITE("limits.requests", limits.requests, NUMBER, "0"), .max = 100000000,
     .meaning = "Its requests a second, from all clients. More get "
                "[429](overload.md#limits-that-you-can-set). 0 is no limit."},
    {SITE("limits.bandwidth", limits.bandwidth, SIZE, "0"), .is_rate = true, .max = 64 * GIB,
     .meaning = "Bytes (not bits) a second that its clients are sent together. 0 is no limit."},
    {SITE("limits.origin_fetches", limits.origin_fetches, NUMBER, "0"), .max = PERMITS_MAX,
     .meaning = "For each of its origins, in place of the top-level key, unless it is 0."},
    {SITE("limits.origin_connections", limits.origin_connections, NUMBER, "0"), .max = PERMITS_MAX,
     .meaning = "For each of its origins, in place of the top-level key, unless it is 0."},
    RULING_KEYS,
    {.name = "rules", TAIL_LIST_AT(struct site, rules, struct rule, SITE_RULES_MAX),
     .type = VALUE_GROUP, .members = site_rule_keys, .fallback = "",
     .meaning = "Its [rules](sites.md#rules). The first whose path matches applies."},
    {0},
};
/* clang-format on */
