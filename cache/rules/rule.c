#include "cache/rules/rule.h"

#include "cache/rules/keying.h"

bool rules_index(struct rules *rules, struct bump_allocator space) {
    size_t hosts = 0, groups = 0;
    for (size_t number = 0; number < rules->each.count; number++) {
        hosts += rule_at(rules, number)->hosts.count;
        groups += rule_at(rules, number)->ruling.group[0] != '\0';
    }
    if (!host_table_create(&rules->by_host, space, hosts) ||
        !host_table_create(&rules->by_group, space, groups))
        return false;
    /* Last to first, so that a search meets the rules of one pattern in their order. */
    for (uint32_t number = rules->each.count; number-- > 0;) {
        const struct rule *rule = rule_at(rules, number);
        for (size_t i = 0; i < rule->hosts.count; i++)
            host_table_add(&rules->by_host, pattern_text(&rule_hosts(rule)[i]), number);
        if (rule->ruling.group[0] != '\0')
            host_table_add(&rules->by_group, text_of(rule->ruling.group), number);
    }
    return true;
}

/* Taking the earliest place for each piece never loses a match, so nothing is tried twice. */
static bool glob_matches(struct text glob, struct text path) {
    const char *last_star = memrchr(glob.data, '*', glob.len);
    if (last_star == NULL)
        return text_equal(glob, path);
    struct text tail = text_between(last_star + 1, text_end(glob)),
                middle = text_between(glob.data, last_star);
    struct text start = text_cut(&middle, '*');
    if (start.len + tail.len > path.len || !text_starts(path, start) ||
        !text_equal(text_after(path, path.len - tail.len), tail))
        return false;
    path = text_between(path.data + start.len, text_end(path) - tail.len);
    while (middle.len > 0) {
        struct text piece = text_cut(&middle, '*');
        const char *found = memmem(path.data, path.len, piece.data, piece.len);
        if (found == NULL)
            return false;
        path = text_between(found + piece.len, text_end(path));
    }
    return true;
}

unsigned rule_matches_path(const struct rule *rule, struct text path) {
    if (rule->path[0] == '\0')
        return MATCHES_BOTH;
    if (likely(is_surely_simplest(path)))
        return glob_matches(text_of(rule->path), path) ? MATCHES_BOTH : 0;
    char room[URL_MAX];
    struct builder simplest = BUILDER_ON(room);
    put_simplest_path(&simplest, path);
    return (glob_matches(text_of(rule->path), path) ? MATCHES_AS_SENT : 0) |
           (glob_matches(text_of(rule->path), built(&simplest)) ? MATCHES_SIMPLEST : 0);
}

/* A rule that holds a URL back takes either form; one that shares it more widely needs both. */
static bool rule_has_path(const struct rule *rule, struct text path) {
    unsigned forms = rule_matches_path(rule, path);
    return rule->ruling.action == ACTION_CACHE ? forms == MATCHES_BOTH : forms != 0;
}

const struct rule *rule_for(const struct rules *rules, const struct url *url) {
    uint32_t first = UINT32_MAX;
    HOST_MATCH_EACH(match, &rules->by_host, url->authority.host)
        if (match.value < first &&
            rule_has_path(rule_at(rules, match.value), without_query(url->path)))
            first = match.value;
    return first != UINT32_MAX ? rule_at(rules, first) : NULL;
}

static void put_stored_origin(struct builder *out, const struct url *url, const char *group) {
    if (likely(group[0] == '\0')) {
        put_origin(out, url);
        return;
    }
    put(out, scheme_text(url->scheme));
    put(out, TEXT("@"));
    put_host(out, &(struct url){{text_of(group), url->authority.port}, .scheme = url->scheme});
}

void put_stored_url(struct builder *out, const struct url *url, const struct ruling *ruling) {
    struct url merged;
    if (unlikely(ruling->ignore_scheme)) {
        merged = with_stored_scheme(*url, ruling);
        url = &merged;
    }
    put_stored_origin(out, url, ruling->group);
    if (likely(!ruling->drop_query && !ruling->filters_query)) {
        put_path(out, url->path);
        return;
    }
    put_path(out, without_query(url->path));
    if (!ruling->drop_query)
        put_keyed_query(out, ruling, url->path);
}

struct text stored_host(struct text stored_url) {
    struct text rest = after_scheme(stored_url);
    struct text authority = text_cut(&rest, '/');
    size_t end = authority.len;
    while (end > 0 && is_digit(authority.data[end - 1]))
        end--;
    return end > 0 && authority.data[end - 1] == ':' ? text_first(authority, end - 1) : authority;
}

const struct ruling *ruling_for_group(const struct rules *rules, struct text stored) {
    struct text host = stored_host(stored);
    if (text_starts(host, TEXT("@")))
        HOST_MATCH_EACH(match, &rules->by_group, text_after(host, 1))
            if (text_equal(text_of(rule_at(rules, match.value)->ruling.group), text_after(host, 1)))
                return &rule_at(rules, match.value)->ruling;
    return NULL;
}

static bool starts_as(struct text stored, const struct url *prefix, const char *group) {
    char room[HOST_MAX + 16];
    struct builder start = BUILDER_ON(room);
    put_stored_origin(&start, prefix, group);
    struct text path = text_first(prefix->path, prefix->path.len - 1);
    return text_starts(stored, built(&start)) && text_starts(text_after(stored, start.len), path);
}

bool prefix_covers(const struct rules *rules, const struct url *prefix, struct text stored) {
    if (!text_starts(after_scheme(stored), TEXT("@")))
        return starts_as(stored, prefix, "");
    HOST_MATCH_EACH(match, &rules->by_host, prefix->authority.host)
        if (starts_as(stored, prefix, rule_at(rules, match.value)->ruling.group))
            return true;
    return false;
}
