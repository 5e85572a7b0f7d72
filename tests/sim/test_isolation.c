/* Bad neighbours. The good client is the host's first address, and its origin is on port 8000. The
 * bad ones are peers' addresses, and a bad origin is on 8001. */
#include "tests/sim/harness/h2.h"
#include "tests/sim/harness/probe.h"
#include "tests/sim/harness/tls.h"

#define BAD_ORIGIN "http://origin.test:8001"
#define HOT_OBJECTS 20
#define HOT_BYTES 20000

static uint64_t held(const struct sim *s, enum resource_id resource) {
    return s->workers[0]->stack.ledger.accounts[resource].held;
}

static uint64_t refusals(const struct sim *s, enum resource_id resource) {
    return arena_thread_area(&s->arena, 0)->ledger.refusals[resource];
}

static struct text largest(const struct sim *s, enum resource_id resource, enum side side) {
    return text_of(
        LATEST(&arena_thread_area(&s->arena, 0)->ledger.report)->each[resource].most[side][0].name);
}

static const char *numbered(const char *prefix, unsigned number) {
    static char room[128];
    snprintf(room, sizeof room, "%s%u", prefix, number);
    return room;
}

static struct peer *ask_from(struct sim *s, unsigned address, const char *method, const char *url,
                             const char *fields) {
    struct peer *client = client_open_from(s, address);
    client_ask(client, method, url, fields);
    return client;
}

/* A new miss, and then its hit, each on a new connection. */
static void expect_good_service(struct sim *s, const char *fields) {
    static unsigned serial;
    const struct asset asset = {7, 50000, FRESH, true};
    const char *path = numbered("/good", ++serial);
    tick_t before = s->now;
    uint64_t hits = STAT(s, cache_hit);
    for (int i = 0; i < 2; i++) {
        struct peer *client = client_get(s, path, fields);
        const struct message *reply;
        while ((reply = peer_take(client, METHOD_GET)) == NULL && s->now < before + SECOND / 10) {
            LIST_EACH(origin, &s->host.peers, struct peer, link)
                if (origin->is_origin && text_has(bytes_unused(&origin->in), "GET /good") &&
                    peer_take(origin, METHOD_GET) != NULL)
                    origin_serve(origin, &asset);
            sim_step(s, 0);
        }
        EXPECT(reply != NULL && carries(reply, asset.id, asset.len));
        peer_close(client);
    }
    EXPECT_EQ(STAT(s, cache_hit), hits + 1);
}

static void serve_all(struct sim *s, const struct asset *asset, tick_t span) {
    for (tick_t until = s->now + span; s->now < until; sim_advance(s, MILLISECOND))
        for (struct peer *origin; (origin = next_request(s)) != NULL;)
            origin_serve(origin, asset);
}

static void deafen_bad_origin(struct sim *s) {
    LIST_EACH(origin, &s->host.peers, struct peer, link)
        if (origin->is_origin && origin->conn != NULL && origin_number(origin) == 1)
            origin->paused = true;
}

TEST(uploads_to_an_origin_that_does_not_read_give_way) {
    struct sim *s = sim_start(&(struct sim_config){.buffers = 4 * MIB});
    for (unsigned i = 0; i < 120; i++) {
        struct peer *client =
            ask_from(s, 1 + i % 4, "POST", BAD_ORIGIN "/", "Content-Length: 9000000\r\n");
        sim_advance(s, MILLISECOND);
        deafen_bad_origin(s);
        peer_send_pattern(client, 1, 0, 400000);
        sim_advance(s, 20 * MILLISECOND);
        if (i % 10 == 9)
            expect_good_service(s, "");
    }
    EXPECT(sim_evictions(s, RESOURCE_buffers) > 0 && refusals(s, RESOURCE_buffers) > 0);
    EXPECT_TEXT(largest(s, RESOURCE_buffers, ORIGIN_SIDE), "origin.test:8001");
    sim_finish(s);
}

TEST(an_upload_that_is_refused_in_a_crowd_is_offered_no_more_room) {
    for (int is_tight = 0; is_tight < 2; is_tight++) {
        struct sim *s = sim_start(&(struct sim_config){0});
        struct pool *blocks = &s->workers[0]->stack.buffers.blocks;
        uint32_t taken = is_tight ? blocks->limit / 4 * 3 : 0;
        blocks->used += taken;
        struct peer *client =
            ask_from(s, 1, "POST", "ftp://origin.test/", "Content-Length: 9000000\r\n");
        peer_send_pattern(client, 1, 0, 2 * MIB);
        sim_advance(s, SECOND);
        EXPECT(await_reply(s, client)->head.status >= 400);
        EXPECT_EQ(bytes_unused(&client->out).len > MIB, is_tight);
        blocks->used -= taken;
        sim_finish(s);
    }
}

/* The host sends four frames in the time that the cache takes one. A port queues 2,048. */
TEST(many_fast_senders_do_not_fill_the_ports_queue) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = 1});
    size_t longest = 0;
    for (unsigned i = 0; i < 100; i++)
        ask_from(s, 1, "POST", BAD_ORIGIN "/", "Content-Length: 300000\r\n");
    sim_advance(s, 10 * MILLISECOND);
    LIST_EACH(peer, &s->host.peers, struct peer, link)
        if (!peer->is_origin)
            peer_send_pattern(peer, 1, 0, 300000);
    for (unsigned whole = 0; whole < 100; whole += next_request(s) != NULL) {
        sim_step(s, 0);
        longest = max_of(longest, s->to_cache.count);
    }
    EXPECT(longest < 2048 && STAT(s, tcp_acks_held) > 0);
    EXPECT_EQ(s->host.stats.tcp_retransmits, 0);
    sim_finish(s);
}

/* Until the client has all of its hit. */
static tick_t time_of_hit(struct sim *s, const char *path) {
    tick_t before = s->now;
    struct peer *client = client_get(s, path, "");
    EXPECT(carries(await_reply(s, client), 5, 2 * MIB));
    peer_close(client);
    return s->now - before;
}

/* With a turn for each connection, it would take a hundred times as long. */
TEST(a_client_with_many_downloads_leaves_another_half_of_the_worker) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *crowd[100];
    fetch(s, "/film", "", FRESH, 5, 2 * MIB);
    tick_t alone = time_of_hit(s, "/film");
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        crowd[i] = ask_from(s, 1, "GET", "/film", "");
    sim_advance(s, alone);
    uint64_t sent = STAT(s, tx_bytes);
    EXPECT(time_of_hit(s, "/film") < 8 * alone);
    EXPECT(STAT(s, tx_bytes) - sent > 3 * MIB);
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        EXPECT(carries(await_reply(s, crowd[i]), 5, 2 * MIB));
    sim_finish(s);
}

static void stall_download(struct sim *s) {
    peer_pause(ask_from(s, 1, "GET", "/stalled", UNSHARED), true);
    serve_all(s, &(struct asset){1, MIB, UNSHARED, true}, 20 * MILLISECOND);
}

TEST(stalled_downloads_give_way_to_another_client_of_their_origin) {
    struct sim *s = sim_start(&(struct sim_config){.buffers = 4 * MIB});
    struct peer *paused = client_get(s, "/paused", UNSHARED);
    peer_pause(paused, true);
    serve_all(s, &(struct asset){2, 200000, UNSHARED, true}, 20 * MILLISECOND);
    for (unsigned i = 0; i < 100; i++) {
        stall_download(s);
        if (i % 10 == 9)
            expect_good_service(s, "");
    }
    EXPECT(sim_evictions(s, RESOURCE_buffers) > 5);
    EXPECT_TEXT(largest(s, RESOURCE_buffers, CLIENT_SIDE), "192.0.2.11");
    peer_pause(paused, false);
    EXPECT(carries(await_reply(s, paused), 2, 200000));
    sim_finish(s);
}

static tick_t download_time(struct sim *s) {
    const struct asset asset = {3, 4 * MIB, UNSHARED, true};
    tick_t before = s->now;
    EXPECT(carries(await_served(s, client_get(s, "/film", ""), &asset), asset.id, asset.len));
    return s->now - before;
}

TEST(a_download_keeps_its_pace_in_the_last_eighth_of_the_buffers) {
    struct sim *s = sim_start(&(struct sim_config){.faults.delay = 2 * MILLISECOND});
    struct pool *blocks = &s->workers[0]->stack.buffers.blocks;
    download_time(s);
    tick_t alone = download_time(s);
    uint32_t taken = blocks->limit / 8 * 7 + 10;
    blocks->used += taken;
    EXPECT(download_time(s) < alone * 5 / 4);
    EXPECT_EQ(STAT(s, tcp_no_buffer), 0);
    blocks->used -= taken;
    sim_finish(s);
}

static void use_hot_set(struct sim *s) {
    for (unsigned i = 0; i < HOT_OBJECTS; i++) {
        struct peer *client = client_get(s, numbered("/hot", i), "");
        EXPECT(carries(await_served(s, client, &(struct asset){4, HOT_BYTES, FRESH, true}), 4,
                       HOT_BYTES));
        peer_close(client);
    }
}

static void expect_hot_set_kept(struct sim *s) {
    for (unsigned i = 0; i < 40; i++)
        expect_good_service(s, "");
    for (unsigned i = 0; i < HOT_OBJECTS; i++)
        EXPECT(sim_is_cached(s, numbered("/hot", i)));
}

TEST(paused_downloads_leave_the_hot_set_and_room_for_new_objects) {
    for (int has_ranges = 0; has_ranges < 2; has_ranges++) {
        const struct asset film = {5, 3 * MIB, FRESH, !has_ranges};
        struct sim *s = sim_start(&(struct sim_config){.memory = 24 * MIB, .workers = 2});
        struct peer *paused[12];
        for (int round = 0; round < 3; round++)
            use_hot_set(s);
        for (unsigned i = 0; i < COUNT_OF(paused); i++) {
            peer_pause(paused[i] = ask_from(s, 1, "GET", numbered("/film", i), ""), true);
            serve_all(s, &film, 150 * MILLISECOND);
        }
        expect_hot_set_kept(s);
        EXPECT(STAT(s, store_no_space) == 0 && sim_evictions(s, RESOURCE_pinned_memory) <= 12);
        for (unsigned i = 0; i < COUNT_OF(paused); i++) { /* nobody needed them to be cut */
            peer_pause(paused[i], false);
            EXPECT(carries(await_served(s, paused[i], &film), film.id, film.len));
        }
        sim_finish(s);
    }
}

TEST(a_paused_download_gives_its_memory_to_a_client_that_needs_it) {
    const struct asset film = {5, 3 * MIB, FRESH, true}, large = {6, 8 * MIB, FRESH, true};
    struct sim *s = sim_start(&(struct sim_config){.memory = 24 * MIB});
    for (unsigned i = 0; i < 4; i++) {
        peer_pause(ask_from(s, 1, "GET", numbered("/film", i), ""), true);
        serve_all(s, &film, 1500 * MILLISECOND);
    }
    EXPECT(carries(await_served(s, client_get(s, "/large", ""), &large), large.id, large.len));
    EXPECT(sim_is_cached(s, "/large"));
    EXPECT_EQ(sim_evictions(s, RESOURCE_pinned_memory), 1);
    sim_finish(s);
}

TEST(slow_downloads_are_not_reset_for_the_sake_of_the_cache) {
    const struct asset film = {5, 3 * MIB, FRESH, true};
    struct sim *s = sim_start(&(struct sim_config){.memory = 24 * MIB});
    for (unsigned i = 0; i < 6; i++)
        await_served(s, client_get(s, numbered("/film", i), ""), &film);
    sim_set(s, "limits.client_bandwidth", "4K");
    for (unsigned i = 0; i < 6; i++)
        ask_from(s, i % 5, "GET", numbered("/film", i), "");
    sim_advance(s, 20 * SECOND);
    EXPECT(held(s, RESOURCE_pinned_memory) > 14 * MIB);
    EXPECT_EQ(sim_evictions(s, RESOURCE_pinned_memory), 0);
    sim_finish(s);
}

TEST(readers_of_one_body_pin_it_once) {
    const struct asset film = {5, 3 * MIB, FRESH, true};
    struct sim *s = sim_start(&(struct sim_config){0});
    await_served(s, client_get(s, "/film", ""), &film);
    for (unsigned i = 0; i < 20; i++)
        peer_pause(ask_from(s, 1, "GET", "/film", ""), true);
    sim_advance(s, 3 * SECOND);
    EXPECT(held(s, RESOURCE_pinned_memory) > 2 * MIB && held(s, RESOURCE_pinned_memory) < 4 * MIB);
    EXPECT(STAT(s, cache_hit) == 20 && sim_evictions(s, RESOURCE_pinned_memory) == 0);
    sim_finish(s);
}

TEST(a_silent_zone_does_not_take_every_look_up) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct resolver *resolver = &s->workers[0]->proxy.backends.resolver;
    uint32_t taken = LOOKUPS_MAX - 800;
    resolver->lookups.used += taken;
    for (unsigned i = 0; i < 400; i++) {
        char url[64];
        snprintf(url, sizeof url, "http://n%u.silent.test/", i);
        ask_from(s, 1 + i % 4, "GET", url, "");
        sim_advance(s, MILLISECOND);
    }
    EXPECT(refusals(s, RESOURCE_dns_lookups) > 50);
    EXPECT_TEXT(largest(s, RESOURCE_dns_lookups, ORIGIN_SIDE), "silent.test");
    const struct name_questions *lanes = s->workers[0]->store.area->names.lanes;
    EXPECT(lanes[LANE_USUAL].ring.produced < 40 && lanes[LANE_OVER_SHARE].ring.produced > 200);
    expect_good_service(s, "");
    sim_advance(s, 12 * SECOND);
    resolver->lookups.used -= taken;
    sim_finish(s);
}

TEST(a_full_table_is_taken_from_a_client_that_keeps_it_busy) {
    struct sim *s = sim_start(&(struct sim_config){.connections = 256});
    fetch(s, "/a", "", FRESH, 1, 10);
    for (unsigned i = 0; i < 300; i++)
        client_open_from(s, 1);
    for (int round = 0; round < 6; round++) {
        LIST_EACH(peer, &s->host.peers, struct peer, link)
            if (!peer->is_origin && peer->conn != NULL && peer->conn->local.address.bytes[15] == 11)
                client_ask(peer, "HEAD", "/a", "");
        sim_advance(s, 300 * MILLISECOND);
        expect_good_service(s, "");
    }
    EXPECT(sim_evictions(s, RESOURCE_connections) > 0 && refusals(s, RESOURCE_connections) > 0);
    sim_finish(s);
}

TEST(a_client_whose_handshake_is_under_way_keeps_its_place) {
    struct sim *s = sim_start(&(struct sim_config){.connections = 256});
    struct probe *good = probe_start(s);
    fetch(s, "/a", "", FRESH, 1, 10);
    probe_send(good, TCP_SYN, TEXT(""), NULL);
    good->seq++;
    good->ack = good->heard[0].seq + 1;
    for (unsigned i = 0; i < 300; i++) {
        client_open_from(s, 1);
        sim_advance(s, MILLISECOND);
    }
    probe_get(good, "/a");
    EXPECT(refusals(s, RESOURCE_connections) > 0 && good->count > 0 && good->heard[0].len > 0);
    sim_finish(s);
}

TEST(an_origin_that_leaves_handshakes_unanswered_does_not_take_them_all) {
    const char *identity = make_identity("DNS:films.test", 1);
    char more[1024];
    snprintf(more, sizeof more,
             SITES(SITE(films, ORIGIN(2), "certificate = \"%s\"; key = \"%s\";") ","  //
                   SITE(deaf, "\"https://origin.test:8001\"", "origin_ca = \"%s\";")) //
             "tls = { ticket_key = \"%s\"; };",
             identity, identity, identity, identity);
    struct sim *s = sim_start(&(struct sim_config){.more = more});
    struct handshakes *handshakes = &s->workers[0]->transports.handshakes;
    uint32_t taken = HANDSHAKES_MAX - HANDSHAKES_MAX / 8 - 60;
    handshakes->vacant_count -= taken;
    for (unsigned i = 0; i < 120; i++) {
        ask_site(client_open_at(s, 1 + i % 4, SITES_PORT), "GET", numbered("deaf.test/", i), "");
        sim_advance(s, MILLISECOND);
    }
    EXPECT(refusals(s, RESOURCE_handshakes) > 40);
    sim_advance(s, 300 * MILLISECOND);
    EXPECT_TEXT(largest(s, RESOURCE_handshakes, ORIGIN_SIDE), "deaf");
    EXPECT(await_handshake(s, tls_client_open(s, (struct tls_choice){.name = "films.test"})));
    sim_advance(s, 60 * SECOND);
    handshakes->vacant_count += taken;
    sim_finish(s);
}

TEST(an_origin_that_never_answers_does_not_take_the_table) {
    struct sim *s = sim_start(&(struct sim_config){.connections = 256});
    for (unsigned i = 0; i < 200; i++) {
        ask_from(s, 1 + i % 4, "GET", numbered(BAD_ORIGIN "/", i), "");
        sim_advance(s, 10 * MILLISECOND);
        if (i % 20 == 19)
            expect_good_service(s, "");
    }
    EXPECT(refusals(s, RESOURCE_connections) > 0);
    EXPECT_EQ(STAT(s, gateway_errors) + STAT(s, origin_ejections), 0);
    sim_finish(s);
}

static const char *large_field(void) {
    static char field[6000];
    snprintf(field, sizeof field, "Cookie: %05900d\r\n", 1);
    return field;
}

TEST(large_heads_that_never_end_or_wait_for_one_origin_give_way) {
    for (int is_whole = 0; is_whole < 2; is_whole++) {
        struct sim *s = sim_start(&(struct sim_config){0});
        struct pool *large = &s->workers[0]->proxy.common.head_buffers.large;
        uint32_t taken = LARGE_HEADS_MAX - LARGE_HEADS_MAX / 8 - 100;
        large->used += taken;
        for (unsigned i = 0; i < 150; i++) {
            peer_print(client_open_from(s, is_whole ? 1 + i % 4 : 1),
                       "GET " BAD_ORIGIN "/%u HTTP/1.1\r\nHost: a\r\n%s%s", i, large_field(),
                       is_whole ? "\r\n" : "");
            sim_advance(s, MILLISECOND);
        }
        EXPECT(refusals(s, RESOURCE_large_heads) > 40);
        expect_good_service(s, large_field());
        EXPECT(sim_evictions(s, RESOURCE_large_heads) > 0);
        large->used -= taken;
        sim_finish(s);
    }
}

static struct h2_client *h2_from(struct sim *s, unsigned number) {
    struct prefix *own = s->host.stack.net.interfaces[0].settings.addresses, usual = own[0];
    own[0] = own[1 + number];
    struct h2_client *client = h2_client_open(s, NULL);
    own[0] = usual;
    return client;
}

TEST(streams_do_not_take_every_request) {
    for (int waits = 0; waits < 2; waits++) {
        struct sim *s = sim_start(&(struct sim_config){.connections = 128, .more = FILMS("")});
        struct h2_client *bad[3];
        site_fetch(s, "films.test/hit", "", &(struct asset){1, 100, FRESH, true});
        for (size_t i = 0; i < COUNT_OF(bad); i++) {
            h2_client_set(bad[i] = h2_from(s, 1), H2_INITIAL_WINDOW_SIZE, 0);
            for (int stream = 0; stream < 100; stream++)
                h2_client_get(bad[i], waits ? "films.test/slow" : "films.test/hit", "");
            h2_client_advance(bad[i], 50 * MILLISECOND);
        }
        EXPECT(held(s, RESOURCE_requests) >= 224 && refusals(s, RESOURCE_requests) > 0);
        expect_good_service(s, "");
        EXPECT(sim_evictions(s, RESOURCE_requests) > 0);
        for (size_t i = 0; i < COUNT_OF(bad); i++)
            h2_client_free(bad[i]);
        sim_finish(s);
    }
}

TEST(streams_whose_windows_stay_shut_give_up_their_buffers) {
    struct sim *s = sim_start(&(struct sim_config){.buffers = 2 * MIB, .more = FILMS("")});
    struct h2_client *bad = h2_from(s, 1);
    bad->keeps_windows_shut = true;
    for (unsigned i = 0; i < 60; i++) {
        h2_client_get(bad, numbered("films.test/", i), "");
        serve_all(s, &(struct asset){1, MIB, UNSHARED, true}, 40 * MILLISECOND);
        h2_client_read(bad);
        if (i % 10 == 9)
            expect_good_service(s, "");
    }
    EXPECT(sim_evictions(s, RESOURCE_buffers) > 0 && bad->goaway_count == 0);
    h2_client_free(bad);
    sim_finish(s);
}

TEST(header_tables_are_charged_to_their_client) {
    struct sim *s = sim_start(&(struct sim_config){.more = FILMS("")});
    struct h2_client *bad[12];
    ledger_set_limit(&s->workers[0]->stack.ledger, RESOURCE_header_tables, 16 * KIB, 0);
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        h2_client_get(bad[i] = h2_from(s, 1), "films.test/slow", "|x-a=1|x-b=2|x-c=3");
        h2_client_advance(bad[i], 5 * MILLISECOND);
    }
    EXPECT(bad[0]->goaway_count == 0 && bad[11]->goaway_code == H2_ENHANCE_YOUR_CALM);
    const struct asset asset = {1, 100, FRESH, true};
    struct h2_client *good = h2_client_open(s, NULL);
    EXPECT(carries(h2_client_await(good, h2_client_get(good, "films.test/a", ""), &asset), 1, 100));
    h2_client_free(good);
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        h2_client_free(bad[i]);
    sim_finish(s);
}

TEST(one_origins_revalidations_do_not_take_the_background) {
    const struct asset asset = {1, 10, "Cache-Control: max-age=1, stale-while-revalidate=99\r\n",
                                true};
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *bad = client_open_from(s, 1), *good = client_open(s, 3128);
    ledger_set_limit(&s->workers[0]->stack.ledger, RESOURCE_background, 16, 0);
    for (int is_stale = 0; is_stale < 2; is_stale++) {
        for (unsigned i = 0; i <= 20; i++) {
            struct peer *client = i < 20 ? bad : good;
            client_ask(client, "GET", i < 20 ? numbered(BAD_ORIGIN "/", i) : "/a", "");
            EXPECT(carries(is_stale ? await_reply(s, client) : await_served(s, client, &asset), 1,
                           10));
        }
        sim_advance(s, 2 * SECOND);
    }
    unsigned asked[2] = {0};
    for (struct peer *origin; (origin = next_request(s)) != NULL;)
        asked[origin_number(origin)] += origin->message.whole;
    EXPECT(asked[0] == 1 && asked[1] == 14);
    sim_finish(s);
}

TEST(a_flood_of_lines_leaves_room_in_a_slow_log) {
    struct sim *s = sim_start(&(struct sim_config){.more = "log = { access = \"/none\"; };"});
    struct log_ring *ring = &s->workers[0]->store.area->log_ring;
    static char path[8000], texts[LOG_RING_TEXT_MAX];
    snprintf(path, sizeof path, "/%07900d", 1);
    fetch(s, path, "", FRESH, 1, 10);
    struct peer *bad = client_open_from(s, 1);
    for (int i = 0; i < 300; i++) {
        client_ask(bad, "GET", path, "");
        await_reply(s, bad);
    }
    uint64_t dropped = STAT(s, log_dropped), good_lines = 0;
    for (int i = 0; i < 10; i++)
        expect_good_service(s, "");
    EXPECT(dropped > 50 && STAT(s, log_dropped) == dropped);
    EXPECT(ring_count(&ring->ring) < LOG_RING_BYTES * 2 / 3);
    struct access access;
    struct log_cursor cursor = log_cursor_open(ring);
    for (struct text said[SAID_COUNT]; log_cursor_next(&cursor, &access, said, texts);)
        good_lines += text_has(said[SAID_URL], "/good");
    log_cursor_close(&cursor);
    EXPECT_EQ(good_lines, 20);
    sim_finish(s);
}

TEST(a_miss_is_cancelled_if_its_client_has_closed_but_not_if_it_still_reads) {
    for (int still_reads = 0; still_reads < 2; still_reads++) {
        struct sim *s = sim_start(&(struct sim_config){0});
        struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
        peer_shutdown(client);
        sim_advance(s, 10 * MILLISECOND);
        if (!still_reads && client->in.len > 0) /* as a kernel does for a closed socket */
            peer_reset(client);
        sim_advance(s, 10 * MILLISECOND);
        EXPECT_EQ(origin->reset, !still_reads);
        if (still_reads) {
            peer_print(origin, "HTTP/1.1 103 Early Hints\r\n\r\n");
            sim_advance(s, 10 * MILLISECOND);
            origin_reply(origin, FRESH, 1, 10);
            EXPECT_EQ(await_reply(s, client)->head.status, 103);
            EXPECT(carries(await_reply(s, client), 1, 10));
        }
        sim_finish(s);
    }
}

TEST(a_fetch_that_others_waited_for_ends_when_they_have_left) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *clients[3], *origin = NULL;
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = client_get(s, "/a", "");
        sim_advance(s, 10 * MILLISECOND);
    }
    for (size_t i = 0; i < 2; i++) {
        while ((origin = await_request(s))->reset)
            continue;
        peer_reset(clients[i]);
        sim_advance(s, 10 * MILLISECOND);
    }
    sim_advance(s, 2 * SECOND);
    EXPECT(!origin->reset);
    peer_reset(clients[2]);
    sim_advance(s, 1100 * MILLISECOND);
    EXPECT(origin->reset);
    sim_finish(s);
}

TEST(a_fill_that_nobody_reads_goes_on_only_while_it_makes_headway) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 900000\r\n\r\n");
    sim_advance(s, 10 * MILLISECOND);
    peer_reset(client);
    for (uint64_t at = 0; at < 200000; at += 20000) {
        peer_send_pattern(origin, 1, at, 20000);
        sim_advance(s, 2 * SECOND);
    }
    EXPECT(!origin->reset);
    sim_advance(s, 5 * SECOND);
    EXPECT(origin->reset && !sim_is_cached(s, "/a"));
    sim_finish(s);
}
