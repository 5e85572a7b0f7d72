/* Purges within a site: by URL, prefix, tag and all; hard and soft; in memory and on disks. */
#include "cache/disk/site_purge.h"
#include "tests/sim/harness/digests.h"
#include "tests/sim/harness/sites.h"

#define TWO_SITES                                                                             \
    SITES("{ name = \"films\"; hosts = [ \"*.films.test\" ]; origins = [ " ORIGIN(            \
        1) " ]; purge = [ \"192.0.2.1\" ];"                                                   \
           "  rules = ( { path = \"/who\"; cache_key = { fields = [ \"X-Device\" ]; }; } ); " \
           "}," SITE(other, ORIGIN(2), "purge = [ \"192.0.2.12\" ];"))

static const struct {
    const char *url, *asked;
    struct asset asset;
} objects[] = {
    {"a.films.test/x/1", "", {1, 100, LASTING "Surrogate-Key: red  blue\r\n", false}},
    {"a.films.test/x/2?q", "", {2, 200000, LASTING "Cache-Tag: green, blue\r\n", false}},
    {"b.films.test/x/1", "", {3, 2 * MIB, LASTING "Cache-Groups: \"a,b\";p=1, \"red\"\r\n", false}},
    {"a.films.test/xy", "", {4, 100, LASTING "Surrogate-Key: Red reds\r\n", false}},
    {"a.films.test/who", "X-Device: tv\r\n", {5, 100, LASTING, false}},
    {"a.films.test/who", "X-Device: car\r\n", {6, 100, LASTING, false}},
    {"other.test/x/1", "", {7, 100, LASTING "Surrogate-Key: red\r\n", false}},
};

/* A bit for each object that went to the origin. With `is_soft`, each must have been validated. */
static unsigned fetch_all(struct sim *sim, bool is_soft) {
    unsigned fetched = 0;
    for (size_t i = 0; i < COUNT_OF(objects); i++) {
        struct peer *client = site_get(sim, objects[i].url, objects[i].asked), *origin;
        const struct message *reply;
        for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(sim, UINT64_MAX)) {
            if ((origin = next_request(sim)) == NULL)
                continue;
            fetched |= 1U << i;
            EXPECT(text_has(origin->message.text, "If-None-Match") == is_soft);
            if (is_soft)
                peer_print(origin, "HTTP/1.1 304 Same\r\nETag: \"%lu\"\r\n\r\n",
                           objects[i].asset.id);
            else
                origin_serve(origin, &objects[i].asset);
        }
        EXPECT(carries(reply, objects[i].asset.id, objects[i].asset.len));
        peer_close(client);
    }
    return fetched;
}

static uint16_t send_purge(struct sim *sim, const char *url, const char *fields) {
    return await_reply(sim, ask_site(client_open(sim, SITES_PORT), "PURGE", url, fields))
        ->head.status;
}

/* As umbelctl would. With no path it is for all. */
static void purge_path(struct sim *sim, const char *path, bool is_soft) {
    const struct site *site = site_called(sim, "films");
    struct receipt receipt = {0};
    if (path == NULL)
        purge_by_tombstone(&sim->reclaimer.store,
                           (struct tombstone){.namespace_id = site->namespace_id}, is_soft,
                           &receipt);
    else
        EXPECT(purge_site_url(&sim->reclaimer.store, &sim->settings, site,
                              &(struct url){{TEXT(""), HTTP_PORT}, text_of(path), SCHEME_HTTP},
                              is_soft, &receipt));
    while (!purge_is_durable(&receipt))
        sim_advance(sim, MILLISECOND);
}

static const struct {
    const char *url, *fields; /* for PURGE; or else `url` is a path, or NULL */
    unsigned covered;
} purges[] = {
    {"a.films.test/x/1", "", 0x01},
    {"a.films.test:8080/x/*", "", 0x03},
    {"a.films.test/who", "", 0x30},
    {"a.films.test/x/*", "", 0x03},
    {"a.films.test/x*", "", 0x0b},
    {"a.films.test/*", "", 0x3b},
    {"a.films.test/", "Surrogate-Key: red\r\n", 0x05},
    {"c.films.test/", "Cache-Tag: none, blue\r\n", 0x03},
    {"a.films.test/", "Cache-Groups: \"a,b\"\r\n", 0x04},
    {"/x/1", NULL, 0x05},
    {"/x/*", NULL, 0x07},
    {NULL, NULL, 0x3f},
};

enum whereabouts { BEFORE_THE_SWEEP, AFTER_THE_SWEEP, ON_DISK };

static void try_every_purge(enum whereabouts where, bool is_soft) {
    struct sim *s = start_on(TWO_SITES DISKS(DRIVE(a, "128M")));
    EXPECT_EQ(fetch_all(s, false), 0x7f);
    for (size_t i = 0; i < COUNT_OF(purges); i++) {
        char fields[128];
        if (where == ON_DISK)
            sim_evict_all(s);
        /* A sweep that starts past the end of the index removes nothing. */
        s->site_purger.sweep_slot = where == BEFORE_THE_SWEEP ? UINT64_MAX : 0;
        snprintf(fields, sizeof fields, "%s%s", purges[i].fields != NULL ? purges[i].fields : "",
                 is_soft ? "Soft-Purge: 1\r\n" : "");
        if (purges[i].fields != NULL)
            EXPECT_EQ(send_purge(s, purges[i].url, fields), 200);
        else
            purge_path(s, purges[i].url, is_soft);
        sim_advance(s, 20 * MILLISECOND);
        EXPECT((s->arena.tombstones->swept == s->arena.tombstones->latest) ==
               (where != BEFORE_THE_SWEEP));
        if (fetch_all(s, is_soft) != purges[i].covered || fetch_all(s, false) != 0)
            FAIL("purge %zu", i);
    }
    s->site_purger.sweep_slot = 0;
    finish_with_drives(s);
}

TEST(a_hard_purge_covers_just_what_it_names_wherever_that_is) {
    for (enum whereabouts where = 0; where <= ON_DISK; where++)
        try_every_purge(where, false);
}

TEST(a_soft_purge_has_just_that_validated_once) {
    for (enum whereabouts where = 0; where <= ON_DISK; where++)
        try_every_purge(where, true);
}

TEST(the_sweep_frees_the_memory) {
    struct sim *s = mesh_start(TWO_SITES);
    fetch_all(s, false);
    purge_path(s, NULL, false);
    sim_advance(s, SECOND);
    EXPECT(STAT(s, cache_purged) == 6 && STAT(s, store_objects) == 1);
    sim_finish(s);
}

TEST(a_response_that_was_on_its_way_does_not_outlive_the_purge) {
    for (unsigned i = 0; i < 4; i++) {
        struct sim *s = mesh_start(TWO_SITES);
        struct peer *client = site_get(s, objects[0].url, ""), *origin = await_request(s);
        const char *head = "HTTP/1.1 200 OK\r\n" FRESH
                           "Surrogate-Key: red\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n";
        peer_print(origin, "%s", i % 2 ? head : "");
        sim_advance(s, 10 * MILLISECOND);
        EXPECT_EQ(send_purge(s, "a.films.test/",
                             i < 2 ? "Surrogate-Key: red\r\n"
                                   : "Surrogate-Key: red\r\nSoft-Purge: 1\r\n"),
                  200);
        sim_advance(s, 50 * MILLISECOND);
        peer_print(origin, "%s0\r\n\r\n", i % 2 ? "" : head);
        EXPECT_TEXT(await_reply(s, client)->body, "a");
        EXPECT_EQ(site_fetch(s, objects[0].url, "", &objects[0].asset), 1);
        sim_finish(s);
    }
}

TEST(neither_an_old_age_nor_a_clock_that_is_set_back_misleads_a_purge) {
    struct sim *s = mesh_start(TWO_SITES);
    const struct asset aged = {1, 100, LASTING "Age: 500\r\n", false};
    for (int round = 0; round < 3; round++) {
        EXPECT_EQ(
            site_fetch(s, objects[0].url, "", &aged) + site_fetch(s, objects[0].url, "", &aged), 1);
        s->clock_error -= 100000;
        purge_path(s, NULL, false);
    }
    sim_finish(s);
}

TEST(a_purge_that_the_control_plane_had_not_finished_is_finished_by_the_next) {
    struct sim *s = mesh_start(TWO_SITES);
    fetch_all(s, false);
    sim_kill_control(s);
    struct peer *client = ask_site(client_open(s, SITES_PORT), "PURGE", "a.films.test/x/*", "");
    sim_advance(s, SECOND);
    EXPECT(peer_take(client, METHOD_GET) == NULL);
    sim_start_control(s);
    EXPECT_EQ(await_reply(s, client)->head.status, 200);
    sim_crash_dataplane(s);
    EXPECT_EQ(fetch_all(s, false), 0x03);
    sim_finish(s);
}

TEST(a_site_is_purged_only_by_its_own_networks_and_a_star_only_comes_last) {
    struct sim *s = mesh_start(TWO_SITES);
    fetch_all(s, false);
    EXPECT_EQ(send_purge(s, "other.test/*", ""), 403);
    EXPECT_EQ(
        await_reply(s, ask_site(client_open_at(s, 2, SITES_PORT), "PURGE", "a.films.test/*", ""))
            ->head.status,
        403);
    EXPECT_EQ(send_purge(s, "a.films.test/*/1", ""), 400);
    EXPECT_EQ(send_purge(s, "a.films.test/*/*", ""), 400);
    EXPECT_EQ(send_purge(s, "a.films.test/absent", ""), 404);
    EXPECT_EQ(fetch_all(s, false), 0);
    site_fetch(s, "a.films.test/a*b", "", &objects[0].asset);
    EXPECT_EQ(send_purge(s, "a.films.test/a*b", ""), 200);
    sim_set(s, "access.purge", "192.0.2.1");
    struct peer *client = client_open(s, 3128);
    client_ask(client, "PURGE", "/*/1", "");
    EXPECT_EQ(await_reply(s, client)->head.status, 400);
    sim_finish(s);
}

TEST(a_siblings_copy_from_before_the_purge_is_not_taken) {
    for (unsigned i = 0; i < 3; i++) {
        struct sim *s = mesh_start(PEERS(SIBLING(1)) SITES(
            "{ name = \"films\"; hosts = [ \"origin.test\" ]; origins = [ " ORIGIN(2) " ]; }"));
        char fields[128];
        purge_path(s, "/*", i == 1);
        sim_advance(s, 10 * SECOND);
        CLAIM(s, 1, "/a");
        struct peer *client = site_get(s, "origin.test:8000/a", "");
        snprintf(fields, sizeof fields, FRESH "Age: %u\r\nUmbel-Realm: %lu\r\n", i < 2 ? 10 : 5,
                 site_called(s, "films")->namespace_id);
        origin_reply(await_request_at(s, 1), fields, 9, 100);
        EXPECT(carries(await_served(s, client, &objects[0].asset), i < 2 ? 1 : 9, 100));
        sim_finish(s);
    }
}

TEST(a_purge_covers_every_port_and_what_the_key_leaves_out_and_what_a_rule_denies) {
    static const struct asset asset = {1, 10, LASTING, false};
    static const char *const cases[][2] = {{"films.test:8080/a", "films.test/a"},
                                           {"films.test:8080/a", "films.test/*"},
                                           {"films.test/q?t=1&v=2", "films.test/q?t=1&v=*"},
                                           {"films.test/d?v=2", "films.test/d?v=*"}};
    struct sim *s =
        mesh_start(FILMS("purge = [ \"192.0.2.1\" ]; cache_key = { ignore_query = [ \"t\" ]; };"
                         "rules = ( { path = \"/d\"; drop_query = true; }, { path = \"/no\"; "
                         "action = \"deny\"; } );"));
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        site_fetch(s, cases[i][0], "", &asset);
        EXPECT_EQ(site_fetch(s, cases[i][0], "", &asset), 0);
        send_purge(s, cases[i][1], "");
        EXPECT_EQ(site_fetch(s, cases[i][0], "", &asset), 1);
    }
    EXPECT_EQ(send_purge(s, "films.test/no", "Soft-Purge: true\r\n"), 200);
    sim_finish(s);
}

TEST(the_stale_window_starts_at_a_soft_purge) {
    static const struct asset old = {1, 10, LASTING, false}, new = {2, 10, LASTING, false};
    struct sim *s = mesh_start(FILMS("stale_while_revalidate = \"5s\";"));
    site_fetch(s, "films.test/soon", "", &old);
    site_fetch(s, "films.test/late", "", &old);
    sim_advance(s, 60 * SECOND);
    purge_path(s, NULL, true);
    sim_advance(s, 2 * SECOND);
    EXPECT(carries(await_reply(s, site_get(s, "films.test/soon", "")), 1, 10));
    origin_serve(await_request(s), &new);
    sim_advance(s, 4 * SECOND);
    EXPECT_EQ(site_fetch(s, "films.test/late", "", &new), 1);
    sim_finish(s);
}
