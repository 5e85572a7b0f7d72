/* Choosing siblings and parents, and what a client gets when they misbehave. */
#include "tests/sim/harness/mesh.h"

#define TWO_SIBLINGS PEERS(SIBLING(1) "," SIBLING(2))
#define BIG (300 * KIB)

TEST(a_sibling_that_claims_an_object_is_asked_only_if_cached) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    CLAIM(sim, 2, "/a");
    struct peer *client = client_get(sim, "/a", ""), *sibling = await_request_at(sim, 2);
    EXPECT_WITHIN(sibling->message.text, "GET " ORIGIN_URL "/a HTTP/1.1\r\n");
    EXPECT_WITHIN(sibling->message.text, "Cache-Control: only-if-cached\r\n");
    origin_reply(sibling, FRESH "Age: 100\r\nX-Digest-Update: 1-0\r\nUmbel-Realm: 0\r\n", 1, 500);
    const struct message *reply = await_reply(sim, client);
    EXPECT(carries(reply, 1, 500) && !(reply->head.fields.present & PEER_FIELDS));
    EXPECT_WITHIN(reply->text, "Age: 100\r\n");
    EXPECT(sim_is_cached(sim, "/a") && tally_of(sim, 2)->true_hits == 1);
    EXPECT_EQ(STAT(sim, origin_requests), 0);
    sim_finish(sim);
}

TEST(an_unclaimed_miss_goes_to_the_origin_at_once) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    CLAIM(sim, 1, "/other");
    tick_t began = sim->now;
    struct peer *client = client_get(sim, "/a", "X-Accept-Digest-Update: 1-0\r\n"),
                *origin = await_request_at(sim, 0);
    EXPECT(sim->now - began < 5 * MILLISECOND &&
           !(origin->message.head.fields.present & PEER_FIELDS));
    origin_reply(origin, FRESH "X-Digest-Update: 1-0 AAAAAw\r\n", 1, 500);
    EXPECT(!(await_reply(sim, client)->head.fields.present & PEER_FIELDS));
    EXPECT_EQ(ring_count(&arena_thread_area(&sim->arena, 0)->peers.heard), 0);
    sim_finish(sim);
}

TEST(whatever_a_sibling_does_wrong_the_client_gets_the_origins_answer) {
    static const char *const answers[] = {
        PEER_MISS,
        "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n",
        "HTTP/1.1 404 No\r\n" FRESH "Content-Length: 0\r\n\r\n",
        "HTTP/1.1 500 No\r\nContent-Length: 900\r\n\r\n",
        "HTTP/1.1 304 Unasked\r\n\r\n",
        "HTTP/1.1 206 Unasked\r\n" FRESH "Content-Range: bytes 0-0/9\r\nContent-Length: 1\r\n\r\nx",
        "HTTP/1.1 101 Switching\r\nUpgrade: x\r\n\r\n",
        "HTTP/1.1 200 Stale\r\n" FRESH "Age: 700\r\nContent-Length: 1\r\n\r\nx",
        "HTTP/1.1 200 Private\r\nCache-Control: private\r\nContent-Length: 1\r\n\r\nx",
        "HTTP/1.1 200 Endless\r\n" FRESH "\r\nx",
        "HTTP/1.1 200 Elsewhere\r\n" FRESH "Umbel-Realm: 7\r\nContent-Length: 1\r\n\r\nx",
        "HTTP/1.1 200 Garbled\r\n" FRESH "Transfer-Encoding: chunked\r\n\r\nzz\r\n",
        "HTTP/1.1 103 Hints\r\nLink: <x>\r\n\r\n",
        "HTTP/1.1 200 OK\r\nContent-Len",
        "junk\r\n\r\n",
        "",
    };
    for (size_t i = 0; i < 2 * COUNT_OF(answers); i++) {
        struct sim *sim = mesh_start(TWO_SIBLINGS);
        CLAIM(sim, 1, "/a");
        tick_t began = sim->now;
        struct peer *client = client_get(sim, "/a", ""), *sibling = await_request_at(sim, 1);
        peer_print(sibling, "%s", answers[i / 2]);
        if (i % 2 != 0)
            peer_close(sibling);
        struct peer *origin = await_request_at(sim, 0);
        EXPECT(!text_has(origin->message.text, "only-if-cached") &&
               sim->now - began < 2500 * MILLISECOND);
        origin_reply(origin, FRESH, 1, 500);
        EXPECT(carries(await_reply(sim, client), 1, 500));
        EXPECT_EQ(tally_of(sim, 1)->false_hits + tally_of(sim, 1)->failures, 1);
        sim_finish(sim);
    }
}

TEST(a_false_hit_tries_the_next_claimant_but_not_without_end) {
    struct sim *sim = mesh_start(PEERS(SIBLING(1) "," SIBLING(2) "," SIBLING(3) "," SIBLING(4)));
    for (unsigned number = 1; number <= 4; number++)
        CLAIM(sim, number, "/a");
    struct peer *client = client_get(sim, "/a", "");
    for (unsigned tried = 0; tried < CLAIMANTS_TRIED_MAX; tried++)
        peer_print(await_request(sim), PEER_MISS);
    origin_reply(await_request_at(sim, 0), FRESH, 1, 500);
    EXPECT(carries(await_reply(sim, client), 1, 500));
    for (unsigned number = 1; number <= 4; number++)
        EXPECT(tally_of(sim, number)->false_hits <= 1 && !tally_of(sim, number)->dead);
    sim_finish(sim);
}

enum mishap { RESETS, CLOSES, STALLS, MISHAP_COUNT };

/* Two clients have had part of the body from the sibling. */
static void break_sibling(struct sim *sim, struct peer *clients[2], enum mishap mishap) {
    CLAIM(sim, 1, "/a");
    clients[0] = client_get(sim, "/a", "");
    clients[1] = client_get(sim, "/a", "");
    struct peer *sibling = await_request_at(sim, 1);
    peer_print(sibling, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: %lu\r\n\r\n", BIG);
    peer_send_pattern(sibling, 1, 0, BIG / 3);
    sim_advance(sim, 100 * MILLISECOND);
    if (mishap != STALLS)
        (mishap == RESETS ? peer_reset : peer_close)(sibling);
}

TEST(the_origin_supplies_the_rest_of_what_a_sibling_broke_off) {
    for (enum mishap mishap = 0; mishap < MISHAP_COUNT; mishap++) {
        struct sim *sim = mesh_start(TWO_SIBLINGS);
        struct peer *clients[2];
        break_sibling(sim, clients, mishap);
        origin_reply(await_request_at(sim, 0), FRESH, 1, BIG);
        origin_reply(await_request_at(sim, 0), FRESH, 1, BIG);
        EXPECT(carries(await_reply(sim, clients[0]), 1, BIG) &&
               carries(await_reply(sim, clients[1]), 1, BIG));
        EXPECT_EQ(tally_of(sim, 1)->failures, 1);
        sim_finish(sim);
    }
}

TEST(if_the_origins_copy_differs_the_client_sees_a_cut) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    struct peer *clients[2];
    break_sibling(sim, clients, RESETS);
    for (size_t i = 0; i < 2; i++)
        origin_reply(await_request_at(sim, 0), FRESH, 2, BIG);
    for (size_t i = 0; i < 2; i++) {
        const struct message *reply = await_reply(sim, clients[i]);
        EXPECT(!reply->whole && pattern_matches(reply->body, 1, 0));
    }
    EXPECT(!sim_is_cached(sim, "/a"));
    sim_finish(sim);
}

TEST(the_origin_supplies_the_slices_that_a_sibling_broke_off) {
    const struct asset asset = {1, 3 * MIB + 5, FRESH, false};
    for (enum mishap mishap = 0; mishap < MISHAP_COUNT; mishap++) {
        struct sim *sim = mesh_start(TWO_SIBLINGS);
        CLAIM(sim, 1, "/a");
        struct peer *client = client_get(sim, "/a", ""), *sibling = await_request_at(sim, 1);
        peer_print(sibling,
                   "HTTP/1.1 200 OK\r\n" FRESH
                   "Accept-Ranges: bytes\r\nETag: \"1\"\r\nContent-Length: %lu\r\n\r\n",
                   asset.len);
        peer_send_pattern(sibling, 1, 0, MIB + BIG);
        sim_advance(sim, 500 * MILLISECOND);
        if (mishap != STALLS)
            (mishap == RESETS ? peer_reset : peer_close)(sibling);
        EXPECT(carries(await_served(sim, client, &asset), 1, asset.len));
        EXPECT_EQ(sim->served_bytes, asset.len - MIB);
        sim_finish(sim);
    }
}

static unsigned who_is_asked(struct sim *sim, const char *path) {
    struct peer *client = client_get(sim, path, ""), *asked = await_request(sim);
    origin_reply(asked, FRESH, 1, 10);
    EXPECT(carries(await_reply(sim, client), 1, 10));
    return asked->conn->local.port - ORIGIN_PORT;
}

TEST(a_dead_sibling_is_skipped_until_it_answers_a_probe) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    CLAIM(sim, 1, "/a", "/b", "/c");
    sim->host.closed_port = ORIGIN_PORT + 1;
    EXPECT_EQ(who_is_asked(sim, "/a"), 0);
    sim_advance(sim, 10 * SECOND);
    EXPECT(who_is_asked(sim, "/b") == 0 && tally_of(sim, 1)->dead &&
           tally_of(sim, 1)->failures == 1);
    sim->host.closed_port = 0;
    sim_advance(sim, SECOND);
    EXPECT_EQ(who_is_asked(sim, "/c"), 1);
    sim_finish(sim);
}

static bool delay_peer_1(struct parcel *parcel, void *context) {
    struct packet packet;
    (void)context;
    if (dissect((struct text){(const char *)parcel->data, parcel->len}, &packet) == FRAME_IP &&
        packet.from.bytes[15] == 11)
        parcel->arrives += 20 * MILLISECOND;
    return true;
}

TEST(the_nearest_claimants_take_turns) {
    struct sim *sim = mesh_start(PEERS(SIBLING(1) "," SIBLING(2) "," SIBLING(3)));
    static const char *const paths[] = {"/a", "/b", "/c", "/d", "/e", "/f", NULL};
    unsigned asked[4] = {0};
    sim->to_cache.tap = delay_peer_1;
    sim_advance(sim, 70 * SECOND);
    for (unsigned number = 1; number <= 3; number++)
        mesh_claim(sim, number, paths);
    for (size_t i = 0; paths[i] != NULL; i++)
        asked[who_is_asked(sim, paths[i])]++;
    EXPECT(asked[2] == 3 && asked[3] == 3);
    sim_finish(sim);
}

TEST(siblings_are_not_asked_for_what_must_come_from_the_origin) {
    static const char *const fields[] = {"Authorization: x\r\n", "Cache-Control: no-cache\r\n",
                                         UNSHARED};
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    CLAIM(sim, 1, "/a", "/purged");
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct peer *client = client_get(sim, "/a", fields[i]);
        origin_reply(await_request_at(sim, 0), UNSHARED, 1, 10);
        EXPECT(carries(await_reply(sim, client), 1, 10));
    }
    EXPECT_EQ(who_is_asked(sim, "/purged"), 1);
    EXPECT_EQ(sim_purge(sim, "/purged"), 1);
    fetch(sim, "/purged", "", UNSHARED, 1, 10);
    EXPECT_EQ(who_is_asked(sim, "/purged"), 0);
    sim_finish(sim);
}

TEST(sampled_misses_are_checked_with_the_peer) {
    struct sim *sim = mesh_start(PEERS(SIBLING(1)) "digest = { sample = 1; };");
    CLAIM(sim, 1, "/other");
    for (unsigned has_it = 0; has_it < 2; has_it++) {
        client_get(sim, has_it ? "/a" : "/b", "");
        for (unsigned i = 0; i < 2; i++) {
            struct peer *asked = await_request(sim);
            if (asked->message.head.method == METHOD_HEAD && !has_it)
                peer_print(asked, PEER_MISS);
            else
                origin_reply(asked, FRESH, 1, 0);
        }
        sim_advance(sim, 10 * MILLISECOND);
        EXPECT(tally_of(sim, 1)->true_misses == 1 && tally_of(sim, 1)->false_misses == has_it);
    }
    sim_finish(sim);
}

TEST(a_miss_goes_through_a_parent_and_direct_if_that_fails) {
    struct sim *sim = mesh_start(PEERS(PARENT(1)));
    struct peer *client = client_get(sim, "/a", ""), *parent = await_request_at(sim, 1);
    EXPECT(!text_has(parent->message.text, "only-if-cached"));
    peer_print(parent, "HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(sim, client)->head.status, 404);
    client = client_get(sim, "/b", "");
    peer_print(await_request_at(sim, 1), PEER_MISS);
    origin_reply(await_request_at(sim, 0), FRESH, 1, 10);
    EXPECT(carries(await_reply(sim, client), 1, 10));
    sim_finish(sim);
}

TEST(never_direct_sends_everything_to_a_parent_or_nowhere) {
    struct sim *sim = mesh_start(PEERS(PARENT(1)) "origins = { never_direct = true; };");
    struct peer *client = client_open(sim, 3128);
    peer_print(client,
               "POST http://unknown.test/a HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\n\r\nhi");
    struct peer *parent = await_request_at(sim, 1);
    EXPECT_TEXT(parent->message.body, "hi");
    origin_reply(parent, "", 1, 10);
    EXPECT(carries(await_reply(sim, client), 1, 10));

    peer_print(client, "CONNECT unknown.test:443 HTTP/1.1\r\nHost: unknown.test:443\r\n\r\n");
    parent = await_request_at(sim, 1);
    EXPECT_WITHIN(parent->message.text, "CONNECT unknown.test:443 HTTP/1.1\r\n");
    peer_print(parent, "HTTP/1.1 200 Connected\r\n\r\nhello");
    sim_advance(sim, 10 * MILLISECOND);
    struct text heard = {client->in.data, client->in.len};
    EXPECT_WITHIN(heard, "\r\n\r\nhello");

    sim->host.closed_port = ORIGIN_PORT + 1;
    EXPECT_EQ(await_reply(sim, client_get(sim, "/b", ""))->head.status, 502);
    EXPECT_EQ(STAT(sim, origin_requests) + STAT(sim, dns_queries), 0);
    sim_finish(sim);
}

TEST(a_peer_that_is_no_client_gets_hits_and_nothing_else) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    sim_set(sim, "access.clients", "192.0.2.1/32");
    fetch(sim, "/a", "", FRESH, 1, 10);
    static const struct {
        unsigned from;
        const char *method, *path, *fields;
        uint16_t status;
    } cases[] = {{1, "GET", "/a", "Cache-Control: only-if-cached\r\n", 200},
                 {1, "GET", "/b", "Cache-Control: only-if-cached\r\n", 504},
                 {1, "GET", "/b", "Cache-Control: only-if-cached\r\nVia: 1.1 sim (umbel)\r\n", 504},
                 {1, "GET", "/a",
                  "Cache-Control: only-if-cached\r\nUmbel-Realm: 7\r\nConnection: umbel-realm\r\n",
                  504},
                 {1, "GET", "/a", "Cache-Control: only-if-cached\r\nUmbel-Realm: 7\r\n",
                  200}, /* its client's */
                 {1, "GET", "/a", "", 403},
                 {1, "DELETE", "/a", "Cache-Control: only-if-cached\r\n", 403},
                 {3, "GET", "/a", "Cache-Control: only-if-cached\r\n", 403}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct peer *client = client_open_from(sim, cases[i].from);
        client_ask(client, cases[i].method, cases[i].path, cases[i].fields);
        EXPECT_EQ(await_reply(sim, client)->head.status, cases[i].status);
    }
    EXPECT_EQ(STAT(sim, origin_requests), 1);
    sim_finish(sim);
}

TEST(a_conditional_miss_takes_the_siblings_copy) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    CLAIM(sim, 1, "/a");
    struct peer *client = client_get(sim, "/a", "If-None-Match: \"1\"\r\n"),
                *sibling = await_request_at(sim, 1);
    EXPECT(!fields_have(&sibling->message.head.fields, FIELD_IF_NONE_MATCH));
    origin_reply(sibling, FRESH "ETag: \"1\"\r\n", 1, 500);
    EXPECT_EQ(await_reply(sim, client)->head.status, 304);
    sim_finish(sim);
}

TEST(a_parent_is_not_asked_for_an_origin_that_we_may_not_contact) {
    static const char *const requests[] = {"GET http://inside.test/", "GET http://10.0.0.1/",
                                           "CONNECT 10.0.0.1:443"};
    for (size_t never_direct = 0; never_direct < 2; never_direct++) {
        struct sim *sim = mesh_start(PEERS(PARENT(1)));
        sim_set(sim, "origins.never_direct", never_direct ? "true" : "false");
        for (size_t i = never_direct; i < COUNT_OF(requests); i++) {
            struct peer *client = client_open(sim, 3128);
            peer_print(client, "%s HTTP/1.1\r\nHost: a\r\n\r\n", requests[i]);
            EXPECT_EQ(await_reply(sim, client)->head.status, 403);
        }
        EXPECT_EQ(STAT(sim, peer_requests), 0);
        sim_finish(sim);
    }
}

TEST(a_cache_below_us_is_not_told_that_a_body_which_ended_with_a_close_is_whole) {
    struct sim *sim = mesh_start("");
    for (int is_cache = 0; is_cache < 2; is_cache++) {
        struct peer *client = client_get(sim, "/a", is_cache ? "Via: 1.1 child\r\n" : ""),
                    *origin = await_request(sim);
        peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "\r\npart");
        peer_close(origin);
        EXPECT_EQ(text_has(await_reply(sim, client)->text, "chunked"), !is_cache);
    }
    sim_finish(sim);
}

TEST(the_digest_is_served_on_a_reverse_listener_to_who_accepts_one) {
    struct sim *sim = mesh_start(TWO_SIBLINGS);
    sim_advance(sim, 2 * SECOND);
    struct peer *puller = client_open(sim, 80);
    peer_print(puller,
               "GET " DIGEST_PATH " HTTP/1.1\r\nHost: a\r\nAccept: " DIGEST_TYPE "\r\n\r\n");
    EXPECT_WITHIN(await_reply(sim, puller)->text, DIGEST_TYPE);
    sim_finish(sim);
}
