/* The configuration file, its errors, and `set`. */
#include "control/config/config.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#define NODE "name = \"edge1\";\nstate_dir = \"/run/umbel/edge1\";\nworkers = { cores = [ 0 ]; };\n"
#define PORTS \
    "ports = ( { driver = \"tap\"; device = \"t0\"; addresses = [ \"192.0.2.2/24\" ]; } );\n"
#define LISTEN "listen = ( { port = 3128; } );\n"
#define ACCESS "access = { clients = [ \"192.0.2.0/24\" ]; };\n"
#define LEAST NODE PORTS LISTEN ACCESS

#define PORT_WITH(keys)                                                                           \
    NODE LISTEN ACCESS                                                                            \
        "ports = ( { driver = \"af_xdp\"; device = \"e\"; addresses = [ \"192.0.2.2/24\" ];" keys \
        "} );"
#define ROUTE "{ to = \"10.0.0.0/8\"; via = \"192.0.2.1\"; }"

static struct settings_buffer config, other;
static const struct settings *const settings = &config.settings;
static struct error error;

TEST(what_is_left_out_gets_its_default) {
    EXPECT(settings_from(TEXT(LEAST "timeouts = { connect = \"1500ms\"; };"), &config, &error));
    EXPECT_EQ(settings->cache.memory, 256 * MIB);
    EXPECT_EQ(settings->timeouts.connect, 1500 * MILLISECOND);
    EXPECT_EQ(settings->timeouts.dns, 10 * SECOND);
    EXPECT(settings->listen.each[0].mode == MODE_FORWARD && settings->access.origins.count == 0);
}

TEST(an_error_names_the_file_the_line_the_key_and_what_was_expected) {
    static const char *const cases[][2] = {
        {LEAST "cache = {\n memroy = \"1G\"; };",
         ":8: cache.memroy: unknown key; did you mean \"cache.memory\"?"},
        {LEAST "cahce = { };", ":7: cahce: unknown key; did you mean \"cache\"?"},
        {LEAST "memory = \"1G\";", ":7: memory: unknown key; did you mean \"cache.memory\"?"},
        {LEAST "tcp = { mss_clamp = 10; };", ":7: tcp.mss_clamp: expected 0, or at least 536"},
        {PORT_WITH("mtu = 9000;"), "ports[0].mtu: af_xdp takes at most 3000"},
        {PORT_WITH("tso = \"on\"; checksum_offload = \"off\";"), "ports[0].tso: it needs"},
        {PORT_WITH("routes = ( " ROUTE ", " ROUTE " );"), "two routes are to the same network"},
        {LEAST "peers = ( { address = \"192.0.2.3\"; } );",
         "peers[0].address: expected an address and port"},
        {LEAST "peers = ( { address = \"192.0.2.2:80\"; } );", "this cache's own address"},
        {LEAST "origins = { never_direct = true; };", "it needs a peer with type"},
        {LEAST "cache = 1;", ":7: cache: expected a group"},
        {LEAST "cache = { memory = \"1.5G\"; };",
         ":7: cache.memory: expected a size such as \"64M\", from 1M to 8T, but found \"1.5G\""},
        {LEAST "cache = { memory = 256; };", "but found a number without quotes"},
        {LEAST "cache = { memory = 256M; };", ":7: syntax error in `cache = { memory = 256M; };`"},
        {LEAST "cache = { policy = \xe2\x80\x9clru\xe2\x80\x9d; };", "expected straight quotes"},
        {LEAST "cache = {\n", "a quote or bracket still open"},
        {LEAST "name = \"again\";", ":7: duplicate setting name in `name = \"again\";`"},
        {LEAST "@include \"/dev/zero\"", ":7: @include is not supported"},
        {NODE PORTS LISTEN, ":1: access.clients: missing; expected a list"},
        {NODE PORTS LISTEN "access = { clients = [ \"192.0.2.0/33\" ]; };",
         ":6: access.clients: expected a network"},
        {NODE PORTS ACCESS "listen = ( { port = 1; },\n { prot = 2; } );",
         ":7: listen[1].prot: unknown key; did you mean \"port\"?"},
        {NODE PORTS ACCESS "listen = ( { port = 70000; } );",
         ":6: listen[0].port: expected a whole number, from 1 to 65535"},
        {NODE PORTS ACCESS "listen = ( { port = 4294967376; } );", ":6: the number is too large"},
        {NODE PORTS ACCESS "listen = ( { port = 1; mode = \"revrse\"; } );",
         "did you mean \"reverse\"?"},
        {NODE PORTS ACCESS "listen = ( { port = 1; mode = \"reverse\"; } );",
         ":6: listen[0].origin: missing"},
        {NODE PORTS ACCESS "listen = ( { port = 1; },\n { port = 1; } );",
         ":7: listen[1].port: another listener"},
        {NODE LISTEN ACCESS
         "ports = ( { driver = \"tap\"; device = \"t0\"; addresses = [ \"192.0.2.2/24\" ];\n"
         "gateways = [ \"198.51.100.1\" ]; } );",
         ":7: ports[0].gateways: 198.51.100.1 is on none"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        EXPECT(!settings_from(text_of(cases[i][0]), &config, &error));
        EXPECT_WITHIN(text_of(error.message), "umbel.conf:");
        EXPECT_WITHIN(text_of(error.message), cases[i][1]);
    }
}

/* `lead` and `trail` are zero bytes around each character. */
static struct text saved_as(struct text mark, const char *line_end, size_t lead, size_t trail) {
    static char room[8 * KIB];
    struct builder out = BUILDER_ON(room);
    put(&out, mark);
    for (const char *c = "# a comment\n\n" LEAST "# and no line end"; *c != '\0'; c++) {
        struct text written = *c == '\n' ? text_of(line_end) : (struct text){c, 1};
        for (size_t i = 0; i < written.len; i++) {
            put(&out, (struct text){"\0\0\0", lead});
            put(&out, (struct text){written.data + i, 1});
            put(&out, (struct text){"\0\0\0", trail});
        }
    }
    return built(&out);
}

static void expect_same(struct text source) {
    if (!settings_from(source, &other, &error))
        FAIL("%s", error.message);
    assert_memory_equal(&config, &other, settings_size(settings));
}

TEST(a_file_means_the_same_however_it_was_saved) {
    EXPECT(settings_from(TEXT(LEAST), &config, &error));
    expect_same(saved_as(TEXT(""), "\r\n", 0, 0));
    expect_same(saved_as(TEXT(""), "\r", 0, 0));
    expect_same(saved_as(TEXT("\xef\xbb\xbf"), "\n", 0, 0));
    expect_same(saved_as(TEXT("\xff\xfe"), "\r\n", 0, 1));
    expect_same(saved_as(TEXT("\xfe\xff"), "\r\n", 1, 0));
    expect_same(saved_as(TEXT(""), "\n", 0, 1));
    EXPECT(!settings_from(TEXT(LEAST "\0more"), &other, &error));
    EXPECT_WITHIN(text_of(error.message), "NUL bytes");
}

TEST(set_changes_only_live_keys_to_valid_values) {
    EXPECT(settings_from(TEXT(LEAST), &config, &error));
    EXPECT(config_set(&config, "cache.max_object", TEXT("3 MiB"), &error));
    EXPECT_EQ(settings->cache.max_object, 3 * MIB);
    EXPECT(config_set(&config, "limits.client_bandwidth", TEXT("12MB"), &error));
    EXPECT(!config_set(&config, "limits.client_bandwidth", TEXT("12Mb"), &error));
    EXPECT(config_set(&config, "dns.servers", TEXT("192.0.2.1, [2001:db8::1]:5353"), &error));
    EXPECT(settings->dns.servers.each[0].port == 53 && settings->dns.servers.each[1].port == 5353);
    EXPECT(!config_set(&config, "cache.memory", TEXT("1G"), &error));
    EXPECT_WITHIN(text_of(error.message), "restart");
    EXPECT(!config_set(&config, "timeouts.dns", TEXT("5"), &error));
    EXPECT(!config_set(&config, "access.clients", TEXT(""), &error));
}

#define MANY_RULES 3000

static struct text made_up_host(struct builder *out, struct random *random) {
    for (uint64_t labels = random_below(random, 3); labels > 0; labels--)
        put_format(out, "n%u.", (unsigned)random_below(random, 30));
    put_format(out, "d%u.test", (unsigned)random_below(random, 60));
    return built(out);
}

static const struct rule *first_by_scanning(const struct rules *rules, struct text host,
                                            const char *path) {
    for (size_t i = 0; i < rules->each.count; i++) {
        const struct rule *rule = rule_at(rules, i);
        if (host_matches_any(rule_hosts(rule), rule->hosts.count, host) &&
            strcmp(rule->path, path) == 0)
            return rule;
    }
    return NULL;
}

TEST(the_hash_of_hosts_finds_the_rule_that_a_scan_would) {
    static const char *const paths[] = {"/a", "/b"};
    static char source_room[MANY_RULES * 96], host_room[64];
    struct builder source = BUILDER_ON(source_room);
    struct random random = {19};
    put(&source, TEXT(LEAST "rules = ("));
    for (unsigned i = 0; i < MANY_RULES; i++) {
        struct text host = made_up_host(&BUILDER_ON(host_room), &random);
        put_format(&source, "%s{ hosts = [ \"%s%.*s\" ]; path = \"%s\"; action = \"deny\"; }\n",
                   i > 0 ? "," : "", random_chance(&random, 30) ? "*." : "", TEXT_ARGS(host),
                   paths[i % 2]);
    }
    put(&source, TEXT(");"));
    if (!settings_from(built(&source), &config, &error))
        FAIL("%s", error.message);
    unsigned matched = 0;
    for (unsigned i = 0; i < 2000; i++) {
        struct url url = {.authority = {made_up_host(&BUILDER_ON(host_room), &random), 80},
                          .path = text_of(paths[i % 2])};
        const struct rule *rule = rule_for(&config.settings.rules, &url);
        EXPECT(rule == first_by_scanning(&config.settings.rules, url.authority.host, paths[i % 2]));
        matched += rule != NULL;
    }
    EXPECT(matched > 500 && matched < 1900);
}
