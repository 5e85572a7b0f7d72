#include "app/ctl/commands.h"
#include "app/ctl/squid/access.h"

#include <inttypes.h>
#include <strings.h>

static bool http_port(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text given = line->words[1];
    const char *colon = memrchr(given.data, ':', given.len);
    bool intercepts =
        has_word(line, "intercept") || has_word(line, "transparent") || has_word(line, "tproxy");
    json_t *listeners = member_of(to->config, "listen", json_array);
    if (text_starts(given, TEXT("127.")) || text_starts(given, TEXT("[::1]")) ||
        text_starts(given, TEXT("localhost")))
        return fail(why,
                    "Umbel has no loopback address, and on another it would serve more clients");
    if (has_word(line, "accel") || has_word(line, "vhost"))
        return fail(why, "write a listener with mode = \"reverse\" and its origin");
    json_t *port =
        checked_value(key_in("listen", "port"),
                      colon != NULL ? text_between(colon + 1, text_end(given)) : given, why);
    if (port == NULL)
        return false;
    /* Squid's port is where NAT sends it, and ours is the one that clients chose. */
    json_t *listener = json_pack("{sI ss}", "port", intercepts ? 80 : json_integer_value(port),
                                 "mode", intercepts ? "intercept" : "forward");
    add_once(listeners, listener);
    json_decref(listener);
    json_decref(port);
    to->remark = intercepts        ? "it takes port 80, which a router must send without NAT"
                 : colon != NULL   ? "it listens on all of Umbel's addresses"
                 : line->count > 2 ? "only its port is kept"
                                   : NULL;
    return true;
}

static bool never_direct(struct translation *to, const struct squid_line *line, struct error *why) {
    return line->count == 3 && IS(line->words[1], "allow") && IS(line->words[2], "all")
               ? set_key(to, "origins.never_direct", TEXT("true"), why)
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
    json_t *peer = json_pack("{so so}", "address",
                             checked_value(key_in("peers", "address"), built(&address), why),
                             "type", checked_value(key_in("peers", "type"), line->words[2], why));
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
    json_array_append_new(member_of(to->config, "peers", json_array), peer);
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
    json_t *disk =
        json_pack("{so so}", "path", checked_value(key_in("disk", "path"), text_of(path), why),
                  "size", checked_value(key_in("disk", "size"), text_of(size), why));
    to->remark =
        "the user umbel must be able to make a file there, and Squid's objects are not read";
    return disk != NULL &&
           json_array_append_new(member_of(to->config, "disk", json_array), disk) == 0;
}

static bool access_log(struct translation *to, const struct squid_line *line, struct error *why) {
    struct text path = line->words[1];
    if (text_starts(path, TEXT("daemon:")) || text_starts(path, TEXT("stdio:")))
        text_cut(&path, ':');
    bool is_known = line->count == 2 ||
                    (line->count == 3 && (has_word(line, "squid") || has_word(line, "combined")));
    to->remark =
        IS(path, "none") ? NULL
        : is_known
            ? "the user umbel must be able to write it"
            : "the user umbel must be able to write it, and its format and acls are left out";
    return set_key(to, "log.access", IS(path, "none") ? TEXT("") : path, why) &&
           (!has_word(line, "combined") || set_key(to, "log.format", TEXT("combined"), why));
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
        return set_key(to, "cache.heuristic_percent", text_cut(&percent, '%'), why) &&
               set_key(to, "cache.heuristic_max", text_of(room), why);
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

static bool set_quantity(struct translation *to, const char *name, const struct squid_line *line,
                         struct error *why) {
    static const struct {
        const char *squids, *ours;
        uint64_t times;
    } units[] = {{"byte", "", 1},    {"KB", "K", 1},           {"MB", "M", 1},
                 {"GB", "G", 1},     {"millisecond", "ms", 1}, {"second", "s", 1},
                 {"minute", "m", 1}, {"hour", "h", 1},         {"day", "d", 1},
                 {"week", "d", 7},   {"fortnight", "d", 14},   {"month", "d", 30},
                 {"year", "d", 365}};
    char value[32];
    uint64_t number;
    if (!text_to_number(line->words[1], &number) || number > UINT64_MAX / 365)
        return fail(why, "expected a whole number and its unit");
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        size_t len = strlen(units[i].squids);
        if (line->words[2].len < len || strncasecmp(line->words[2].data, units[i].squids, len) != 0)
            continue;
        snprintf(value, sizeof value, "%" PRIu64 "%s", number * units[i].times, units[i].ours);
        return set_key(to, name, text_of(value), why);
    }
    return fail(why, "its unit is not known");
}

static bool set_plain(struct translation *to, const char *name, const struct squid_line *line,
                      struct error *why) {
    const struct config_key *key = key_named(config_keys, name);
    if (key->type == VALUE_SIZE || key->type == VALUE_DURATION)
        return set_quantity(to, name, line, why);
    for (size_t i = 1; i < line->count; i++)
        if (!set_key(to, name, line->words[i], why))
            return false;
    return true;
}

static bool include(struct translation *to, const struct squid_line *line, struct error *why) {
    (void)line;
    to->is_access_closed = true;
    return fail(why, "other files are not read, and may hold denials; join them first");
}

static const struct directive {
    const char *name;
    size_t least_words;
    directive_fn *translate;
    const char *key; /* in place of a function */
} directives[] = {
    {"http_port", 2, http_port, NULL},
    {"acl", 4, squid_acl, NULL},
    {"http_access", 3, squid_http_access, NULL},
    {"adapted_http_access", 1, squid_further_access, NULL},
    {"http_access2", 1, squid_further_access, NULL},
    {"http_reply_access", 1, squid_further_access, NULL},
    {"miss_access", 1, squid_further_access, NULL},
    {"include", 1, include, NULL},
    {"cache", 3, squid_cache, NULL},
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
                      USUAL_STATE_DIR, "privileges", "user", "umbel", "ports", "driver", "af_xdp",
                      "device", "eth1", "addresses", "192.0.2.2/24", "workers", "cores", 1),
        .acls = json_pack("{s{ss s[ss]}}", "all", "type", "src", "values", "0.0.0.0/0", "::/0"),
        .site_rules = json_array(),
        .lifetime_rules = json_array(),
    };
}

bool translate_line(struct translation *translation, const struct squid_line *line,
                    struct error *why) {
    translation->remark = NULL;
    translation->open_conditions += IS(line->words[0], "if");
    if (translation->open_conditions > 0 || line->count > SQUID_WORDS_MAX) {
        translation->is_access_closed = true; /* as it may be a denial */
        translation->open_conditions -=
            translation->open_conditions > 0 && IS(line->words[0], "endif");
        return fail(why, line->count > SQUID_WORDS_MAX
                             ? "it has over " SPELT_OUT(SQUID_WORDS_MAX) " words"
                             : "conditions are not read");
    }
    for (const struct directive *each = directives; each < directives + COUNT_OF(directives);
         each++) {
        if (!text_equal(line->words[0], text_of(each->name)))
            continue;
        if (line->count < each->least_words)
            return fail(why, "it lacks a value or a unit");
        return each->key != NULL ? set_plain(translation, each->key, line, why)
                                 : each->translate(translation, line, why);
    }
    return fail(why, "Umbel has no such setting");
}
