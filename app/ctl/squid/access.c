#include "app/ctl/squid/access.h"

#include "app/ctl/print/members.h"

/* Squid also takes a mask in place of a length. */
static json_t *network_json(struct text given, struct error *why) {
    struct text mask_text = given, address = text_cut(&mask_text, '/');
    struct address mask;
    char room[128];
    struct builder out = BUILDER_ON(room);
    uint32_t ones = address_parse(mask_text, &mask) ? __builtin_bswap32(address_ipv4(&mask)) : 0;
    if (ones != 0 && (~ones & (~ones + 1)) == 0)
        put_format(&out, "%.*s/%d", TEXT_ARGS(text_first(address, 64)), __builtin_popcount(ones));
    return checked_value(key_named(config_keys, "access.clients"),
                         out.len > 0 ? built(&out) : given, why);
}

static bool add_acl_value(json_t *values, struct text type, struct text given, struct error *why) {
    bool has_dot = text_starts(given, TEXT("."));
    json_t *value = IS(type, "src") ? network_json(given, why)
                    : IS(type, "port")
                        ? checked_value(key_in("listen", "port"), given, why)
                        : checked_value(key_in("rules", "hosts"), text_after(given, has_dot), why);
    if (value != NULL && has_dot && IS(type, "dstdomain"))
        json_array_append_new(values, json_sprintf("*.%s", json_string_value(value)));
    return value != NULL && json_array_append_new(values, value) == 0;
}

bool squid_acl(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text type = line->words[2];
    json_t *name = json_text(line->words[1]),
           *known = member_of(to->acls, json_string_value(name), json_object);
    size_t left_out = 0;
    json_decref(name);
    if (json_object_get(known, "is_used") != NULL)
        return fail(why, "an earlier line has used this acl; move this one above that");
    json_object_set_new(known, "type", json_text(type));
    if (!IS(type, "src") && !IS(type, "dstdomain") && !IS(type, "port"))
        return fail(why, "only acls of src, dstdomain and port are known");
    for (size_t i = 3; i < line->count; i++)
        left_out +=
            !add_acl_value(member_of(known, "values", json_array), type, line->words[i], why);
    to->remark = left_out > 0 ? "its ranges, files and flags are left out" : NULL;
    return left_out < line->count - 3 || fail(why, "ranges, files and flags are not read");
}

/* NULL unless it is an acl of that type. */
static json_t *values_of(struct translation *to, struct text name, const char *type) {
    json_t *known = json_object_getn(to->acls, name.data, name.len);
    const char *its = string_at(known, "type");
    json_object_set_new(known, "is_used", json_true());
    return its != NULL && strcmp(its, type) == 0 ? json_object_get(known, "values") : NULL;
}

static bool allow_clients(struct translation *to, const json_t *networks) {
    json_t *list = member_of(member_of(to->config, "access", json_object), "clients", json_array);
    for (size_t i = 0; i < json_array_size(networks); i++)
        add_once(list, json_array_get(networks, i));
    return true;
}

/* A port must pass every such denial. */
static bool limit_connect_to(struct translation *to, const json_t *ports) {
    json_t *access = member_of(to->config, "access", json_object), *common = json_array();
    const json_t *before = json_object_get(access, "connect_ports");
    for (size_t i = 0; i < json_array_size(ports); i++)
        if (before == NULL || list_holds(before, json_array_get(ports, i)))
            add_once(common, json_array_get(ports, i));
    return json_object_set_new(access, "connect_ports", common) == 0;
}

static bool add_site_rules(struct translation *to, const json_t *hosts, const char *action) {
    if (json_array_size(hosts) > 0)
        json_array_append_new(
            to->site_rules, json_pack("{so ss}", "hosts", json_deep_copy(hosts), "action", action));
    return true;
}

/* Of every usual squid.conf. They limit what may be asked for, and not who may ask. */
static bool is_usual_guard(struct translation *to, const struct squid_line *line) {
    struct text name = line->words[2];
    return line->count == 3 && values_of(to, name, "src") == NULL &&
           (IS(name, "manager") || IS(name, "!Safe_ports") || IS(name, "to_localhost") ||
            IS(name, "to_linklocal"));
}

static bool deny(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text last = line->words[line->count - 1];
    const json_t *hosts = line->count == 3 ? values_of(to, last, "dstdomain") : NULL;
    const json_t *ports =
        line->count == 4 && IS(line->words[2], "CONNECT") && text_starts(last, TEXT("!"))
            ? values_of(to, text_after(last, 1), "port")
            : NULL;
    if (ports != NULL)
        return limit_connect_to(to, ports);
    if (hosts != NULL && !to->is_access_closed)
        return add_site_rules(to, hosts, "deny");
    if (is_usual_guard(to, line))
        return !IS(last, "!Safe_ports") || fail(why, "Umbel fetches http:// URLs from any port");
    to->is_access_closed = true;
    return (line->count == 3 && IS(last, "all")) ||
           fail(
               why,
               "only all, or one acl of dstdomain, can be denied; so no later line allows anybody");
}

bool squid_http_access(struct translation *to, const struct squid_line *line, struct error *why) {
    const json_t *networks = line->count == 3 ? values_of(to, line->words[2], "src") : NULL;
    if (IS(line->words[1], "deny"))
        return deny(to, line, why);
    if (has_word(line, "localhost"))
        return fail(why, "Umbel has no loopback address; umbelctl stands in for the manager");
    if (to->is_access_closed)
        return fail(why, "it follows a denial, whose clients it might let in");
    return networks != NULL && IS(line->words[1], "allow")
               ? allow_clients(to, networks)
               : fail(why, "only one acl of src can be allowed");
}

bool squid_cache(struct translation *to, const struct squid_line *line, struct error *why) {
    const json_t *hosts = line->count == 3 && IS(line->words[1], "deny")
                              ? values_of(to, line->words[2], "dstdomain")
                              : NULL;
    return hosts != NULL ? add_site_rules(to, hosts, "bypass")
                         : fail(why, "only one acl of dstdomain can be denied");
}

bool squid_further_access(struct translation *to, const struct squid_line *line,
                          struct error *why) {
    if (line->count == 3 && IS(line->words[1], "allow") && IS(line->words[2], "all"))
        return true;
    to->is_access_closed = true;
    json_object_del(json_object_get(to->config, "access"), "clients");
    return fail(why, "it may refuse clients that http_access allows, so none is allowed");
}
