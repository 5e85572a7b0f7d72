/* The operator's rules for hosts and paths, and the URL that an object is stored under. */
#pragma once

#include "cache/key/url.h"
#include "cache/rules/hosts.h"
#include "cache/rules/ruling.h"

#define RULES_MAX 100000
#define RULE_HOSTS_MAX 100000

struct rule {
    struct ruling ruling;
    char path[256];              /* in which * stands for anything; empty for every path */
    struct relative_array hosts; /* of struct host_pattern; a site's rule has none */
};

struct rules {
    struct relative_array each;          /* of struct rule */
    struct host_table by_host, by_group; /* to the rules' numbers */
};

static inline struct rule *rule_at(const struct rules *rules, size_t number) {
    return (struct rule *)relative_items(&rules->each) + number;
}

static inline const struct host_pattern *rule_hosts(const struct rule *rule) {
    return relative_items(&rule->hosts);
}

/* Builds the two tables. False if `space` has no room for them. */
bool rules_index(struct rules *rules, struct bump_allocator space);

/* An origin may read a path as it is, or in its simplest form. */
enum { MATCHES_AS_SENT = 1, MATCHES_SIMPLEST = 2, MATCHES_BOTH = 3 };

unsigned rule_matches_path(const struct rule *rule, struct text path);

/* The first that matches, or NULL. */
const struct rule *rule_for(const struct rules *rules, const struct url *url);

static inline const struct ruling *ruling_for(const struct rules *rules, const struct url *url) {
    static const struct ruling usual;
    const struct rule *rule = rules->each.count > 0 ? rule_for(rules, url) : NULL;
    return rule != NULL ? &rule->ruling : &usual;
}

static inline enum url_scheme stored_scheme(const struct ruling *ruling, enum url_scheme scheme) {
    return scheme == SCHEME_HTTPS && !ruling->ignore_scheme ? SCHEME_HTTPS : SCHEME_HTTP;
}

/* With the scheme that it is stored under, and that scheme's port if it had the usual one. */
static inline struct url with_stored_scheme(struct url url, const struct ruling *ruling) {
    if (url.scheme != stored_scheme(ruling, url.scheme) && url.authority.port == HTTPS_PORT)
        url.authority.port = HTTP_PORT;
    url.scheme = stored_scheme(ruling, url.scheme);
    return url;
}

/* A group is written "@name", which no request can have for a host. */
void put_stored_url(struct builder *out, const struct url *url, const struct ruling *ruling);

/* Without the port. A rule's group is "@name". */
struct text stored_host(struct text stored_url);

/* For a stored URL whose host is a group: the ruling of a rule with that group, or NULL. */
const struct ruling *ruling_for_group(const struct rules *rules, struct text stored);

/* A path that ends in '*' stands for all that start with the rest. */
static inline bool url_is_prefix(const struct url *url) {
    return text_starts(url->path, TEXT("/")) && text_end(url->path)[-1] == '*';
}

/* Only a last '*' is special, so one before it may be a mistake. */
static inline bool has_inner_star(struct text path) {
    return path.len > 1 && memchr(path.data, '*', path.len - 1) != NULL;
}

#define INNER_STAR "a * stands for the rest of the URL, and may only come last"

/* Whether something stored under `stored` may have come from under that prefix. */
bool prefix_covers(const struct rules *rules, const struct url *prefix, struct text stored);
