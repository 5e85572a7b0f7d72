/* Streaming through the store, and what happens when a party to it fails. */
#include "tests/sim/harness/sim.h"

#define CHUNKED "HTTP/1.1 200 OK\r\n" FRESH "Transfer-Encoding: chunked\r\n\r\n"

static const struct sim_config two_workers = {.workers = 2, .seed = 7};

static struct peer *begin_body(struct sim *s, size_t length, size_t first) {
    struct peer *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: %zu\r\n\r\n", length);
    peer_send_pattern(origin, 1, 0, first);
    sim_advance(s, 200 * MILLISECOND);
    return origin;
}

TEST(readers_on_every_worker_stream_from_one_fill) {
    struct sim *s = sim_start(&two_workers);
    struct peer *clients[8] = {client_get(s, "/a", "")};
    struct peer *origin = begin_body(s, 3 * MIB, 100000);
    for (size_t i = 1; i < COUNT_OF(clients); i++)
        clients[i] = client_get(s, "/a", "");
    sim_advance(s, 100 * MILLISECOND);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        EXPECT(peer_take(clients[i], METHOD_GET) == NULL && clients[i]->message.body.len == 100000);
    EXPECT(s->workers[0]->proxy.transactions.pool.used > 0 &&
           s->workers[1]->proxy.transactions.pool.used > 0);

    peer_reset(clients[0]); /* the fill is not the first client's */
    peer_send_pattern(origin, 1, 100000, 3 * MIB - 100000);
    for (size_t i = 1; i < COUNT_OF(clients); i++)
        EXPECT(carries(await_reply(s, clients[i]), 1, 3 * MIB));
    EXPECT_EQ(STAT(s, origin_requests), 1);
    sim_finish(s);
}

TEST(origin_dying_mid_body_is_never_cached) {
    for (int orderly = 0; orderly < 2; orderly++) {
        struct sim *s = sim_start(&two_workers);
        struct peer *a = client_get(s, "/a", ""), *origin = await_request(s),
                    *old = client_open(s, 3128);
        peer_print(origin, CHUNKED);
        peer_send_chunk(origin, 1, 0, 4096);
        sim_advance(s, 50 * MILLISECOND);
        peer_print(old, "GET " ORIGIN_URL "/a HTTP/1.0\r\n\r\n");
        sim_advance(s, 50 * MILLISECOND);
        (orderly ? peer_close : peer_reset)(origin);
        EXPECT(!await_reply(s, a)->whole && !await_reply(s, old)->whole);
        EXPECT(old->reset); /* it has no framing, so a close would look like the end */
        EXPECT(!sim_is_cached(s, "/a"));
        EXPECT_EQ(STAT(s, origin_requests), 1);
        sim_finish(s);
    }
}

TEST(origin_stalling_mid_body_is_cut_at_the_deadline) {
    struct sim *s = sim_start(&two_workers);
    struct peer *client = client_get(s, "/a", "");
    begin_body(s, 5000, 1000);
    EXPECT(!await_reply(s, client)->whole);
    EXPECT(s->now > s->settings.timeouts.response && !sim_is_cached(s, "/a"));
    sim_finish(s);
}

TEST(a_chunked_body_is_a_hit_with_a_length) {
    struct sim *s = sim_start(&two_workers);
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    peer_print(origin, CHUNKED);
    peer_send_chunk(origin, 1, 0, SLICE_BYTES);
    peer_print(origin, "0\r\nX-Trailer: 1\r\n\r\n");
    EXPECT(carries(await_reply(s, client), 1, SLICE_BYTES));
    client_ask(client, "GET", "/a", "");
    EXPECT(carries(await_reply(s, client), 1, SLICE_BYTES));
    EXPECT_WITHIN(client->message.text, "Content-Length: 1048576\r\n");
    sim_finish(s);
}

TEST(a_body_that_ends_with_the_connection_is_relayed_only) {
    struct sim *s = sim_start(&two_workers);
    struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
    peer_print(origin, "HTTP/1.0 200 OK\r\n" FRESH "\r\n");
    peer_send_pattern(origin, 1, 0, 5000);
    peer_close(origin);
    EXPECT(carries(await_reply(s, client), 1, 5000) && !sim_is_cached(s, "/a"));
    sim_finish(s);
}

TEST(a_client_that_does_not_read_holds_the_origin_back) {
    static const char *const fields[] = {FRESH, "Cache-Control: no-store\r\n"};
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct sim *s = sim_start(&(struct sim_config){.memory = 64 * MIB});
        sim_set(s, "cache.read_ahead", "1M");
        struct peer *client = client_get(s, "/a", "");
        peer_pause(client, true);
        origin_reply(await_request(s), fields[i], 1, 20 * MIB);
        sim_advance(s, 60 * SECOND);
        EXPECT(STAT(s, origin_bytes) <= 2 * MIB && STAT(s, buffer_bytes) <= 10 * MIB);
        peer_pause(client, false);
        EXPECT(carries(await_reply(s, client), 1, 20 * MIB));
        sim_finish(s);
    }
}

TEST(a_fill_without_readers_stops_at_a_slice_boundary) {
    struct sim *s = sim_start(&two_workers);
    struct peer *client = client_get(s, "/a", ""), *origin = begin_body(s, 5 * MIB, 1000);
    peer_reset(client);
    sim_advance(s, 10 * MILLISECOND);
    peer_send_pattern(origin, 1, 1000, 5 * MIB - 1000);
    sim_advance(s, SECOND);
    EXPECT_EQ(STAT(s, origin_bytes), SLICE_BYTES);
    EXPECT(origin->reset && !sim_is_cached(s, "/a"));
    sim_finish(s);
}

/* A fill of unknown length outgrows the cache, with a second reader on it. */
static const struct message *outgrow(struct sim *s, uint64_t second_id) {
    struct peer *first = client_get(s, "/a", ""), *origin = await_request(s);
    peer_print(origin, CHUNKED);
    peer_send_chunk(origin, 1, 0, 1000);
    sim_advance(s, 50 * MILLISECOND);
    struct peer *second = client_get(s, "/a", "");
    sim_advance(s, 50 * MILLISECOND);
    peer_send_chunk(origin, 1, 1000, 6 * MIB - 1000);
    peer_print(origin, "0\r\n\r\n");
    EXPECT(carries(await_reply(s, first), 1, 6 * MIB));
    origin_reply(await_request(s), FRESH, second_id, 6 * MIB);
    return await_reply(s, second);
}

TEST(a_reader_of_an_abandoned_fill_fetches_the_rest) {
    struct sim *s = sim_start(&(struct sim_config){.workers = 2, .memory = 4 * MIB});
    EXPECT(carries(outgrow(s, 1), 1, 6 * MIB));
    sim_finish(s);
}

TEST(two_versions_are_never_spliced) {
    struct sim *s = sim_start(&(struct sim_config){.workers = 2, .memory = 4 * MIB});
    const struct message *reply = outgrow(s, 2);
    EXPECT(!reply->whole && pattern_matches(reply->body, 1, 0));
    sim_finish(s);
}

TEST(a_body_being_sent_outlives_its_eviction) {
    struct sim *s = sim_start(&(struct sim_config){.memory = 8 * MIB});
    fetch(s, "/a", "", FRESH, 1, 3 * MIB);
    struct peer *slow = client_get(s, "/a", "");
    peer_pause(slow, true);
    sim_advance(s, 10 * MILLISECOND);
    EXPECT_EQ(sim_purge(s, "/a"), 1);
    sim_kill_control(s);
    sim_start_control(s);
    for (int name = 'b'; name < 'p'; name++)
        fetch(s, (char[]){'/', (char)name, 0}, "", FRESH, 2, MIB);
    EXPECT(STAT(s, store_evictions) > 0);
    peer_pause(slow, false);
    EXPECT(carries(await_reply(s, slow), 1, 3 * MIB));
    sim_finish(s);
}

TEST(without_a_control_plane_hits_are_served_and_misses_relayed) {
    struct sim *s = sim_start(&(struct sim_config){0});
    fetch(s, "/a", "", FRESH, 1, 1000);
    sim_kill_control(s);
    fetch(s, "/b", "", FRESH, 2, 4 * MIB);
    tick_t before = s->now;
    fetch(s, "/c", "", FRESH, 3, 4 * MIB);
    EXPECT(s->now - before < 100 * MILLISECOND); /* only the first waits for pages */
    EXPECT(!sim_is_cached(s, "/c") && carries(await_reply(s, client_get(s, "/a", "")), 1, 1000));
    sim_start_control(s);
    sim_advance(s, 20 * MILLISECOND);
    fetch(s, "/c", "", FRESH, 3, 4 * MIB);
    EXPECT(sim_is_cached(s, "/c"));
    sim_finish(s);
}

TEST(a_new_data_plane_keeps_whole_objects_and_drops_half_filled_ones) {
    struct sim *s = sim_start(&two_workers);
    fetch(s, "/whole", "", FRESH, 2, 2 * MIB);
    client_get(s, "/half", "");
    begin_body(s, 3 * MIB, 3 * MIB / 2);
    sim_crash_dataplane(s);
    EXPECT(!sim_is_cached(s, "/half"));
    EXPECT(carries(await_reply(s, client_get(s, "/whole", "")), 2, 2 * MIB));
    fetch(s, "/half", "", FRESH, 3, 100);
    sim_finish(s);
}

TEST(a_fill_that_has_gone_quiet_is_not_joined) {
    struct sim *s = sim_start(&two_workers);
    client_get(s, "/a", "");
    begin_body(s, 5000, 1000);
    sim_advance(s, 8 * SECOND);
    fetch(s, "/a", "", FRESH, 2, 5000);
    sim_finish(s);
}

TEST(a_fill_is_not_kept_for_ever_by_another_bodys_readers) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct store_handle *store = &s->workers[0]->store;
    struct hold *shared = hold_for(store->area, store_name_body(store) + 1);
    shared->readers++;
    sim_set(s, "cache.read_ahead", "1M");
    struct peer *client = client_get(s, "/a", ""), *origin = begin_body(s, 5 * MIB, 1000);
    peer_reset(client);
    peer_send_pattern(origin, 1, 1000, 5 * MIB - 1000);
    sim_advance(s, s->settings.timeouts.stall + 10 * SECOND);
    EXPECT_EQ(STAT(s, fill_abandoned), 1);
    shared->readers--;
    sim_finish(s);
}

static void trickle(struct sim *s, struct peer *origin, uint64_t *sent, unsigned seconds) {
    for (; seconds > 0 && !origin->ended; seconds--) {
        peer_send_pattern(origin, 1, (*sent)++, 1);
        sim_advance(s, SECOND);
    }
}

TEST(nobody_is_joined_to_a_trickle_and_it_ends_when_it_has_no_reader) {
    static const size_t lengths[] = {5000, 200000};
    for (size_t i = 0; i < 2 * COUNT_OF(lengths); i++) {
        bool reader_stays = i >= COUNT_OF(lengths);
        size_t length = lengths[i % COUNT_OF(lengths)];
        struct sim *s = sim_start(&(struct sim_config){.workers = 2});
        struct peer *first = client_get(s, "/a", ""), *origin = await_request(s);
        uint64_t sent = 0;
        peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: %zu\r\n\r\n", length);
        trickle(s, origin, &sent, 2);
        if (!reader_stays)
            peer_reset(first);
        trickle(s, origin, &sent, 10);
        fetch(s, "/a", "", FRESH, 1, length);
        trickle(s, origin, &sent, 60);
        EXPECT(origin->ended != reader_stays);
        if (reader_stays) {
            peer_send_pattern(origin, 1, sent, length - sent);
            EXPECT(carries(await_reply(s, first), 1, length));
        }
        sim_finish(s);
    }
}

TEST(nobody_is_joined_to_a_trickling_slice) {
    const struct asset asset = {1, 3 * SLICE_BYTES, FRESH, false};
    for (int reader_stays = 0; reader_stays < 2; reader_stays++) {
        struct sim *s = sim_start(&(struct sim_config){.workers = 2, .memory = 32 * MIB});
        struct peer *first = client_get(s, "/a", ""), *origin = await_request(s);
        uint64_t sent = 0;
        peer_print(origin,
                   "HTTP/1.1 200 OK\r\n" FRESH "Accept-Ranges: bytes\r\nETag: \"1\"\r\n"
                   "Content-Length: %lu\r\n\r\n",
                   asset.len);
        trickle(s, origin, &sent, 2);
        if (!reader_stays)
            peer_reset(first);
        trickle(s, origin, &sent, 10);
        tick_t began = s->now;
        EXPECT(carries(await_served(s, client_get(s, "/a", ""), &asset), 1, asset.len));
        EXPECT(s->now - began < SECOND);
        trickle(s, origin, &sent, 2);
        EXPECT(origin->ended != reader_stays);
        if (reader_stays) {
            peer_send_pattern(origin, 1, sent, asset.len - sent);
            EXPECT(carries(await_reply(s, first), 1, asset.len));
        }
        EXPECT_WITHIN(await_reply(s, client_get(s, "/a", ""))->text, "; hit");
        sim_finish(s);
    }
}

TEST(a_slow_small_fill_goes_on_for_a_reader_that_did_not_start_it) {
    struct sim *s = sim_start(&(struct sim_config){.workers = 2});
    struct peer *first = client_get(s, "/a", ""), *origin = await_request(s),
                *second = client_get(s, "/a", "");
    uint64_t sent = 0;
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 100\r\n\r\n");
    trickle(s, origin, &sent, 2);
    peer_reset(first);
    trickle(s, origin, &sent, 98);
    EXPECT(carries(await_reply(s, second), 1, 100));
    EXPECT_EQ(STAT(s, origin_requests), 1);
    sim_finish(s);
}

static void fetch_chunked(struct sim *s, struct peer *client, const char *path, size_t length) {
    client_ask(client, "GET", path, "");
    struct peer *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Transfer-Encoding: chunked\r\n\r\n");
    if (length > 0)
        peer_send_chunk(origin, 1, 0, length);
    sim_advance(s, MILLISECOND);
    peer_print(origin, "0\r\n\r\n");
    EXPECT(carries(await_reply(s, client), 1, length));
}

static const struct object *stored_at(struct sim *s, const char *url) {
    struct key key = key_of_url(text_of(url));
    struct search search = store_search(&s->reclaimer.store, &key, text_of(url));
    return store_next(&s->reclaimer.store, &search);
}

TEST(a_complete_object_is_the_same_however_it_was_framed) {
    static const size_t lengths[] = {0,      300,         PAGE_BYTES - 1,   PAGE_BYTES,
                                     200000, SLICE_BYTES, SLICE_BYTES + 300};
    for (size_t i = 0; i < COUNT_OF(lengths); i++) {
        struct sim *s = sim_start(&(struct sim_config){0});
        fetch(s, "/s", "", FRESH, 1, lengths[i]);
        sim_advance(s, SECOND);
        uint64_t bytes_of_one = STAT(s, store_bytes);
        fetch_chunked(s, client_open(s, 3128), "/c", lengths[i]);
        sim_advance(s, SECOND);
        const struct object *sized = stored_at(s, ORIGIN_URL "/s"),
                            *chunked = stored_at(s, ORIGIN_URL "/c");
        EXPECT(chunked->head_has_length && chunked->head_len == sized->head_len);
        EXPECT((chunked->body_id == 0) == (sized->body_id == 0));
        EXPECT_EQ(chunked->body_sum, sized->body_sum);
        EXPECT(STAT(s, store_bytes) <= 2 * (bytes_of_one + RECORD_ALIGNMENT));
        EXPECT(carries(await_reply(s, client_get(s, "/c", "")), 1, lengths[i]));
        EXPECT_EQ(STAT(s, origin_requests), 2);
        sim_finish(s);
    }
}

TEST(small_chunked_responses_take_no_page_each) {
    struct sim *s = sim_start(&(struct sim_config){.memory = 64 * MIB});
    struct peer *client = client_open(s, 3128);
    sim_advance(s, SECOND);
    uint64_t free_before = STAT(s, store_free_bytes);
    for (unsigned i = 0; i < 600; i++) {
        char path[16];
        put_format(&BUILDER_ON(path), "/%u", i);
        fetch_chunked(s, client, path, 300);
    }
    sim_advance(s, SECOND);
    EXPECT_EQ(STAT(s, store_objects), 600);
    EXPECT(free_before - STAT(s, store_free_bytes) < MIB);
    sim_finish(s);
}
