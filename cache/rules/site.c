#include "cache/rules/site.h"

static const struct site *first_match(const struct sites *sites, const struct host_table *table,
                                      struct text name) {
    struct host_search search = host_search_for(table, name);
    return host_search_next(&search) ? site_at(sites, search.value) : NULL;
}

const struct site *site_for_host(const struct sites *sites, struct text host) {
    return first_match(sites, &sites->by_host, host);
}

const struct site *site_named(const struct sites *sites, struct text name) {
    return first_match(sites, &sites->by_name, name);
}

void sites_for_hosts(const struct sites *sites, const struct text hosts[],
                     const struct site *found[], size_t count) {
    struct host_search searches[HOSTS_AT_ONCE];
    ASSERT(count <= HOSTS_AT_ONCE);
    for (size_t i = 0; i < count; i++)
        searches[i] = host_prefetch_entry(&sites->by_host, hosts[i]);
    for (size_t i = 0; i < count; i++) {
        if (!host_prefetch_name(&searches[i]))
            continue;
        const struct site *likely = site_at(sites, searches[i].value);
        prefetch(likely);
        prefetch(likely->ruling.group);
    }
    for (size_t i = 0; i < count; i++)
        found[i] = host_search_next(&searches[i]) ? site_at(sites, searches[i].value) : NULL;
}

const struct rule *site_rule_for(const struct site *site, struct text path) {
    RELATIVE_EACH(rule, &site->rules, const struct rule)
        if (rule_matches_path(rule, without_query(path)) != 0)
            return rule;
    return NULL;
}

enum path_reading reading_of_path(const struct site *site, struct text path) {
    unsigned first = 0;
    RELATIVE_EACH(rule, &site->rules, const struct rule) {
        unsigned forms = rule_matches_path(rule, without_query(path));
        if (first == 0 && forms == MATCHES_BOTH)
            return PATH_CLEAR;
        if ((first != 0 && (forms & ~first) != 0) ||
            (first == 0 && forms != 0 && rule->ruling.strip_path.count > 0))
            return PATH_CONFLICTING;
        first = first != 0 ? first : forms;
    }
    return first == 0 ? PATH_CLEAR : PATH_AMBIGUOUS;
}

struct url origin_url(const struct site_origin *origin) {
    struct url url;
    enum url_result result = url_parse_either(relative_text(&origin->url), &url);
    ASSERT(result == URL_OK);
    return url;
}

bool certificate_names_cover(const struct host_pattern *names, size_t count, struct text host) {
    struct text parent = host;
    text_cut(&parent, '.');
    for (const struct host_pattern *name = names; name < names + count; name++)
        if (name->text[0] == '*' ? text_equal_nocase(text_after(pattern_text(name), 2), parent)
                                 : text_equal_nocase(pattern_text(name), host))
            return true;
    return false;
}

/* Only whole segments go, or "/a../x" would be left as "../x". */
struct text stripped_path(const struct ruling *ruling, struct text path) {
    struct text prefix = relative_text(&ruling->strip_path);
    if (!text_starts(path, prefix))
        return path;
    struct text rest = text_after(path, prefix.len);
    return rest.len == 0 || rest.data[0] == '/' || rest.data[0] == '?' ? rest : path;
}

struct authority authority_at_origin(const struct ruling *ruling, const struct url *url) {
    struct authority authority = url->authority;
    if (unlikely(ruling->origin_host.count > 0))
        authority_parse_for(url->scheme, relative_text(&ruling->origin_host), &authority);
    return authority;
}

struct url url_at_origin(const struct ruling *ruling, const struct url *url, struct builder *room) {
    struct url sent = {authority_at_origin(ruling, url), url->path, url->scheme};
    if (likely(ruling->origin_path.count + ruling->strip_path.count == 0) ||
        text_equal(url->path, TEXT("*")))
        return sent;
    put(room, relative_text(&ruling->origin_path));
    put_path(room, stripped_path(ruling, url->path));
    sent.path = built(room);
    return sent;
}
