/* A pool, whose other members the test plays. */
#include "cache/purge/shared.h"
#include "cache/store/prefix_log.h"
#include "tests/sim/harness/sites.h"

#define POOL \
    "pool = { members = [ \"192.0.2.2:3128\", \"192.0.2.11:8001\", \"192.0.2.12:8002\" ]; };"
#define FROM_OWNER FRESH "Umbel-Realm: 0\r\nUmbel-Pool: lifetime=600\r\n"
#define AS(role) \
    "Connection: Umbel-Realm, Umbel-Pool\r\nUmbel-Realm: 0\r\nUmbel-Pool: " role " 192.0.2.77\r\n"
#define BIG (300 * KIB)
#define ALL 7

/* This node is member 0, and the origin answers for it. */
static unsigned owner(const struct sim *sim, const char *url, member_set among, uint64_t run) {
    char room[128];
    struct builder whole = BUILDER_ON(room);
    put_format(&whole, "%s%s", url[0] == '/' ? ORIGIN_URL : "http://", url);
    struct key key = key_of_url(built(&whole));
    return owner_among(sim->settings.pool.stakes, among, &key, run * RUN_BYTES);
}

struct name {
    char string[32];
};

/* The first whose runs have those owners, and which falls to `heir` without the first of them. */
static struct name owned_by(const struct sim *sim, const char *host, const char *runs,
                            unsigned heir) {
    for (unsigned number = 0;; number++) {
        struct name name;
        snprintf(name.string, sizeof name.string, "%s/%u", host, number);
        bool fits = owner(sim, name.string, ALL & ~(1U << (runs[0] - '0')), 0) == heir;
        for (uint64_t run = 0; runs[run] != '\0'; run++)
            fits &= owner(sim, name.string, ALL, run) == (unsigned)(runs[run] - '0');
        if (fits)
            return name;
    }
}

static struct peer *member_get(struct sim *sim, const char *path, const char *fields) {
    struct peer *member = client_open_from(sim, 1);
    client_ask(member, "GET", path, fields);
    return member;
}

static void expect_fetched_from(struct sim *sim, const char *path, unsigned number, size_t len) {
    struct peer *client = client_get(sim, path, "");
    origin_reply(await_request_at(sim, number), number != 0 ? FROM_OWNER : FRESH, 1, len);
    const struct message *reply = await_reply(sim, client);
    EXPECT(carries(reply, 1, len) && !(reply->head.fields.present & PEER_FIELDS));
    peer_close(client);
    sim_advance(sim, 200 * MILLISECOND);
}

TEST(only_the_owner_keeps_an_object_until_it_is_hot) {
    for (size_t len = 500; len < 2 * BIG; len += BIG) {
        struct sim *sim = mesh_start(POOL);
        struct name own = owned_by(sim, "", "0", 1), other = owned_by(sim, "", "2", 1);
        expect_fetched_from(sim, own.string, 0, len);
        EXPECT(sim_is_cached(sim, own.string));
        uint64_t stored = STAT(sim, store_bytes);
        for (unsigned count = 1; count < HOT_COUNT; count++) {
            expect_fetched_from(sim, other.string, 2, len);
            EXPECT(!sim_is_cached(sim, other.string));
        }
        EXPECT_EQ(STAT(sim, store_bytes), stored);
        expect_fetched_from(sim, other.string, 2, len);
        EXPECT(carries(await_reply(sim, client_get(sim, other.string, "")), 1, len));
        EXPECT_EQ(STAT(sim, pool_replicas_dropped), HOT_COUNT - 1);
        EXPECT_EQ(STAT(sim, pool_replicas_kept), 1);
        EXPECT_EQ(STAT(sim, pool_bytes), HOT_COUNT * len);
        sim_finish(sim);
    }
}

TEST(an_owner_is_told_the_client_and_nothing_that_the_client_says_of_the_pool) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    struct peer *clients[] = {client_get(sim, path.string, AS("run")),
                              client_get(sim, path.string, "")};
    struct peer *asked = await_request_at(sim, 1);
    EXPECT_WITHIN(asked->message.text, "Umbel-Pool: object 192.0.2.1\r\n");
    EXPECT(!text_has(asked->message.text, "192.0.2.77"));
    sim_advance(sim, 3 * SECOND); /* it waits for the origin */
    origin_reply(asked, FROM_OWNER, 1, BIG);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        EXPECT(carries(await_reply(sim, clients[i]), 1, BIG));
    EXPECT_EQ(STAT(sim, pool_requests), 1);
    sim_finish(sim);
}

TEST(a_member_is_served_from_the_origin_even_if_the_lists_differ) {
    struct sim *sim = mesh_start(POOL "origins = { forwarding = \"x-forwarded\"; };");
    struct name path = owned_by(sim, "", "1", 2);
    struct peer *client = client_get(sim, path.string, ""), *asked = await_request_at(sim, 1);
    tick_t began = sim->now;
    struct peer *member = member_get(sim, path.string, AS("object"));
    struct peer *origin = await_request_at(sim, 0);
    EXPECT(sim->now - began < 10 * MILLISECOND);
    EXPECT_WITHIN(origin->message.text, "X-Forwarded-For: 192.0.2.77\r\n");
    EXPECT(!(origin->message.head.fields.present & PEER_FIELDS));
    origin_reply(origin, FRESH, 1, 500);
    const struct message *reply = await_reply(sim, member);
    EXPECT(carries(reply, 1, 500));
    EXPECT_WITHIN(reply->text, "Umbel-Realm: 0\r\nUmbel-Pool: lifetime=600\r\n");
    origin_reply(asked, FROM_OWNER, 1, 500);
    EXPECT(carries(await_reply(sim, client), 1, 500));
    sim_finish(sim);
}

TEST(a_sibling_that_is_no_member_cannot_ask_as_one) {
    struct sim *sim = mesh_start(POOL PEERS(SIBLING(3)));
    struct peer *sibling = client_open_from(sim, 3);
    client_ask(sibling, "GET", "/a", AS("object"));
    EXPECT_EQ(await_reply(sim, sibling)->head.status, 403);
    expect_fetched_from(sim, owned_by(sim, "", "2", 1).string, 2, 500);
    sim_finish(sim);
}

TEST(an_owner_that_is_of_no_use_is_left_for_the_origin_but_stays_in) {
    static const char *const answers[] = {
        "HTTP/1.1 403 Its own\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 200 Not as a member\r\n" FRESH "Content-Length: 1\r\n\r\nx",
        "HTTP/1.1 200 Elsewhere\r\n" FRESH "Umbel-Realm: 7\r\nContent-Length: 1\r\n\r\nx",
        "HTTP/1.1 502 No way\r\nUmbel-Realm: 0\r\nContent-Length: 0\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        struct sim *sim = mesh_start(POOL);
        struct peer *client = client_get(sim, owned_by(sim, "", "1", 2).string, "");
        peer_print(await_request_at(sim, 1), "%s", answers[i]);
        origin_reply(await_request_at(sim, 0), FRESH, 1, 500);
        EXPECT(carries(await_reply(sim, client), 1, 500));
        EXPECT(STAT(sim, pool_declined) == 1 && !tally_of(sim, 1)->dead);
        sim_finish(sim);
    }
}

TEST(what_the_owner_did_not_store_goes_to_one_client_and_then_past_the_pool) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    struct peer *first = client_get(sim, path.string, ""), *asked = await_request_at(sim, 1);
    struct peer *second = client_get(sim, path.string, "");
    sim_advance(sim, 10 * MILLISECOND);
    origin_reply(asked, FRESH "Umbel-Realm: 0\r\n", 1, 500);
    origin_reply(await_request_at(sim, 0), UNSHARED, 2, 500);
    EXPECT(carries(await_reply(sim, first), 1, 500) && carries(await_reply(sim, second), 2, 500));
    sim_finish(sim);
}

TEST(a_hot_replica_is_fresh_no_longer_than_at_its_owner_and_is_validated_there) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    for (unsigned count = 0; count < HOT_COUNT; count++) {
        struct peer *client = client_get(sim, path.string, "");
        origin_reply(await_request_at(sim, 1),
                     FRESH "ETag: \"1\"\r\nUmbel-Realm: 0\r\nUmbel-Pool: lifetime=5\r\n", 1, 500);
        EXPECT(carries(await_reply(sim, client), 1, 500));
        sim_advance(sim, 200 * MILLISECOND);
    }
    sim_advance(sim, 6 * SECOND);
    struct peer *client = client_get(sim, path.string, ""), *asked = await_request_at(sim, 1);
    EXPECT_WITHIN(asked->message.text, "If-None-Match: \"1\"\r\n");
    peer_print(asked, "HTTP/1.1 304 Same\r\nETag: \"1\"\r\n" FROM_OWNER "\r\n");
    EXPECT(carries(await_reply(sim, client), 1, 500));
    sim_advance(sim, 10 * SECOND);
    EXPECT(carries(await_reply(sim, client_get(sim, path.string, "")), 1, 500));
    sim_finish(sim);
}

TEST(a_member_that_hangs_is_passed_over_within_a_second_and_is_taken_back) {
    for (int has_sent = 0; has_sent < 2; has_sent++) {
        struct sim *sim = mesh_start(POOL);
        struct name path = owned_by(sim, "", "1", 2);
        struct peer *client = client_get(sim, path.string, ""), *asked = await_request_at(sim, 1);
        if (has_sent) {
            peer_print(asked, "HTTP/1.1 200 OK\r\n" FROM_OWNER "Content-Length: %lu\r\n\r\n", BIG);
            peer_send_pattern(asked, 1, 0, BIG / 2);
        }
        sim_advance(sim, 2 * SECOND);
        sim->host.closed_port = ORIGIN_PORT + 1;
        tick_t began = sim->now;
        origin_reply(await_request_at(sim, 2), FROM_OWNER, 1, BIG);
        EXPECT(carries(await_reply(sim, client), 1, BIG) && sim->now - began < SECOND);
        sim_advance(sim, 5 * SECOND);
        expect_fetched_from(sim, path.string, 2, BIG);
        expect_fetched_from(sim, owned_by(sim, "", "1", 0).string, 0, BIG);
        sim->host.closed_port = 0;
        sim_advance(sim, SECOND);
        expect_fetched_from(sim, path.string, 1, BIG);
        sim_finish(sim);
    }
}

TEST(an_owner_that_cuts_a_body_and_lives_stays_in) {
    struct sim *sim = mesh_start(POOL);
    struct peer *client = client_get(sim, owned_by(sim, "", "1", 2).string, "");
    struct peer *asked = await_request_at(sim, 1);
    peer_print(asked, "HTTP/1.1 200 OK\r\n" FROM_OWNER "Content-Length: %lu\r\n\r\n", BIG);
    peer_send_pattern(asked, 1, 0, BIG / 2);
    sim_advance(sim, SECOND);
    peer_reset(asked);
    origin_reply(await_request_at(sim, 1), FROM_OWNER, 1, BIG);
    EXPECT(carries(await_reply(sim, client), 1, BIG) && tally_of(sim, 1)->failures == 0);
    sim_finish(sim);
}

TEST(a_member_that_drains_says_so_and_is_passed_over) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    struct peer *client = client_get(sim, path.string, "");
    origin_reply(await_request_at(sim, 1), FROM_OWNER "Umbel-Pool: draining\r\n", 1, 500);
    EXPECT(carries(await_reply(sim, client), 1, 500));
    sim_advance(sim, 200 * MILLISECOND);
    expect_fetched_from(sim, path.string, 2, 500);
    EXPECT_EQ(tally_of(sim, 1)->failures, 0);

    sim->arena.shared->is_draining = true;
    struct peer *member = member_get(sim, "/a", AS("object"));
    origin_reply(await_request_at(sim, 0), FRESH, 1, 500);
    EXPECT_WITHIN(await_reply(sim, member)->text, "Umbel-Pool: draining\r\n");
    sim_finish(sim);
}

TEST(a_new_owner_takes_an_object_from_the_member_whose_digest_has_it) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "0", 2);
    CLAIM(sim, 2, path.string);
    struct peer *member = member_get(sim, path.string, AS("object"));
    struct peer *holder = await_request_at(sim, 2);
    EXPECT_WITHIN(holder->message.text, "only-if-cached");
    origin_reply(holder, FRESH, 1, 500);
    EXPECT(carries(await_reply(sim, member), 1, 500));
    sim_advance(sim, SECOND);
    EXPECT(sim_is_cached(sim, path.string) && STAT(sim, origin_requests) == 0);
    sim_finish(sim);
}

/* Serves whoever asks until the client has its reply, and notes who was asked for which run. */
static const struct message *await_runs(struct sim *sim, struct peer *client, struct asset asset,
                                        struct builder *asked) {
    const struct message *reply;
    for (tick_t until = sim->now + 60 * SECOND; (reply = peer_take(client, METHOD_GET)) == NULL;
         sim_step(sim, until)) {
        struct peer *server = next_request(sim);
        EXPECT(sim->now < until);
        if (server == NULL)
            continue;
        struct text role = field_value(&server->message.head.fields, FIELD_UMBEL_POOL);
        role = text_cut(&role, ' ');
        put_format(asked, "%u %.*s %.*s;", origin_number(server), TEXT_ARGS(role),
                   TEXT_ARGS(field_value(&server->message.head.fields, FIELD_RANGE)));
        asset.fields = origin_number(server) != 0 ? FROM_OWNER : FRESH;
        origin_serve(server, &asset);
    }
    return reply;
}

TEST(a_large_object_comes_from_the_owner_of_each_run_and_only_our_own_stays) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 128 * MIB, .more = POOL});
    struct asset film = {1, 2 * RUN_BYTES + MIB, FRESH, false};
    char room[256];
    struct builder asked = BUILDER_ON(room);
    struct peer *client = client_get(sim, owned_by(sim, "", "102", 2).string, "");
    EXPECT(carries(await_runs(sim, client, film, &asked), 1, film.len));
    EXPECT_WITHIN(built(&asked), "1 object ;0  bytes=16777216-33554431;2 run bytes=33554432-");
    sim_advance(sim, SECOND);
    EXPECT_EQ(STAT(sim, store_slices), RUN_BYTES / MIB);
    EXPECT(STAT(sim, pool_requests) == 2 && STAT(sim, origin_requests) == 1);
    sim_finish(sim);
}

TEST(an_objects_owner_passes_a_run_on_and_a_runs_owner_does_not) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 128 * MIB, .more = POOL});
    struct asset film = {1, 2 * RUN_BYTES, FRESH, false};
    struct name path = owned_by(sim, "", "02", 1);
    static const char *const steps[][2] = {
        {AS("object") "Range: bytes=0-9\r\n", "0  bytes=0-1048575;"},
        {AS("object") "Range: bytes=16777216-16777225\r\n", "2 run bytes=16777216-17825791;"},
        {AS("run") "Range: bytes=17825792-17825801\r\n", "0  bytes=17825792-18874367;"},
    };
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        char room[256];
        struct builder asked = BUILDER_ON(room);
        struct peer *member = member_get(sim, path.string, steps[i][0]);
        EXPECT(carries_part(await_runs(sim, member, film, &asked), &film,
                            i == 0 ? 0 : RUN_BYTES + (i - 1) * MIB, 10));
        EXPECT_WITHIN(built(&asked), steps[i][1]);
    }
    sim_finish(sim);
}

TEST(a_run_of_another_version_is_left_for_the_origin) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 128 * MIB, .more = POOL});
    struct asset film = {1, 2 * RUN_BYTES, FRESH, false}, older = {2, film.len, FROM_OWNER, false};
    struct name path = owned_by(sim, "", "02", 1);
    await_served(sim, client_get(sim, path.string, "Range: bytes=0-9\r\n"), &film);
    struct peer *client = client_get(sim, path.string, "Range: bytes=16777216-16777225\r\n");
    origin_serve(await_request_at(sim, 2), &older);
    origin_serve(await_request_at(sim, 0), &film);
    EXPECT(carries_part(await_reply(sim, client), &film, RUN_BYTES, 10));
    sim_finish(sim);
}

TEST(a_site_is_edited_once_and_is_given_only_to_a_member_that_names_it) {
    struct sim *sim = mesh_start(POOL SITES(
        SITE(films, ORIGIN(3),
             "request = { add = [ \"X-A: 1\" ]; }; response = { add = [ \"X-B: 1\" ]; };")));
    struct name url = owned_by(sim, "films.test", "1", 2);
    uint64_t namespace_id = site_called(sim, "films")->namespace_id;
    struct peer *client = site_get(sim, url.string, ""), *asked = await_request_at(sim, 1);
    EXPECT(!text_has(asked->message.text, "X-A") && !text_has(asked->message.text, "CDN-Loop"));
    for (uint64_t named = namespace_id + 1; named >= namespace_id; named--) {
        struct peer *member = client_open_from(sim, 2);
        peer_print(member,
                   "GET http://%s HTTP/1.1\r\nHost: films.test\r\nConnection: Umbel-Pool\r\n"
                   "Umbel-Realm: %lu\r\nUmbel-Pool: object 192.0.2.77\r\n\r\n",
                   url.string, named);
        if (named != namespace_id) {
            EXPECT_EQ(await_reply(sim, member)->head.status, 504);
            continue;
        }
        struct peer *origin = await_request_at(sim, 3);
        EXPECT_WITHIN(origin->message.text, "X-A: 1\r\n");
        origin_reply(origin, FRESH, 1, 500);
        const struct message *reply = await_reply(sim, member);
        EXPECT(carries(reply, 1, 500) && !text_has(reply->text, "X-B"));
        peer_send(asked, reply->text);
        peer_send(asked, reply->body);
    }
    const struct message *reply = await_reply(sim, client);
    EXPECT(carries(reply, 1, 500) && text_has(reply->text, "X-B: 1\r\n"));
    sim_finish(sim);
}

TEST(what_is_private_or_bypassed_does_not_go_to_its_owner) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    static const char *const fields[] = {"Authorization: Basic eA==\r\n", UNSHARED};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        fetch(sim, path.string, fields[i], FRESH, 1, 500);
    EXPECT_EQ(STAT(sim, pool_requests), 0);
    sim_finish(sim);
}

TEST(an_owners_copy_from_before_a_purge_that_was_only_here_is_left_for_the_origin) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    sim_purge(sim, path.string);
    note_local_purge(&sim->arena, sim_wall(sim));
    struct peer *client = client_get(sim, path.string, "");
    origin_reply(await_request_at(sim, 1), FROM_OWNER "Age: 5\r\n", 1, 500);
    origin_reply(await_request_at(sim, 0), FRESH, 2, 500);
    EXPECT(carries(await_reply(sim, client), 2, 500));
    sim_finish(sim);
}

TEST(an_owner_that_has_not_confirmed_a_purge_leaves_no_replica_and_is_then_passed_over) {
    struct sim *sim = mesh_start(POOL);
    struct pool_purges *purges = sim->arena.pool_purges;
    struct name path = owned_by(sim, "", "1", 0);
    feed_append(FEED(purges->purges), TEXT("any\n"));
    for (unsigned count = 0; count < 2 * HOT_COUNT; count++)
        expect_fetched_from(sim, path.string, 1, 500);

    purges->due = feed_end(FEED(purges->purges));
    expect_fetched_from(sim, path.string, 0, 500);

    struct peer *member = client_open_from(sim, 1);
    peer_print(member,
               "GET " PURGES_PATH "0/0/4/0 HTTP/1.1\r\nHost: a\r\nConnection: Umbel-Realm\r\n\r\n");
    EXPECT_WITHIN(await_reply(sim, member)->body, "4 0 end\nany\n");
    expect_fetched_from(sim, owned_by(sim, "", "1", 2).string, 1, 500);
    sim_finish(sim);
}

TEST(a_member_that_was_away_serves_nothing_stored_until_it_has_caught_up) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "0", 1);
    expect_fetched_from(sim, path.string, 0, 500);
    sim_kill_control(sim);
    note_stall(&sim->arena);
    expect_fetched_from(sim, path.string, 0, 500);
    EXPECT_EQ(await_reply(sim, member_get(sim, path.string, AS("object")))->head.status, 504);
    sim_start_control(sim);
    sim_advance(sim, 100 * MILLISECOND);
    EXPECT(carries(await_reply(sim, client_get(sim, path.string, "")), 1, 500));
    EXPECT_EQ(STAT(sim, pool_bypassed), 2);
    sim_finish(sim);
}

TEST(a_purge_while_the_owner_is_being_connected_to_leaves_no_replica) {
    struct sim *sim = mesh_start(POOL);
    struct name path = owned_by(sim, "", "1", 2);
    for (unsigned count = 1; count < HOT_COUNT; count++)
        expect_fetched_from(sim, path.string, 1, 500);
    sim_advance(sim, 2 * sim->settings.timeouts.origin_idle);
    struct peer *client = client_get(sim, path.string, "");
    for (uint64_t before = STAT(sim, cache_miss); STAT(sim, cache_miss) == before;)
        sim_step(sim, sim->now + SECOND);
    EXPECT_EQ(STAT(sim, pool_requests), HOT_COUNT - 1);
    feed_append(FEED(sim->arena.pool_purges->purges), TEXT("any\n"));
    origin_reply(await_request_at(sim, 1), FROM_OWNER, 1, 500);
    EXPECT(carries(await_reply(sim, client), 1, 500));
    expect_fetched_from(sim, path.string, 1, 500);
    sim_finish(sim);
}

TEST(an_owners_copy_from_before_a_prefix_was_purged_only_here_is_left_too) {
    struct sim *sim = mesh_start(POOL);
    struct url prefix;
    EXPECT_EQ(url_parse(TEXT(ORIGIN_URL "/*"), &prefix), URL_OK);
    prefix_log_add(&sim->arena, &sim->settings.rules, &prefix, ANY_NAMESPACE, sim_wall(sim));
    note_local_purge(&sim->arena, sim_wall(sim));
    struct peer *client = client_get(sim, owned_by(sim, "", "1", 2).string, "");
    origin_reply(await_request_at(sim, 1), FROM_OWNER "Age: 5\r\n", 1, 500);
    origin_reply(await_request_at(sim, 0), FRESH, 2, 500);
    EXPECT(carries(await_reply(sim, client), 2, 500));
    sim_finish(sim);
}
