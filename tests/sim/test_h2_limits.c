/* What one HTTP/2 connection may cost. */
#include "dataplane/http/h2/limits.h"
#include "tests/sim/harness/h2.h"

#define SETTLE (20 * MILLISECOND)

static const struct asset small = {1, 500, FRESH, false};

static struct sim *start(void) {
    struct sim *sim = mesh_start(FILMS(""));
    site_fetch(sim, "films.test/hit", "", &small);
    return sim;
}

static uint16_t status_of(struct h2_client *client, const char *url, const char *more) {
    return h2_client_await(client, h2_client_get(client, url, more), NULL)->head.status;
}

/* A field that the table then gives for one byte, so many times. */
static const char *repeated_field(size_t times) {
    static char room[256 * KIB];
    struct builder out = BUILDER_ON(room);
    for (size_t i = 0; i < times; i++)
        put_format(&out, "|a=%01000d", 0);
    put(&out, TEXT("\0"));
    return room;
}

static void reset(struct h2_client *client) {
    h2_client_cancel(client, h2_client_get(client, "films.test/hit", ""));
}

static void provoke(struct h2_client *client) {
    h2_client_get(client, "films.test/hit", "|connection=close");
}

static void ping(struct h2_client *client) {
    h2_client_send(client, H2_PING, 0, 0, TEXT("12345678"));
}

static void set(struct h2_client *client) {
    h2_client_send(client, H2_SETTINGS, 0, 0, TEXT(""));
}

static void send_nothing(struct h2_client *client) {
    h2_client_send(client, 0x77, 0, 0, TEXT(""));
}

static void widen_by_one(struct h2_client *client) {
    h2_client_widen(client, NULL, 1);
}

static void send_large_head(struct h2_client *client) {
    h2_client_ask(client, "HEAD", "films.test/hit", repeated_field(17), true);
}

#define COUNTER(name) offsetof(struct stats, h2_too_many_##name)

TEST(each_nuisance_is_borne_up_to_its_limit_in_every_period_and_no_further) {
    static const struct {
        void (*once)(struct h2_client *client);
        unsigned most;
        size_t counter;
    } cases[] = {{reset, 2000, COUNTER(resets)},
                 {provoke, 1000, COUNTER(provoked_resets)},
                 {ping, 1000, COUNTER(pings)},
                 {set, 100, COUNTER(settings)},
                 {send_nothing, 1000, COUNTER(empty_frames)},
                 {widen_by_one, 1000, COUNTER(window_updates)},
                 {send_large_head, 1000, COUNTER(large_heads)}};
    struct sim *s = start();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct h2_client *client = h2_client_open(s, NULL);
        h2_client_set(client, H2_INITIAL_WINDOW_SIZE, 0);
        for (int period = 0; period < 2; period++) {
            h2_client_advance(client, H2_PERIOD + SECOND);
            for (unsigned count = 0; count < cases[i].most; count++) {
                cases[i].once(client);
                h2_client_advance(client, count % 50 == 0 ? MILLISECOND : 0);
            }
            h2_client_advance(client, SETTLE);
            EXPECT_EQ(client->goaway_code, NO_CODE);
        }
        cases[i].once(client);
        h2_client_advance(client, SETTLE);
        EXPECT(client->goaway_code == H2_ENHANCE_YOUR_CALM && client->peer->ended);
        EXPECT_EQ(arena_stat(&s->arena, &(struct stat_row){.offset = cases[i].counter}), 1);
        h2_client_free(client);
    }
    sim_finish(s);
}

TEST(a_window_doled_out_in_bytes_ends_the_connection_but_small_updates_for_real_data_do_not) {
    static const struct asset large = {2, 4 * MIB, FRESH, false};
    struct sim *s = start();
    site_fetch(s, "films.test/large", "", &large);
    for (uint32_t step = 1; step <= 1000; step *= 1000) {
        struct h2_client *client = h2_client_open(s, NULL);
        client->keeps_windows_shut = true;
        h2_client_set(client, H2_INITIAL_WINDOW_SIZE, step);
        struct h2_exchange *film = h2_client_get(client, "films.test/large", "");
        for (; h2_client_take(client, film) == NULL; h2_client_advance(client, 200)) {
            h2_client_widen(client, film, step);
            h2_client_widen(client, NULL, step);
        }
        EXPECT(film->has_ended == (step > 1));
        h2_client_free(client);
    }
    EXPECT_EQ(STAT(s, h2_too_many_window_updates), 1);
    sim_finish(s);
}

TEST(a_stream_too_many_is_refused_unseen_and_so_is_a_priority_for_it) { /* 5.1.2, 8.7 */
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *last = NULL;
    for (int i = 0; i <= H2_STREAMS_MAX; i++)
        last = h2_client_get(client, "films.test/slow", "|cache-control=no-store");
    h2_client_advance(client, SETTLE);
    EXPECT(last->reset_code == H2_REFUSED_STREAM && STAT(s, h2_too_many_streams) == 1);
    EXPECT_EQ(STAT(s, h2_requests), H2_STREAMS_MAX);
    h2_client_cancel(client, h2_client_exchange(client, 1));
    EXPECT_EQ(status_of(client, "films.test/hit", ""), 200);
    h2_client_send(client, H2_PRIORITY_UPDATE, 0, 0, TEXT("\0\0\7\1"));
    h2_client_advance(client, SETTLE);
    EXPECT_EQ(client->goaway_code, NO_CODE);
    h2_client_send(client, H2_PRIORITY_UPDATE, 0, 0, TEXT("\0\0\7\3"));
    h2_client_advance(client, SETTLE);
    EXPECT_EQ(client->goaway_code, H2_PROTOCOL_ERROR);
    h2_client_free(client);
    sim_finish(s);
}

/* Each is a fill that another client could use, and that the origin does not finish. */
static struct h2_exchange *begin_and_cancel_fill(struct h2_client *client, unsigned number) {
    char url[32];
    snprintf(url, sizeof url, "films.test/%u", number);
    struct h2_exchange *exchange = h2_client_get(client, url, "");
    h2_client_advance(client, 2 * MILLISECOND);
    struct peer *origin = next_request(client->sim);
    if (origin != NULL)
        peer_print(origin, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 100\r\n\r\nsome");
    h2_client_advance(client, MILLISECOND);
    h2_client_cancel(client, exchange);
    return exchange;
}

TEST(work_that_reset_streams_began_counts_against_their_connection_and_their_client) {
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL), *another = h2_client_open(s, NULL);
    unsigned number = 0;
    while (begin_and_cancel_fill(client, number)->reset_code == NO_CODE)
        EXPECT(++number <= H2_WORK_MAX);
    EXPECT(number == H2_WORK_MAX && STAT(s, h2_too_much_work) == 1);
    EXPECT_EQ(status_of(another, "films.test/hit", ""), 200);
    h2_client_free(client);
    sim_set(s, "tcp.connections_per_client", "1");
    EXPECT_EQ(begin_and_cancel_fill(another, 999)->reset_code, H2_REFUSED_STREAM);
    LIST_EACH(origin, &s->host.peers, struct peer, link)
        if (origin->is_origin)
            peer_reset(origin);
    h2_client_advance(another, SETTLE);
    EXPECT_EQ(status_of(another, "films.test/hit", ""), 200);
    h2_client_free(another);
    sim_finish(s);
}

TEST(one_clients_hits_at_a_shut_window_cannot_take_all_the_streams) {
    struct sim *s = sim_start(&(struct sim_config){.connections = 256, .more = FILMS("")});
    struct h2_client *greedy[4];
    site_fetch(s, "films.test/hit", "", &small);
    sim_set(s, "tcp.connections_per_client", "16");
    for (size_t i = 0; i < COUNT_OF(greedy); i++) {
        h2_client_set(greedy[i] = h2_client_open(s, NULL), H2_INITIAL_WINDOW_SIZE, 0);
        for (int count = 0; count < H2_STREAMS_MAX; count++)
            h2_client_get(greedy[i], "films.test/hit", "");
        h2_client_advance(greedy[i], SETTLE);
    }
    EXPECT(s->workers[0]->sessions.h2.streams.used <= 16 + H2_WORK_MAX);
    EXPECT(pool_available(&s->workers[0]->sessions.h2.streams) > 100);
    for (size_t i = 0; i < COUNT_OF(greedy); i++)
        h2_client_free(greedy[i]);
    sim_finish(s);
}

TEST(a_header_too_large_gets_431_and_leaves_the_table_in_step) { /* 10.5.1 */
    static char path[20000] = "films.test/";
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    EXPECT_EQ(status_of(client, "films.test/hit", repeated_field(64)), 200);
    EXPECT_EQ(status_of(client, "films.test/hit", repeated_field(200)), 431);
    memset(path + strlen(path), 'a', 17000);
    EXPECT_EQ(status_of(client, path, ""), 414);
    EXPECT_EQ(status_of(client, "films.test/hit", repeated_field(1)), 200);
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_field_block_has_only_so_many_frames_bytes_and_seconds) {
    static const char zeros[H2_PAYLOAD_MAX];
    static const struct {
        unsigned frames, bytes;
        enum h2_error error;
    } cases[] = {{H2_CONTINUATIONS_MAX + 1, 0, H2_ENHANCE_YOUR_CALM},
                 {4, H2_PAYLOAD_MAX, H2_ENHANCE_YOUR_CALM},
                 {H2_CONTINUATIONS_MAX, 1, H2_NO_ERROR}};
    struct sim *s = start();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct h2_client *client = h2_client_open(s, NULL);
        h2_client_send(client, H2_HEADERS, 0, 1, TEXT(""));
        for (unsigned count = 0; count < cases[i].frames; count++)
            h2_client_send(client, H2_CONTINUATION, 0, 1, (struct text){zeros, cases[i].bytes});
        h2_client_advance(client, 35 * SECOND);
        EXPECT(client->goaway_code == cases[i].error && client->peer->ended);
        h2_client_free(client);
    }
    struct h2_client *client = h2_client_open(s, NULL);
    peer_send(client->peer, TEXT("\0\0\5\1\5\0\0\0\1ab"));
    h2_client_advance(client, 35 * SECOND);
    EXPECT(client->peer->ended && STAT(s, refused_slow) == 2);
    EXPECT_EQ(STAT(s, h2_too_many_continuations), 2);
    h2_client_free(client);
    sim_finish(s);
}

TEST(a_client_that_reads_nothing_or_opens_no_window_holds_few_buffers) {
    struct sim *s = start();
    struct h2_client *deaf = h2_client_open(s, NULL), *shut = h2_client_open(s, NULL);
    peer_pause(deaf->peer, true);
    for (int i = 0; i < 20000; i++)
        h2_client_ask(deaf, "HEAD", "films.test/hit", "", true);
    sim_advance(s, SECOND);
    EXPECT(STAT(s, h2_requests) < 10000 && STAT(s, buffer_bytes) < 6 * MIB);
    h2_client_free(deaf);

    shut->keeps_windows_shut = true;
    h2_client_set(shut, H2_INITIAL_WINDOW_SIZE, GIB);
    for (int i = 0; i < 20; i++) {
        h2_client_get(shut, "films.test/private", "|cache-control=no-store");
        origin_reply(await_request(s), "Cache-Control: no-store\r\n", 3, 4 * MIB);
    }
    h2_client_advance(shut, SECOND);
    EXPECT(STAT(s, buffer_bytes) < 200 * KIB * 20);
    h2_client_free(shut);
    sim_finish(s);
}
