/* The operator's rules, purging, and keys that must stay apart. */
#include "cache/store/prefix_log.h"
#include "tests/sim/harness/sim.h"

static const struct sim_config ruled = {
    .workers = 2,
    .more =
        "rules = (\n"
        "  { hosts = [ ]; action = \"deny\"; },\n"
        "  { path = \"/secret*\"; action = \"deny\"; },\n"
        "  { hosts = [ \"origin.test\" ]; path = \"*.live\"; action = \"bypass\"; },\n"
        "  { hosts = [ \"origin.test\", \"192.0.2.1\" ]; path = \"/pool/*\"; group = \"mirrors\";\n"
        "    drop_query = true; lifetime = \"1h\"; } );\n"};

static const struct message *get(struct sim *s, const char *path) {
    return await_reply(s, client_get(s, path, ""));
}

TEST(a_rule_denies_or_bypasses) {
    struct sim *s = sim_start(&ruled);
    EXPECT_EQ(get(s, "/secrets")->head.status, 403);
    for (uint64_t id = 1; id < 3; id++)
        EXPECT_WITHIN(fetch(s, "/a.live", "", FRESH, id, 10)->text, "fwd=bypass");
    sim_finish(s);
}

TEST(a_path_cannot_be_spelt_so_as_to_slip_past_a_denial) {
    static const char *const spellings[] = {"/%73ecret", "/a/../secret",     "/./secret",
                                            "//secret",  "/a/%2E%2e/secret", "/a%2f..%2fsecret"};
    struct sim *s = sim_start(&ruled);
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        EXPECT_EQ(get(s, spellings[i])->head.status, 403);
    sim_finish(s);
}

TEST(a_path_that_climbs_out_of_a_rule_does_not_get_its_key) {
    struct sim *s = sim_start(&ruled);
    fetch(s, "/pool/../account?user=1", "", FRESH, 1, 10);
    fetch(s, "/pool/../account?user=2", "", FRESH, 2, 10);
    sim_finish(s);
}

TEST(a_group_shares_objects_between_its_hosts_and_no_others) {
    struct sim *s = sim_start(&ruled);
    struct peer *client = client_get(s, "/pool/a.deb?token=1", ""), *origin = await_request(s);
    EXPECT_WITHIN(origin->message.text,
                  "GET /pool/a.deb?token=1 HTTP/1.1\r\nHost: origin.test:8000");
    origin_reply(origin, "", 1, 10);
    await_reply(s, client);
    sim_advance(s, 1800 * SECOND);
    EXPECT(carries(get(s, "http://192.0.2.1:8000/pool/a.deb?token=2"), 1, 10));
    fetch(s, "http://two.test:8000/pool/a.deb", "", FRESH, 2, 10);
    EXPECT_EQ(get(s, "http://@mirrors/pool/a.deb")->head.status, 400);
    sim_finish(s);
}

TEST(one_urls_error_is_not_shared_with_its_group_and_removes_nothing) {
    static const unsigned statuses[] = {302, 403, 404};
    struct sim *s = sim_start(&ruled);
    fetch(s, "/pool/a?good", "", "", 1, 10);
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        struct peer *client = client_get(s, "/pool/a?bad", "Cache-Control: no-cache\r\n");
        peer_print(await_request(s), "HTTP/1.1 %u No\r\n" FRESH "Content-Length: 0\r\n\r\n",
                   statuses[i]);
        EXPECT_EQ(await_reply(s, client)->head.status, statuses[i]);
        EXPECT(carries(get(s, "/pool/a?good"), 1, 10));
    }
    sim_finish(s);
}

static const struct message *purge(struct sim *s, const char *path) {
    struct peer *client = client_open(s, 3128);
    client_ask(client, "PURGE", path, "");
    return await_reply(s, client);
}

TEST(purge_is_for_permitted_addresses_and_takes_a_prefix) {
    static const char *const paths[] = {"/d/1", "/d/2", "/e", "/pool/f"};
    struct sim *s = sim_start(&ruled);
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        fetch(s, paths[i], "", FRESH, i, 10);
    fetch(s, "http://192.0.2.1:8000/d/1", "", FRESH, 9, 10);
    EXPECT_EQ(purge(s, "/e")->head.status, 403);
    sim_set(s, "access.purge", "192.0.2.1");
    EXPECT_WITHIN(purge(s, "/d/*")->body, "2 purged");
    EXPECT_EQ(purge(s, "/d/1")->head.status, 404);
    EXPECT_WITHIN(purge(s, "/*")->body, "2 purged");
    EXPECT(carries(get(s, "http://192.0.2.1:8000/d/1"), 9, 10));
    sim_finish(s);
}

TEST(an_unsafe_request_invalidates_what_it_names_on_its_own_host_alone) {
    struct sim *s = sim_start(&ruled);
    fetch(s, "/d/b", "", FRESH, 1, 10);
    fetch(s, "http://192.0.2.1:8000/c", "", FRESH, 2, 10);
    struct peer *client = client_open(s, 3128);
    client_ask(client, "POST", "/d/a", "Content-Length: 0\r\n");
    peer_print(
        await_request(s),
        "HTTP/1.1 204 Done\r\nLocation: b\r\nContent-Location: http://192.0.2.1:8000/c\r\n\r\n");
    await_reply(s, client);
    EXPECT(!sim_is_cached(s, "/d/b") && carries(get(s, "http://192.0.2.1:8000/c"), 2, 10));
    sim_finish(s);
}

TEST(a_forged_host_never_reaches_the_origin_or_the_key) {
    struct sim *s = sim_start(&ruled);
    struct peer *client = client_open(s, 3128);
    peer_print(client, "GET http://192.0.2.1:8000/a HTTP/1.1\r\nHost: origin.test:8000\r\n\r\n");
    struct peer *origin = await_request(s);
    EXPECT(text_has(origin->message.text, "Host: 192.0.2.1:8000\r\n") &&
           !text_has(origin->message.text, "origin.test"));
    origin_reply(origin, FRESH, 1, 10);
    await_reply(s, client);
    fetch(s, "/a", "", FRESH, 2, 10);
    sim_finish(s);
}

static void weak_hash(const struct text inputs[], struct key keys[], size_t count) {
    (void)inputs;
    for (size_t i = 0; i < count; i++)
        keys[i] = (struct key){.halves = {1, 2}};
}

TEST(urls_with_one_hash_never_get_each_others_bytes) {
    static const char *const paths[] = {"/a", "/b", "/c", "/d"};
    const struct asset assets[] = {{1, 10, FRESH, false},
                                   {2, 10, FRESH, false},
                                   {3, 2 * SLICE_BYTES, FRESH, false},
                                   {4, 2 * SLICE_BYTES, FRESH, false}};
    struct sim *s = sim_start(&(struct sim_config){.memory = 64 * MIB});
    sim_set(s, "access.purge", "192.0.2.1");
    sim_advance(s, 10 * MILLISECOND);
    s->workers[0]->proxy.common.hasher.md5 = s->workers[0]->proxy.common.hasher.md5_of_one =
        weak_hash;
    for (size_t i = 0; i < 2 * COUNT_OF(paths); i++) {
        const struct asset *asset = &assets[i % 4];
        EXPECT(carries(await_served(s, client_get(s, paths[i % 4], ""), asset), asset->id,
                       asset->len));
    }
    EXPECT(STAT(s, cache_hit) == 4 && !sim_is_cached(s, "/a")); /* not under its true hash */
    EXPECT_WITHIN(purge(s, "/a")->body, "1 purged");
    EXPECT(carries(get(s, "/b"), 2, 10));
    sim_finish(s);
}

TEST(a_purge_by_prefix_keeps_out_only_what_it_covers) {
    static const struct {
        const char *fetched, *purged;
        bool is_stored;
    } cases[] = {
        {"/d/a", "http://other.test:8000/*", true},
        {"/d/a", "http://origin.test/*", true},
        {"/d/a", "/e/*", true},
        {"/d/a", "/d/*", false},
        {"/pool/a", "http://192.0.2.1:8000/pool/*", false}, /* of the same group */
        {"/pool/a", "http://192.0.2.1:8000/pool/b*", true},
        {"/pool/a", "http://other.test:8000/pool/*", true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct sim *s = sim_start(&ruled);
        sim_set(s, "access.purge", "192.0.2.1");
        struct peer *client = client_get(s, cases[i].fetched, ""), *origin = await_request(s);
        EXPECT_EQ(purge(s, cases[i].purged)->head.status, 404);
        origin_reply(origin, FRESH, 1, 10);
        const struct message *reply = await_reply(s, client);
        EXPECT(carries(reply, 1, 10) && text_has(reply->text, "stored") == cases[i].is_stored);
        struct key key = key_of_url(TEXT(ORIGIN_URL "/d/a"));
        struct claim claim = claim_on(&s->arena, &key, 0);
        EXPECT((claim_verdict(&claim) == VERDICT_PURGED) == (i == 3));
        sim_finish(s);
    }
}

TEST(more_purges_than_are_remembered_count_as_covering) {
    struct sim *s = sim_start(&ruled);
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    struct url prefix;
    EXPECT(url_parse(TEXT("http://other.test/*"), &prefix) == URL_OK);
    for (unsigned i = 0; i <= PREFIX_PURGES_KEPT; i++)
        prefix_log_add(&s->arena, &s->settings.rules, &prefix, ANY_NAMESPACE, sim_wall(s));
    origin_reply(origin, FRESH, 1, 10);
    EXPECT(carries(await_reply(s, client), 1, 10) && !sim_is_cached(s, "/a"));
    fetch(s, "/a", "", FRESH, 1, 10);
    EXPECT(sim_is_cached(s, "/a"));
    sim_finish(s);
}

TEST(a_request_keeps_its_settings_and_a_reload_keeps_names_and_connections) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    for (unsigned i = 0; i < 3 * SNAPSHOTS_MAX; i++) {
        sim_set(s, "cache.max_object", i % 2 ? "1K" : "2K");
        sim_advance(s, MILLISECOND);
    }
    origin_reply(origin, FRESH, 1, 5000);
    EXPECT(carries(await_reply(s, client), 1, 5000) && sim_is_cached(s, "/a"));
    uint32_t questions = s->workers[0]->store.area->names.lanes[LANE_USUAL].ring.produced;
    sim_set(s, "cache.max_object", "3K");
    fetch(s, "/b", "", FRESH, 2, 5000);
    EXPECT(!sim_is_cached(s, "/b"));
    EXPECT_EQ(STAT(s, origin_reuses), 1);
    EXPECT_EQ(s->workers[0]->store.area->names.lanes[LANE_USUAL].ring.produced, questions);
    sim_finish(s);
}
