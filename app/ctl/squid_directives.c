#include "app/ctl/squid.h"
#include "control/cli/json_text.h"
#include "control/config/values.h"

#include <inttypes.h>

#define IS(text, literal) text_equal(text, TEXT(literal))

typedef bool directive_fn(struct translation *to, const struct squid_line *line, struct error *why);

static json_t *member(json_t *group, const char *name, json_t *(*make)(void)) {
    if (json_object_get(group, name) == NULL)
        json_object_set_new(group, name, make());
    return json_object_get(group, name);
}

static void add_once(json_t *list, json_t *value) {
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_equal(json_array_get(list, i), value))
            return;
    json_array_append(list, value);
}

/* As the file's reader would take it. NULL if it would not. */
static json_t *checked(const struct config_key *key, struct text text, struct error *why) {
    union {
        struct listener listener;
        struct site_rule rule;
    } room;
    uint64_t number;
    if (!value_parse(key, text, &room, why))
        return NULL;
    if (is_numeric(key) && text_to_number(text, &number))
        return json_integer((json_int_t)number);
    return key->type == VALUE_SWITCH ? json_boolean(IS(text, "true")) : json_text(text);
}

static const struct config_key *key_in(const char *group, const char *name) {
    return key_named(key_named(config_keys, group)->members, name);
}

/* A list gains the value, and anything else becomes it. */
static bool set(struct translation *to, const char *name, struct text text, struct error *why) {
    const struct config_key *key = key_named(config_keys, name);
    json_t *value = checked(key, text, why), *group = to->config;
    const char *dot = strchr(name, '.');
    char group_name[32];
    if (value == NULL)
        return fail(why, "%s: %s", name, why->message);
    if (dot != NULL) {
        snprintf(group_name, sizeof group_name, "%.*s", (int)(dot - name), name);
        group = member(group, group_name, json_object);
    }
    if (key->capacity > 0)
        add_once(member(group, dot + 1, json_array), value);
    else
        json_object_set(group, dot != NULL ? dot + 1 : name, value);
    json_decref(value);
    return true;
}

static bool has_word(const struct squid_line *line, const char *word) {
    for (size_t i = 1; i < line->count; i++)
        if (text_equal(line->words[i], text_of(word)))
            return true;
    return false;
}

static bool http_port(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text given = line->words[1];
    const char *colon = memrchr(given.data, ':', given.len);
    bool intercepts =
        has_word(line, "intercept") || has_word(line, "transparent") || has_word(line, "tproxy");
    if (has_word(line, "accel") || has_word(line, "vhost"))
        return fail(why, "write a listener with mode = \"reverse\" and its origin");
    json_t *port = checked(key_in("listen", "port"),
                           colon != NULL ? text_between(colon + 1, text_end(given)) : given, why);
    if (port == NULL)
        return false;
    /* Squid's port is where NAT sends it, and ours is the one that clients chose. */
    json_t *listener = json_pack("{sI ss}", "port", intercepts ? 80 : json_integer_value(port),
                                 "mode", intercepts ? "intercept" : "forward");
    add_once(member(to->config, "listen", json_array), listener);
    json_decref(listener);
    json_decref(port);
    to->remark = intercepts ? "it takes port 80, which a router must send without NAT"
                 : colon != NULL || line->count > 2 ? "only its port is kept"
                                                    : NULL;
    return true;
}

/* Squid also takes a mask in place of a length. */
static json_t *network_json(struct text given, struct error *why) {
    struct text mask_text = given, address = text_cut(&mask_text, '/');
    struct address mask;
    char room[128];
    struct builder out = BUILDER_ON(room);
    uint32_t ones = address_parse(mask_text, &mask) ? __builtin_bswap32(address_ipv4(&mask)) : 0;
    if (ones != 0 && (~ones & (~ones + 1)) == 0)
        put_format(&out, "%.*s/%d", TEXT_ARGS(text_first(address, 64)), __builtin_popcount(ones));
    return checked(key_named(config_keys, "access.clients"), out.len > 0 ? built(&out) : given,
                   why);
}

static bool add_acl_value(json_t *values, struct text type, struct text given, struct error *why) {
    bool has_dot = text_starts(given, TEXT("."));
    json_t *value = IS(type, "src") ? network_json(given, why)
                    : IS(type, "port")
                        ? checked(key_in("listen", "port"), given, why)
                        : checked(key_in("rules", "hosts"), text_after(given, has_dot), why);
    if (value != NULL && has_dot && IS(type, "dstdomain"))
        json_array_append_new(values, json_sprintf("*.%s", json_string_value(value)));
    return value != NULL && json_array_append_new(values, value) == 0;
}

static bool acl(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text type = line->words[2];
    json_t *name = json_text(line->words[1]),
           *known = member(to->acls, json_string_value(name), json_object);
    size_t left_out = 0;
    json_decref(name);
    json_object_set_new(known, "type", json_text(type));
    if (!IS(type, "src") && !IS(type, "dstdomain") && !IS(type, "port"))
        return fail(why, "only acls of src, dstdomain and port are known");
    for (size_t i = 3; i < line->count; i++)
        left_out += !add_acl_value(member(known, "values", json_array), type, line->words[i], why);
    to->remark = left_out > 0 ? "its ranges, files and flags are left out" : NULL;
    return left_out < line->count - 3 || fail(why, "ranges, files and flags are not read");
}

/* NULL unless it is an acl of that type. */
static json_t *values_of(const struct translation *to, struct text name, const char *type) {
    const json_t *known = json_object_getn(to->acls, name.data, name.len);
    const char *its = json_string_value(json_object_get(known, "type"));
    return its != NULL && strcmp(its, type) == 0 ? json_object_get(known, "values") : NULL;
}

static bool set_all(struct translation *to, const char *name, const json_t *values) {
    json_t *list = member(member(to->config, "access", json_object), name, json_array);
    for (size_t i = 0; i < json_array_size(values); i++)
        add_once(list, json_array_get(values, i));
    return true;
}

static bool add_site_rules(struct translation *to, const json_t *hosts, const char *action) {
    json_t *some = NULL;
    for (size_t i = 0; i < json_array_size(hosts); i++) {
        if (i % RULE_HOSTS_MAX == 0)
            json_array_append_new(to->site_rules, json_pack("{so ss}", "hosts", some = json_array(),
                                                            "action", action));
        json_array_append(some, json_array_get(hosts, i));
    }
    return true;
}

/* Of every usual squid.conf. They limit what may be asked for, and not who may ask. */
static bool is_usual_guard(const struct squid_line *line) {
    return line->count == 3 &&
           (IS(line->words[2], "manager") || IS(line->words[2], "!Safe_ports") ||
            text_starts(line->words[2], TEXT("to_l")));
}

static bool deny(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text last = line->words[line->count - 1];
    const json_t *hosts = line->count == 3 ? values_of(to, last, "dstdomain") : NULL;
    const json_t *ports =
        line->count == 4 && IS(line->words[2], "CONNECT") && text_starts(last, TEXT("!"))
            ? values_of(to, text_after(last, 1), "port")
            : NULL;
    if (ports != NULL)
        return set_all(to, "connect_ports", ports);
    if (hosts != NULL && !to->is_access_closed)
        return add_site_rules(to, hosts, "deny");
    if (is_usual_guard(line))
        return !IS(last, "!Safe_ports") || fail(why, "Umbel fetches http:// URLs from any port");
    to->is_access_closed = true;
    return (line->count == 3 && IS(last, "all")) ||
           fail(
               why,
               "only all, or one acl of dstdomain, can be denied; so no later line allows anybody");
}

static bool http_access(struct translation *to, const struct squid_line *line, struct error *why) {
    const json_t *networks = line->count == 3 ? values_of(to, line->words[2], "src") : NULL;
    if (IS(line->words[1], "deny"))
        return deny(to, line, why);
    if (has_word(line, "localhost"))
        return fail(why, "Umbel has no loopback address; umbelctl stands in for the manager");
    if (to->is_access_closed)
        return fail(why, "it follows a denial, whose clients it might let in");
    return networks != NULL && IS(line->words[1], "allow")
               ? set_all(to, "clients", networks)
               : fail(why, "only one acl of src can be allowed");
}

static bool cache(struct translation *to, const struct squid_line *line, struct error *why) {
    const json_t *hosts = line->count == 3 && IS(line->words[1], "deny")
                              ? values_of(to, line->words[2], "dstdomain")
                              : NULL;
    return hosts != NULL ? add_site_rules(to, hosts, "bypass")
                         : fail(why, "only one acl of dstdomain can be denied");
}

static bool never_direct(struct translation *to, const struct squid_line *line, struct error *why) {
    return line->count == 3 && IS(line->words[1], "allow") && IS(line->words[2], "all")
               ? set(to, "origins.never_direct", TEXT("true"), why)
               : fail(why, "only \"allow all\" is known");
}

static bool cache_peer(struct translation *to, const struct squid_line *line, struct error *why) {
    char room[160];
    struct builder address = BUILDER_ON(room);
    uint64_t icp_port = 0;
    if (has_word(line, "originserver"))
        return fail(why, "write a listener with mode = \"reverse\" and this origin");
    put_format(&address, text_has(line->words[1], ":") ? "[%.*s]:%.*s" : "%.*s:%.*s",
               TEXT_ARGS(line->words[1]), TEXT_ARGS(line->words[3]));
    json_t *peer =
        json_pack("{so so}", "address", checked(key_in("peers", "address"), built(&address), why),
                  "type", checked(key_in("peers", "type"), line->words[2], why));
    if (peer == NULL)
        return false;
    bool asks = text_to_number(line->words[4], &icp_port) && icp_port - 1 < UINT16_MAX &&
                !has_word(line, "no-query");
    json_object_set_new(peer, "lookup",
                        json_string(!has_word(line, "no-digest") ? "digest"
                                    : asks                       ? "icp"
                                                                 : "none"));
    if (asks)
        json_object_set_new(peer, "icp_port", json_integer((json_int_t)icp_port));
    json_array_append_new(member(to->config, "peers", json_array), peer);
    size_t known = (size_t)has_word(line, "no-query") + has_word(line, "no-digest") +
                   has_word(line, "default");
    to->remark =
        line->count - 5 > known ? "options other than no-query and no-digest are left out" : NULL;
    return true;
}

static bool cache_dir(struct translation *to, const struct squid_line *line, struct error *why) {
    char path[300], size[48];
    snprintf(path, sizeof path, "%.*s/umbel.store", TEXT_ARGS(text_first(line->words[2], 256)));
    snprintf(size, sizeof size, "%.*sM", TEXT_ARGS(text_first(line->words[3], 32)));
    json_t *disk = json_pack("{so so}", "path", checked(key_in("disk", "path"), text_of(path), why),
                             "size", checked(key_in("disk", "size"), text_of(size), why));
    to->remark = "a new file is made there, and Squid's objects are not read";
    return disk != NULL && json_array_append_new(member(to->config, "disk", json_array), disk) == 0;
}

static bool access_log(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text path = line->words[1];
    if (text_starts(path, TEXT("daemon:")) || text_starts(path, TEXT("stdio:")))
        text_cut(&path, ':');
    bool is_known = line->count == 2 ||
                    (line->count == 3 && (has_word(line, "squid") || has_word(line, "combined")));
    to->remark = is_known ? NULL : "its format and acls are left out";
    return set(to, "log.access", IS(path, "none") ? TEXT("") : path, why) &&
           (!has_word(line, "combined") || set(to, "log.format", TEXT("combined"), why));
}

static bool is_plain(struct text text) {
    for (size_t i = 0; i < text.len; i++)
        if (!is_letter(text.data[i]) && !is_digit(text.data[i]))
            return false;
    return text.len > 0;
}

/* Of \.EXT$ or \.(EXT|EXT)$. Empty for any other pattern. */
static struct text endings_in(struct text pattern) {
    if (!text_starts(pattern, TEXT("\\.")) || text_end(pattern)[-1] != '$')
        return TEXT("");
    struct text endings = text_between(pattern.data + 2, text_end(pattern) - 1);
    if (text_starts(endings, TEXT("(")) && text_end(endings)[-1] == ')')
        endings = text_between(endings.data + 1, text_end(endings) - 1);
    else if (!is_plain(endings))
        return TEXT("");
    for (struct text rest = endings; rest.len > 0;)
        if (!is_plain(text_cut(&rest, '|')))
            return TEXT("");
    return endings;
}

/* Squid's times apply only where the origin states none, unless they are to override it. */
static bool refresh_pattern(struct translation *to, const struct squid_line *line,
                            struct error *why) {
    const struct text *words = line->words + 1 + IS(line->words[1], "-i");
    struct text percent = words[2], endings = endings_in(words[0]);
    uint64_t least, most;
    char room[32];
    if (words + 4 > line->words + line->count || !text_to_number(words[1], &least) ||
        !text_to_number(words[3], &most) || max_of(least, most) > 5256000)
        return fail(why, "expected a pattern, minutes, a percentage and minutes");
    if (to->has_default_pattern)
        return fail(why, "it follows the pattern for everything");
    snprintf(room, sizeof room, "%" PRIu64 "m", most);
    to->has_default_pattern = IS(words[0], ".");
    to->remark = to->has_default_pattern && least > 0 ? "its least lifetime is left out" : NULL;
    if (to->has_default_pattern)
        return set(to, "cache.heuristic_percent", text_cut(&percent, '%'), why) &&
               set(to, "cache.heuristic_max", text_of(room), why);
    if (endings.len == 0)
        return fail(why,
                    "only the patterns . and \\.(EXT|EXT)$ are known; write a rule with a path");
    bool overrides = has_word(line, "override-expire") || least == most;
    if (!overrides || least == 0)
        return fail(why, "a rule can only replace the origin's lifetime, as override-expire does "
                         "with a least one");
    for (struct text ending; (ending = text_cut(&endings, '|')).len > 0;)
        json_array_append_new(to->lifetime_rules,
                              json_pack("{so so}", "path",
                                        json_sprintf("*.%.*s", TEXT_ARGS(ending)), "lifetime",
                                        json_sprintf("%" PRIu64 "m", least)));
    to->remark = "its least lifetime replaces the origin's, also a longer one, and case counts";
    return true;
}

/* "8 MB" or "5 minutes" becomes "8MB" or "5m". */
static bool set_plain(struct translation *to, const char *name, const struct squid_line *line,
                      struct error *why) {
    const struct config_key *key = key_named(config_keys, name);
    char room[64];
    struct builder value = BUILDER_ON(room);
    struct text unit = line->count == 3 ? line->words[2] : TEXT("");
    bool is_quantity = key->type == VALUE_SIZE || key->type == VALUE_DURATION;
    for (size_t i = 1; !is_quantity && i < line->count; i++)
        if (!set(to, name, line->words[i], why))
            return false;
    put(&value, line->words[1]);
    put(&value, text_starts(unit, TEXT("milli")) ? TEXT("ms")
                : IS(unit, "bytes")              ? TEXT("")
                                                 : text_first(unit, 1));
    return !is_quantity || set(to, name, built(&value), why);
}

static const struct directive {
    const char *name;
    size_t least_words;
    directive_fn *translate;
    const char *key; /* in place of a function */
} directives[] = {
    {"http_port", 2, http_port, NULL},
    {"acl", 4, acl, NULL},
    {"http_access", 3, http_access, NULL},
    {"cache", 3, cache, NULL},
    {"never_direct", 3, never_direct, NULL},
    {"cache_peer", 5, cache_peer, NULL},
    {"cache_dir", 4, cache_dir, NULL},
    {"access_log", 2, access_log, NULL},
    {"refresh_pattern", 5, refresh_pattern, NULL},
    {"visible_hostname", 2, NULL, "name"},
    {"cache_mem", 3, NULL, "cache.memory"},
    {"maximum_object_size", 3, NULL, "cache.max_object"},
    {"max_stale", 3, NULL, "cache.max_stale"},
    {"icp_port", 2, NULL, "icp.port"},
    {"dns_nameservers", 2, NULL, "dns.servers"},
    {"digest_rebuild_period", 3, NULL, "digest.period"},
    {"digest_bits_per_entry", 2, NULL, "digest.bits_per_entry"},
    {"connect_timeout", 3, NULL, "timeouts.connect"},
    {"read_timeout", 3, NULL, "timeouts.response"},
    {"request_timeout", 3, NULL, "timeouts.request_head"},
    {"dns_timeout", 3, NULL, "timeouts.dns"},
    {"client_idle_pconn_timeout", 3, NULL, "timeouts.client_idle"},
    {"server_idle_pconn_timeout", 3, NULL, "timeouts.origin_idle"},
};

void translation_init(struct translation *translation) {
    *translation = (struct translation){
        .config =
            json_pack("{ss ss s{ss} s[{ss ss s[s]}] s{s[i]}}", "name", "edge1", "state_dir",
                      "/var/lib/umbel", "privileges", "user", "umbel", "ports", "driver", "af_xdp",
                      "device", "eth1", "addresses", "192.0.2.2/24", "workers", "cores", 1),
        .acls = json_pack("{s{ss s[ss]}}", "all", "type", "src", "values", "0.0.0.0/0", "::/0"),
        .site_rules = json_array(),
        .lifetime_rules = json_array(),
    };
}

bool translate_line(struct translation *translation, const struct squid_line *line,
                    struct error *why) {
    translation->remark = NULL;
    for (const struct directive *each = directives; each < directives + COUNT_OF(directives);
         each++) {
        if (!text_equal(line->words[0], text_of(each->name)))
            continue;
        if (line->count < each->least_words)
            return fail(why, "it lacks a value or a unit");
        return each->key != NULL ? set_plain(translation, each->key, line, why)
                                 : each->translate(translation, line, why);
    }
    return fail(why, IS(line->words[0], "include") ? "other files are not read; join them first"
                                                   : "Umbel has no such setting");
}
