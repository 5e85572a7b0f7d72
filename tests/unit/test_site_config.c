/* Sites in the configuration: their keys, their own files, and lists in files. */
#include "control/config/config.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define LEAST                                                                                 \
    "name = \"edge1\"; state_dir = \"/run/umbel\"; workers = { cores = [ 0 ]; };"             \
    "ports = ( { driver = \"tap\"; device = \"t0\"; addresses = [ \"192.0.2.2/24\" ]; } );"   \
    "listen = ( { port = 80; mode = \"sites\"; }, { port = 81; mode = \"reverse\"; origin = " \
    "\"o:1\"; },"                                                                             \
    "           { port = 82; mode = \"reverse\"; origin = \"o:1\"; } );"                      \
    "access = { clients = [ \"192.0.2.0/24\" ]; };\n"
#define NAMED "name = \"films\"; hosts = [ \"films.test\" ];"
#define SITE(keys) LEAST "sites = ( { " NAMED " origins = [ \"http://o\" ];\n" keys " } );"
#define ORIGINS(list) LEAST "sites = ( { " NAMED "\norigins = ( " list " ); } );"
#define RULE(keys) SITE("rules = ( { path = \"/a\"; },\n { path = \"/b\"; " keys " } );")

static struct settings_buffer config;
static const struct settings *const settings = &config.settings;
static struct error error;

static void expect_error(const char *source, const char *part) {
    EXPECT(!settings_from(text_of(source), &config, &error));
    EXPECT_WITHIN(text_of(error.message), part);
}

TEST(an_error_in_a_site_names_its_line_and_key) {
    static const char *const cases[][2] = {
        {LEAST, "listen[0].mode: this mode needs sites"},
        {LEAST "sites = ( { " NAMED " } );", ":2: sites[0].origins: missing"},
        {ORIGINS("\"ftp://o\""), ":3: sites[0].origins: expected \"http://HOST\""},
        {ORIGINS("\"http://o/path\""), "and no path"},
        {ORIGINS("\"o\", \"http://O:80/\""), "it is listed twice"},
        {ORIGINS("{ url = \"o\"; backup = true; }"),
         ":3: sites[0].origins: all of them are backups"},
        {ORIGINS("{ url = \"o\"; weight = 0; }"),
         "origins[0].weight: expected a whole number, from 1"},
        {SITE("helth = { };"), ":3: sites[0].helth: unknown key; did you mean \"health\"?"},
        {SITE("health = { path = \"up\"; };"), "health.path: expected a path"},
        {SITE("partition = \"p\";"), ":3: sites[0].partition: none of the partitions"},
        {SITE("}, { name = \"Films\"; hosts = [ \"b\" ]; origins = [ \"o\" ];"),
         ":3: sites[1].name: another site is called \"films\""},
        {SITE("}, { name = \"b\"; hosts = [ \"FILMS.test.\" ]; origins = [ \"o\" ];"),
         ":3: sites[1].hosts: the site \"films\" already has \"films.test\""},
        {RULE("request = { set = [ \"Host: a\" ]; };"),
         ":4: sites[0].rules[1].request: no rule may change Host; use origin_host"},
        {RULE("request = { remove = [ \"cdn-loop\" ]; };"), "no rule may change cdn-loop"},
        {RULE("response = { add = [ \"Transfer-Encoding: chunked\" ]; };"), "no rule may change"},
        {RULE("response = { set = [ \"A: b\\r\\nC: d\" ]; };"), "expected a field such as"},
        {RULE("response = { set = [ \"A b\" ]; };"), "expected a field such as"},
        {RULE("action = \"redirect\";"), "rules[1].redirect.to: missing"},
        {RULE("redirect = { to = \"/a\"; };"), "it needs action = \"redirect\""},
        {RULE("action = \"redirect\"; redirect = { to = \"/a\"; status = 304; };"),
         "expected 301, 302"},
        {RULE("cache_key = { query = [ \"a\" ]; ignore_query = [ \"b\" ]; };"), "not both"},
        {RULE("stale_if_error = \"1500ms\";"), "stale_if_error: expected whole seconds"},
        {RULE("lifetimes = ( { status = 401; lifetime = \"1s\"; } );"), "never stored"},
        {RULE("origin_path = \"/a b\";"), "expected the start of a path"},
        {RULE("group = \"g\";"), "rules[1].group: unknown key"},
        {SITE("") "log = { pattern = \"$time $sight\"; };", "log.pattern: there is no $sight"},
        {LEAST "sites_dir = \"/nonexistent\";", ":2: sites_dir: cannot read /nonexistent"},
        {SITE("clients = [ \"/nonexistent\" ];"),
         ":3: sites[0].clients: /nonexistent: No such file"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_error(cases[i][0], cases[i][1]);
}

TEST(a_rule_has_its_sites_keys_unless_it_gives_them) {
    EXPECT(settings_from(
        TEXT(SITE(
            "rules = ( { path = \"/a\"; lifetime = \"0s\"; cache_key = { fields = [ ]; }; }, { "
            "path = \"/b\"; } );"
            "lifetime = \"1h\"; origin_path = \"/p\"; cache_key = { fields = [ \"A\" ]; };")),
        &config, &error));
    const struct site *site = site_named(&settings->sites, TEXT("films"));
    const struct ruling *own = &site_rule_for(site, TEXT("/a"))->ruling,
                        *usual = &site_rule_for(site, TEXT("/b?q"))->ruling;
    EXPECT(own->lifetime == 0 && !own->keys_fields && usual->lifetime == 3600 * SECOND &&
           usual->keys_fields);
    EXPECT_TEXT(relative_text(&own->origin_path), "/p");
}

/* Stored objects and tombstones are found by these. */
TEST(namespaces_are_as_they_always_were_and_outlast_a_set) {
    EXPECT(settings_from(TEXT(SITE("")), &config, &error));
    for (int round = 0; round < 3; round++) {
        uint32_t used = settings->tail_bytes;
        EXPECT_EQ(site_count(&settings->sites), 2);
        EXPECT_EQ(site_for(settings, listener_on(settings, 80), TEXT("films.test"))->namespace_id,
                  0x6a582e3f61c8c1e5);
        EXPECT_EQ(site_for(settings, listener_on(settings, 82), TEXT("any"))->namespace_id,
                  0x4f293f47fa910237);
        EXPECT(config_set(&config, "timeouts.failover", TEXT("1s"), &error) &&
               settings->tail_bytes == used);
        EXPECT_EQ(site_named(&settings->sites, TEXT("reverse:o:1"))->balancing.failover, SECOND);
    }
    EXPECT(!config_set(&config, "sites_dir", TEXT("/tmp"), &error));
}

static void write_file(const char *directory, const char *name, struct text contents) {
    char path[128];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    FILE *file = contents.data != NULL ? fopen(path, "w") : NULL;
    EXPECT(file != NULL ? fwrite(contents.data, contents.len, 1, file) == 1 && fclose(file) == 0
                        : unlink(path) == 0);
}

TEST(sites_and_lists_are_read_from_files_whose_errors_name_their_own_lines) {
    char directory[] = "/tmp/umbel-XXXXXX", source[1024], site[256];
    EXPECT(mkdtemp(directory) != NULL);
    snprintf(source, sizeof source, SITE("") "sites_dir = \"%s\";", directory);
    snprintf(site, sizeof site,
             "\xef\xbb\xbfhosts = [ \"a.test\", \"%1$s/hosts\" ];\r\norigins = [ \"o\" "
             "];\r\nclients = \"%1$s/nets\";\r\nproxies = \"%1$s/nets\";",
             directory);
    write_file(directory, "news.conf", text_of(site));
    write_file(directory, ".#news.conf", TEXT("junk"));
    write_file(directory, "hosts", TEXT("# ours\r\n\r\nb.test  *.c.test, d.test # three\r\n"));
    write_file(directory, "nets", TEXT("10.0.0.0/8\n10.1.0.0/16\n2001:db8::/32\n"));
    EXPECT(settings_from(text_of(source), &config, &error));
    const struct site *news = site_named(&settings->sites, TEXT("news"));
    EXPECT(news->hosts.count == 4 && site_for_host(&settings->sites, TEXT("x.c.test")) == news);
    EXPECT(news->clients.count == 2 &&
           relative_items(&news->clients) == relative_items(&news->proxies));

    static const char *const cases[][3] = {
        {"z.conf", "origins = [ \"o\" ];\nhosts = [ \"d.test\" ];",
         "/z.conf:2: hosts: the site \"news\" already has \"d.test\""},
        {"z.conf", "origins = [ \"o\" ]; hosts = [ \"z\" ];\n\nname = \"news\";",
         "/z.conf:3: name: another site is called \"news\", in /tmp"},
        {"z.conf",
         "origins = [ \"o\" ]; hosts = [ \"z\" ];\nrules = ( { path = \"/\"; partition = \"p\"; } "
         ");",
         "/z.conf:2: rules[0].partition"},
        {"z.conf", "sites = ( );",
         "/z.conf:1: sites: a file in sites_dir has the keys of one site"},
        {"z.conf", "\nhosts = [ z ];", "/z.conf:2: syntax error"},
        {"z.conf", "\n", "/z.conf:1: hosts: missing"},
        {"nets", "10.0.0.0/8\n\n10.0.0.0/33\n", "/nets:3: expected a network"},
        {"nets", "# none\n", "/nets lists nothing"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        write_file(directory, cases[i][0], text_of(cases[i][1]));
        expect_error(source, cases[i][2]);
    }
    static const char *const names[] = {"news.conf", ".#news.conf", "z.conf", "hosts", "nets"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        write_file(directory, names[i], (struct text){0});
    EXPECT(rmdir(directory) == 0);
}

static struct address random_address(struct random *random) {
    struct address address = {0};
    if (random_below(random, 2))
        return address_from_ipv4((uint32_t)random_below(random, 256) |
                                 (uint32_t)random_below(random, 4) << 24);
    address.bytes[0] = (uint8_t)random_below(random, 256);
    return address;
}

TEST(a_sorted_list_of_networks_contains_what_the_list_did) {
    struct random random = {1};
    for (unsigned round = 0; round < 300; round++) {
        struct prefix all[24], sorted[24];
        size_t count = random_below(&random, COUNT_OF(all) + 1);
        for (size_t i = 0; i < count; i++) {
            all[i].address = random_address(&random);
            all[i].length = (uint8_t)(address_is_ipv4(&all[i].address) * IPV4_PREFIX_BASE +
                                      round % 6 + random_below(&random, 28));
            sorted[i] = all[i];
        }
        size_t kept = prefixes_sort(sorted, count);
        for (unsigned i = 0; i < 300; i++) {
            struct address address = random_address(&random);
            EXPECT(sorted_prefixes_contain(sorted, kept, &address) ==
                   prefixes_contain(all, count, &address));
        }
    }
}
