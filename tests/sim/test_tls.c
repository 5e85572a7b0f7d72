/* HTTPS to clients. */
#include "tests/sim/harness/sites.h"
#include "tests/sim/harness/tls.h"

static const struct asset small = {1, 500, FRESH, false}, other = {2, 700, FRESH, false};
static const struct tls_choice usual = {.name = "films.test"};

/* The certificate covers the site "news" too, which has none of its own. */
static struct sim *start(struct sim_config config, const char *more) {
    static const char *identity;
    static char text[1024];
    if (identity == NULL)
        identity = make_identity("DNS:films.test,DNS:*.films.test,DNS:news.test", 1);
    snprintf(text, sizeof text,
             SITES("{ name = \"films\"; hosts = [ \"films.test\", \"*.films.test\" ];"
                   "  origins = [ " ORIGIN(1) " ]; certificate = \"%s\"; key = \"%s\"; }," //
                   SITE(news, ORIGIN(2), "") "," SITE(games, ORIGIN(3), ""))               //
             "tls = { ticket_key = \"%s\"; ticket_lifetime = \"1h\"; }; %s",
             identity, identity, identity, more);
    config.more = text;
    return sim_start(&config);
}

static struct sim *start_plainly(void) {
    return start((struct sim_config){0}, "");
}

static bool gets(struct sim *sim, struct peer *client, const char *url, const struct asset *asset) {
    return carries(await_served(sim, ask_site(client, "GET", url, ""), asset), asset->id,
                   asset->len);
}

static uint16_t status_for(struct sim *sim, struct peer *client, const char *url) {
    return await_served(sim, ask_site(client, "GET", url, ""), &small)->head.status;
}

static int alert_for(struct sim *sim, struct tls_choice choice) {
    struct peer *client = tls_client_open(sim, choice);
    EXPECT(!await_handshake(sim, client));
    return client->alert;
}

TEST(every_suite_carries_misses_hits_and_uploads_of_every_size) {
    static const uint64_t sizes[] = {0, 1, 1000, 16384, 16385, 70001, 2 * MIB + 1};
    struct sim *s = start_plainly();
    for (size_t i = 0; i < COUNT_OF(tls_suites); i++) {
        struct peer *client =
            tls_client_open(s, (struct tls_choice){.name = "films.test", .suite = tls_suites[i]});
        for (size_t at = 0; at < COUNT_OF(sizes); at++) {
            char url[64];
            snprintf(url, sizeof url, "films.test/%zu", at);
            EXPECT(gets(s, client, url, &(struct asset){at + 1, sizes[at], FRESH, false}));
        }
        ask_site(client, "POST", "films.test/up", "Content-Length: 300000\r\n");
        peer_send_pattern(client, 9, 0, 300000);
        struct peer *origin = await_request(s);
        EXPECT(origin->message.body.len == 300000 && pattern_matches(origin->message.body, 9, 0));
        EXPECT(text_has(origin->message.text, "Host: films.test\r\n") &&
               text_has(origin->message.text, "X-Forwarded-Proto: https\r\n"));
        origin_reply(origin, "", 1, 10);
        EXPECT(carries(await_reply(s, client), 1, 10));
        EXPECT_TEXT(text_of(SSL_get_cipher(client->ssl)), tls_suites[i]);
    }
    EXPECT_EQ(STAT(s, cache_hit), (COUNT_OF(tls_suites) - 1) * COUNT_OF(sizes));
    EXPECT_EQ(account_for(s, "films").bytes_sent, COUNT_OF(tls_suites) * (2 * MIB + 103772 + 10));
    sim_finish(s);
}

TEST(no_nonce_seals_two_plaintexts_through_loss_a_smaller_mtu_and_key_updates) {
    static const struct asset large = {3, 400000, FRESH, false};
    struct nonce_watch watch = {0};
    for (uint64_t seed = 0; seed < 18; seed++) {
        struct sim *s = start((struct sim_config){.seed = seed,
                                                  .workers = 1 + seed % 2,
                                                  .wrapping = seed % 3 == 0,
                                                  .faults = {50, 10, 0, 30, 0, 5 * MILLISECOND, 0}},
                              "timeouts = { handshake = \"10m\"; connect = \"10m\"; };");
        bool is_1_3 = seed % 6 < 3;
        nonce_watch_begin(&watch, s);
        if (is_1_3)
            tls_limit_keys(s, 7);
        struct peer *client = tls_client_open(
            s, (struct tls_choice){.name = "films.test", .suite = tls_suites[seed % 6]});
        EXPECT(gets(s, client, "films.test/", &large));
        EXPECT(!is_1_3 || SSL_key_update(client->ssl, SSL_KEY_UPDATE_REQUESTED));
        ask_site(client, "GET", "films.test/", "");
        sim_advance(s, 30 * MILLISECOND);
        s->from_cache.faults.mtu = 1280;
        EXPECT(carries(await_reply(s, client), 3, large.len));
        EXPECT(is_1_3 ? STAT(s, tls_key_updates) > 7 : STAT(s, tls_key_updates) == 0);
        sim_finish(s);
        nonce_watch_end(&watch);
    }
    EXPECT(watch.repeated > MIB / 2);
}

/* OpenSSL seals with its own keys, which are those that the cache opens with. In TLS 1.2 a sender
 * chooses AES-GCM's explicit nonce, so ours is steered to OpenSSL's. */
static void compare_record(struct sim *sim, SSL *ssl, struct tls_keys *keys, size_t len) {
    static char plain[TLS_PLAINTEXT_MAX], theirs[TLS_RECORD_MAX], ours[TLS_RECORD_MAX];
    struct buffers *buffers = &sim->host.stack.buffers;
    struct chain pieces = {0}, sealed = {0};
    pattern_write(plain, len, 0, len);
    EXPECT_EQ(SSL_write(ssl, plain, (int)len), len);
    size_t whole = (size_t)BIO_read(SSL_get_wbio(ssl), theirs, sizeof theirs);
    size_t explicit = !keys->is_1_3 && keys->cipher != TLS_CHACHA20_POLY1305 ? 8 : 0;

    struct tls_keys steered = *keys;
    for (size_t i = 0; i < explicit; i++)
        steered.iv[4 + i] =
            (uint8_t)(theirs[TLS_HEADER_BYTES + i] ^ keys->sequence >> (56 - 8 * i));
    chain_copy(buffers, &pieces, (struct text){plain, len});
    tls_seal(&steered, (struct tls_plaintext){TLS_APPLICATION_DATA, chain_start(&pieces), len, 0},
             buffers, &sealed);
    EXPECT_EQ(sealed.bytes, whole);
    struct cursor cursor = chain_start(&sealed);
    cursor_copy(&cursor, ours, whole);
    memcpy(ours + TLS_HEADER_BYTES, theirs + TLS_HEADER_BYTES, explicit);
    EXPECT(memcmp(ours, theirs, whole) == 0);

    struct span body = {.data = theirs + TLS_HEADER_BYTES, .len = whole - TLS_HEADER_BYTES};
    struct tls_opened opened =
        tls_open(keys, (const struct tls_header *)theirs, (struct cursor){&body, 0}, ours);
    EXPECT(opened.fault == 0 && text_equal(opened.content, (struct text){plain, len}));
    chain_clear(buffers, &pieces);
    chain_clear(buffers, &sealed);
}

TEST(each_record_is_the_same_as_openssls) {
    struct sim *s = start_plainly();
    struct random random = {1};
    for (size_t i = 0; i < TLS_SUITE_COUNT; i++) {
        struct peer *client =
            tls_client_open(s, (struct tls_choice){.name = "films.test", .suite = tls_suites[i]});
        EXPECT(await_handshake(s, client));
        struct tls_keys keys = cache_side_of(s, client)->receiving;
        for (size_t number = 1; number <= 1000; number++) {
            compare_record(s, client->ssl, &keys,
                           number <= 600   ? number
                           : number < 1000 ? 1 + random_below(&random, TLS_PLAINTEXT_MAX)
                                           : TLS_PLAINTEXT_MAX);
            if (!keys.is_1_3 || number % 100 != 0)
                continue;
            EXPECT(SSL_key_update(client->ssl, SSL_KEY_UPDATE_NOT_REQUESTED) &&
                   SSL_do_handshake(client->ssl) == 1 && BIO_reset(SSL_get_wbio(client->ssl)) == 1);
            tls_keys_update(&keys);
        }
    }
    sim_finish(s);
}

TEST(a_spent_tls_1_2_key_ends_the_connection_visibly) {
    struct sim *s = start_plainly();
    tls_limit_keys(s, 7);
    struct peer *client =
        tls_client_open(s, (struct tls_choice){.name = "films.test", .suite = tls_suites[3]});
    EXPECT(!gets(s, client, "films.test/", &(struct asset){3, 400000, FRESH, false}));
    EXPECT(client->reset);
    sim_finish(s);
}

struct record_sizes {
    size_t count, each[512];
};

static void note_record(int is_sent, int version, int type, const void *bytes, size_t len, SSL *ssl,
                        void *context) {
    struct record_sizes *sizes = context;
    (void)version, (void)len, (void)ssl;
    if (!is_sent && type == SSL3_RT_HEADER && sizes->count < COUNT_OF(sizes->each))
        sizes->each[sizes->count++] = TLS_HEADER_BYTES + tls_body_len(bytes);
}

TEST(records_start_within_a_segment_and_grow_to_what_the_client_takes) {
    static const struct asset large = {3, 200000, FRESH, false};
    struct sim *s = start_plainly();
    for (uint8_t code = 0; code < 4; code += 3) {
        struct peer *client =
            tls_client_open(s, (struct tls_choice){.name = "films.test", .fragment_code = code});
        EXPECT(await_handshake(s, client));
        for (int round = 0; round < 2; round++, sim_advance(s, 2 * SECOND)) {
            struct record_sizes sizes = {0};
            size_t largest = 0;
            SSL_set_msg_callback(client->ssl, note_record);
            SSL_set_msg_callback_arg(client->ssl, &sizes);
            EXPECT(gets(s, client, "films.test/", &large));
            SSL_set_msg_callback(client->ssl, NULL);
            for (size_t i = 0; i < sizes.count; i++)
                largest = max_of(largest, sizes.each[i]);
            EXPECT(sizes.each[0] <= 1460 && sizes.each[1] <= 1460);
            EXPECT_EQ(largest, (code == 0 ? 16384 : 2048) + 22);
        }
    }
    sim_finish(s);
}

TEST(a_connection_serves_just_the_hosts_of_its_certificate_and_only_https_urls) {
    struct sim *s = start_plainly();
    struct peer *client = tls_client_open(s, (struct tls_choice){.name = "A.films.test"});
    EXPECT(gets(s, client, "films.test/", &small) && gets(s, client, "films.test:443/", &small));
    EXPECT_EQ(s->origin_requests, 1);
    EXPECT_EQ(site_fetch(s, "films.test/", "", &other), 1); /* http has objects of its own */
    static const char *const others[] = {"news.test/", "games.test/", "a.b.films.test/",
                                         "films.test.x/"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        EXPECT_EQ(status_for(s, tls_client_open(s, usual), others[i]), 421);
    static const struct {
        const char *line;
        uint16_t status;
    } cases[] = {{"GET https://films.test/", 200},
                 {"GET https://games.test/", 421},
                 {"GET http://films.test/", 421},
                 {"CONNECT films.test:443", 501}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        client = tls_client_open(s, usual);
        peer_print(client, "%s HTTP/1.1\r\nHost: films.test\r\n\r\n", cases[i].line);
        EXPECT_EQ(await_reply(s, client)->head.status, cases[i].status);
    }
    client = client_open(s, SITES_PORT);
    peer_print(client, "GET https://films.test/ HTTP/1.1\r\nHost: films.test\r\n\r\n");
    EXPECT_EQ(await_reply(s, client)->head.status, 501);
    sim_finish(s);
}

TEST(a_name_without_a_certificate_gets_an_alert_or_is_relayed) {
    struct sim *s = start_plainly();
    static const char *const names[] = {"origin.test", "games.test", "a.b.films.test", NULL};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        EXPECT_EQ(alert_for(s, (struct tls_choice){.name = names[i]}), ALERT_UNRECOGNIZED_NAME);
    snprintf(s->settings.listen.each[3].default_site, SITE_NAME_MAX, "films");
    sim_set(s, "access.names", "origin.test");
    EXPECT(gets(s, tls_client_open(s, (struct tls_choice){0}), "films.test/", &small));

    s->host.extra_port = TLS_PORT;
    tls_client_open(s, (struct tls_choice){.name = "origin.test"});
    sim_advance(s, 100 * MILLISECOND);
    const struct peer *far = LIST_TAIL_ITEM(&s->host.peers, struct peer, link);
    EXPECT(far->is_origin && far->in.len > 100 && far->in.data[0] == TLS_HANDSHAKE);

    sim_set(s, "access.clients", "198.51.100.0/24");
    EXPECT_EQ(alert_for(s, usual), ALERT_ACCESS_DENIED);
    sim_finish(s);
}

TEST(what_is_not_a_good_handshake_is_refused_or_timed_out) {
    struct sim *s = start_plainly();
    struct peer *silent = client_open(s, TLS_PORT), *plain = client_open(s, TLS_PORT),
                *stalled = tls_client_open(s, usual), *foreign = tls_client_open(s, usual);
    ask_site(plain, "GET", "films.test/", "");
    SSL_set_alpn_protos(foreign->ssl, (const uint8_t *)"\x03xyz", 4);
    sim_step(s, UINT64_MAX);
    stalled->paused = true;
    EXPECT(!await_handshake(s, foreign) && foreign->alert == SSL_AD_NO_APPLICATION_PROTOCOL);
    EXPECT(plain->ended && plain->in.len == sizeof(struct plain_alert));
    EXPECT_EQ(
        alert_for(s, (struct tls_choice){.name = "films.test", .suite = "ECDHE-ECDSA-AES128-SHA"}),
        SSL_AD_HANDSHAKE_FAILURE);
    EXPECT(!silent->ended && STAT(s, clients) == 2);
    sim_advance(s, 16 * SECOND);
    EXPECT(silent->ended && STAT(s, clients) == 0);
    sim_finish(s);
}

TEST(a_forged_or_unexpected_record_ends_the_connection_with_an_alert) {
    static const struct {
        struct text bytes;
        int alert;
        uint8_t type; /* 0 if the bytes are sent raw */
    } cases[] = {{TEXT_INIT("\x17\3\3\0\x20"
                            "0123456789abcdef0123456789abcdef"),
                  ALERT_BAD_RECORD_MAC, 0},
                 {TEXT_INIT("\x17\3\3\0\1x"), ALERT_BAD_RECORD_MAC, 0},
                 {TEXT_INIT("\x17\3\3\x41\1"), ALERT_RECORD_OVERFLOW, 0},
                 {TEXT_INIT("\x15\3\3\0\2\1\0"), ALERT_UNEXPECTED_MESSAGE, 0},
                 {TEXT_INIT("\4\0\0\1x"), ALERT_UNEXPECTED_MESSAGE, TLS_HANDSHAKE},
                 {TEXT_INIT("\x18\0\0\1\2"), ALERT_ILLEGAL_PARAMETER, TLS_HANDSHAKE},
                 {TEXT_INIT("\x18\0\0\1\0\x18"), ALERT_UNEXPECTED_MESSAGE, TLS_HANDSHAKE},
                 {TEXT_INIT("\1"), ALERT_DECODE_ERROR, TLS_ALERT},
                 {TEXT_INIT("\1"), ALERT_UNEXPECTED_MESSAGE, 20}};
    struct sim *s = start_plainly();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct peer *client = tls_client_open(s, usual);
        struct span span = {.data = cases[i].bytes.data, .len = (uint32_t)cases[i].bytes.len};
        EXPECT(await_handshake(s, client));
        struct tls_keys keys = cache_side_of(s, client)->receiving;
        if (cases[i].type == 0)
            tcp_write(client->conn, cases[i].bytes);
        else
            tls_seal(&keys, (struct tls_plaintext){cases[i].type, {&span, 0}, span.len, 0},
                     &s->host.stack.buffers, &client->conn->outgoing);
        tcp_write(client->conn, TEXT("")); /* has it sent */
        sim_advance(s, 10 * MILLISECOND);
        EXPECT_EQ(client->alert, cases[i].alert);
    }
    struct peer *client =
        tls_client_open(s, (struct tls_choice){.name = "films.test", .suite = tls_suites[3]});
    EXPECT(await_handshake(s, client) && SSL_renegotiate(client->ssl));
    SSL_do_handshake(client->ssl);
    peer_pause(client, false);
    sim_advance(s, 10 * MILLISECOND);
    EXPECT(client->ended && STAT(s, tls_bad_records) == COUNT_OF(cases) + 1);
    sim_finish(s);
}

TEST(a_body_that_ends_with_the_connection_has_a_close_notify_only_if_it_is_whole) {
    struct sim *s = start_plainly();
    for (int is_whole = 0; is_whole < 2; is_whole++) {
        struct peer *client = tls_client_open(s, usual);
        peer_print(client, "GET /%d HTTP/1.0\r\nHost: films.test\r\n\r\n", is_whole);
        struct peer *origin = await_request(s);
        peer_print(origin, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n");
        peer_send_chunk(origin, 4, 0, 200000);
        peer_print(origin, "%s", is_whole ? "0\r\n\r\n" : "");
        peer_close(origin);
        EXPECT(carries(await_reply(s, client), 4, 200000) == is_whole && client->reset != is_whole);
    }
    sim_finish(s);
}

static bool resumes(struct sim *sim, const char *name, const char *suite, SSL_SESSION *session) {
    SSL_SESSION *copy = SSL_SESSION_dup(session);
    struct peer *client = tls_client_open(sim, (struct tls_choice){name, suite, copy, 0});
    SSL_SESSION_free(copy);
    EXPECT(gets(sim, client, "films.test/", &small));
    return SSL_session_reused(client->ssl);
}

TEST(a_ticket_outlasts_the_service_and_one_rotation_and_is_for_one_name) {
    for (size_t i = 0; i < COUNT_OF(tls_suites); i += 3) {
        struct sim *s = start_plainly();
        struct peer *first =
            tls_client_open(s, (struct tls_choice){.name = "films.test", .suite = tls_suites[i]});
        EXPECT(gets(s, first, "films.test/", &small));
        SSL_SESSION *session = SSL_get0_session(first->ssl);
        EXPECT(resumes(s, "films.test", tls_suites[i], session) && STAT(s, tls_resumed) == 1);
        EXPECT(!resumes(s, "a.films.test", tls_suites[i], session));
        tls_service_destroy(s->tls_service);
        sim_start_tls_service(s);
        s->clock_error = (wall_t)3600 * 1000;
        EXPECT(resumes(s, "films.test", tls_suites[i], session));
        s->settings.tls.ciphers = (struct cipher_list){2, {TLS_AES_256_GCM, TLS_AES_128_GCM}};
        tls_service_configure(s->tls_service, &s->settings, s->now);
        EXPECT(!resumes(s, "films.test", tls_suites[i], session));
        s->settings.tls.ciphers.count = 0;
        tls_service_configure(s->tls_service, &s->settings, s->now);
        s->clock_error *= 2;
        EXPECT(!resumes(s, "films.test", tls_suites[i], session));
        sim_finish(s);
    }
}

TEST(open_connections_go_on_without_the_service_and_either_side_may_be_restarted) {
    struct sim *s = start_plainly();
    struct peer *open = tls_client_open(s, usual);
    EXPECT(gets(s, open, "films.test/", &small));
    tls_service_destroy(s->tls_service);
    s->tls_service = NULL;
    struct peer *waiting = tls_client_open(s, usual);
    sim_advance(s, 10 * MILLISECOND);
    EXPECT(gets(s, open, "films.test/more", &other) && !SSL_is_init_finished(waiting->ssl));
    struct handshake_ring *ring = &s->arena.handshakes->of_worker[0];
    struct peer *fatal = tls_client_open(s, usual);
    sim_advance(s, 10 * MILLISECOND);
    RING_AT(ring->messages, ring->asked - 1)->is_taken = true;
    sim_start_tls_service(s);
    EXPECT(gets(s, waiting, "films.test/", &small) && !await_handshake(s, fatal));

    struct tls_service *service = s->tls_service;
    s->tls_service = NULL;
    tls_client_open(s, usual);
    sim_advance(s, 10 * MILLISECOND);
    sim_crash_dataplane(s);
    struct peer *later = tls_client_open(s, usual);
    sim_advance(s, 10 * MILLISECOND);
    s->tls_service = service;
    EXPECT(gets(s, later, "films.test/", &small));
    sim_finish(s);
}

/* The flood's connections send one hello each, and then read nothing. */
TEST(one_clients_flood_of_handshakes_is_shed_and_delays_no_other) {
    enum { FLOOD = 1300 };
    struct sim *s = start_plainly();
    struct peer *open = tls_client_open(s, usual), *model = tls_client_open(s, usual);
    char hello[4096];
    SSL_do_handshake(model->ssl);
    size_t len = (size_t)BIO_read(SSL_get_wbio(model->ssl), hello, sizeof hello);
    EXPECT(gets(s, open, "films.test/", &small));
    struct address *addresses = &s->host.stack.net.interfaces[0].settings.addresses[0].address;
    uint8_t own = addresses->bytes[15];
    addresses->bytes[15] = 11;
    for (unsigned i = 0; i < FLOOD; i++)
        peer_send(client_open(s, TLS_PORT), (struct text){hello, len});
    addresses->bytes[15] = own;
    sim_advance(s, 100 * MILLISECOND);
    EXPECT(STAT(s, tls_shed) >= FLOOD - HANDSHAKES_PER_CLIENT - WAITING_PER_CLIENT &&
           STAT(s, tls_shed) <= FLOOD - WAITING_PER_CLIENT);
    tick_t began = s->now;
    EXPECT(gets(s, tls_client_open(s, usual), "films.test/", &small) &&
           gets(s, open, "films.test/", &small) && s->now - began < 5 * MILLISECOND);
    sim_finish(s);
}

TEST(many_downloads_share_a_few_buffers) {
    static const struct asset large = {3, 2 * MIB, FRESH, false};
    struct sim *s =
        start((struct sim_config){.buffers = 2 * MIB, .faults.delay = 10 * MILLISECOND}, "");
    struct peer *clients[16];
    EXPECT(gets(s, tls_client_open(s, usual), "films.test/", &large));
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = ask_site(tls_client_open(s, usual), "GET", "films.test/", "");
    sim_advance(s, 300 * MILLISECOND);
    EXPECT(gets(s, tls_client_open(s, usual), "films.test/miss", &small));
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        EXPECT(carries(await_reply(s, clients[i]), 3, large.len));
    sim_finish(s);
}

static struct sim *start_with_keys(const char *keys, const char *more) {
    static char text[1024];
    const char *identity = make_identity("DNS:films.test", 1);
    snprintf(text, sizeof text,
             FILMS("certificate = \"%s\"; key = \"%s\"; %s") "tls = { ticket_key = \"%s\"; }; %s",
             identity, identity, keys, identity, more);
    return mesh_start(text);
}

TEST(with_ignore_scheme_both_schemes_have_one_object_but_not_one_redirect) {
    struct sim *s = start_with_keys("ignore_scheme = true;", "");
    struct peer *client = tls_client_open(s, usual);
    EXPECT(gets(s, client, "films.test/a", &small));
    EXPECT_EQ(site_fetch(s, "films.test/a", "", &small), 0);
    EXPECT_EQ(site_fetch(s, "films.test/b", "", &other), 1);
    EXPECT(gets(s, client, "films.test:443/b", &other) && s->origin_requests == 2);

    struct peer *plain = site_get(s, "films.test/c", "");
    peer_print(await_request(s), "HTTP/1.1 301 Moved\r\nLocation: https://films.test/c\r\n" FRESH
                                 "Content-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, plain)->head.status, 301);
    EXPECT(gets(s, client, "films.test/c", &small));
    sim_finish(s);
}

TEST(without_an_identity_https_goes_to_another_cache_only_if_its_site_shares_in_the_clear) {
    static const char *const keys[] = {"", "ignore_scheme = true;", "share_in_clear = true;",
                                       "ignore_scheme = true; share_in_clear = true;"};
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        struct sim *s = start_with_keys(keys[i], PEERS(SIBLING(1) "," SIBLING(2)));
        CLAIM(s, 2, "http://films.test/a", "https://films.test/a");
        ask_site(tls_client_open(s, usual), "GET", "films.test/a", "");
        const struct peer *asked = await_request(s);
        EXPECT_EQ(origin_number(asked), i == 3 ? 2 : 1);
        EXPECT(text_starts(asked->message.text,
                           i == 3 ? TEXT("GET http://films.test/a ") : TEXT("GET /a ")));
        EXPECT((confidential_site_of(&s->settings, site_called(s, "films")->namespace_id,
                                     TEXT("http://films.test/a")) != NULL) == (i == 1));
        sim_finish(s);
    }
}

TEST(an_acme_challenge_is_answered_for_anyone_and_nothing_else_is) {
#define ACCOUNT "0123456789abcdefghijklmnopqrstuvwxyz-_ABCDE"
#define CHALLENGE "films.test/.well-known/acme-challenge/"
    struct sim *s = start_with_keys("acme = true; action = \"deny\";", "");
    sim_set(s, "access.clients", "198.51.100.0/24");
    EXPECT_EQ(await_reply(s, site_get(s, CHALLENGE "Ab-_9", ""))->head.status, 404);
    sim_set(s, "tls.acme_account", ACCOUNT);
    EXPECT_TEXT(await_reply(s, site_get(s, CHALLENGE "Ab-_9", ""))->body, "Ab-_9." ACCOUNT);
    static const char *const others[] = {CHALLENGE, CHALLENGE "<b>", CHALLENGE "../../a",
                                         CHALLENGE ACCOUNT ACCOUNT ACCOUNT};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        EXPECT_EQ(await_reply(s, site_get(s, others[i], ""))->head.status, 404);
    EXPECT_EQ(await_reply(s, site_get(s, "films.test/a", ""))->head.status, 403);
    sim_finish(s);

    s = start_with_keys("", ""); /* its origin may have certificates of its own to renew */
    sim_set(s, "tls.acme_account", ACCOUNT);
    EXPECT_EQ(site_fetch(s, CHALLENGE "Ab-_9", "", &small), 1);
    sim_finish(s);
}

static bool drop_all(struct parcel *parcel, void *context) {
    (void)parcel, (void)context;
    return false;
}

/* Nothing is sealed while there is no next hop, so only the wish to send can keep the timers. */
TEST(a_reply_outlasts_a_silent_next_hop_or_else_its_connection_is_freed) {
    for (int comes_back = 0; comes_back < 2; comes_back++) {
        struct sim *s = start_plainly();
        struct peer *client = tls_client_open(s, usual);
        EXPECT(await_handshake(s, client));
        struct tls_conn *tls = cache_side_of(s, client);
        tls->tcp->next_hop->state = NEIGHBOUR_FAILED;
        tls->tcp->next_hop->trusted_until = s->now + SECOND;
        s->to_cache.tap = drop_all;
        tls_write(tls, TEXT("HTTP/1.1 204 Late\r\n\r\n"), NULL);
        sim_advance(s, 5 * SECOND);
        s->to_cache.tap = comes_back ? NULL : drop_all;
        if (comes_back)
            EXPECT_EQ(await_reply(s, client)->head.status, 204);
        sim_advance(s, 300 * SECOND);
        EXPECT(comes_back || STAT(s, connections) == 0);
        s->to_cache.tap = NULL;
        sim_finish(s);
    }
}
