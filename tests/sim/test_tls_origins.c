/* HTTPS to origins, and keeping what came by it from other caches. */
#include "cache/base/clock.h"
#include "control/sharing/sharing.h"
#include "tests/sim/harness/sites.h"
#include "tests/sim/harness/tls.h"

static const struct asset small = {1, 500, FRESH, false};

static struct sim *start(const char *origins, const char *trusted, const char *keys,
                         const char *more) {
    static char text[1024];
    snprintf(
        text, sizeof text,
        SITES(SITE(films, "%s", "origin_ca = \"%s\"; %s")) "tls = { ticket_key = \"%s\"; }; %s",
        origins, trusted, keys, trusted, more);
    return mesh_start(text);
}

static const char *good_identity(void) {
    static const char *identity;
    return identity != NULL ? identity : (identity = make_identity("DNS:origin.test", 1));
}

/* At 192.0.2.1N. */
static struct peer *site_client_from(struct sim *sim, uint8_t number) {
    uint8_t *last = &sim->host.stack.net.interfaces[0].settings.addresses[0].address.bytes[15];
    *last = 10 + number;
    struct peer *client = client_open(sim, SITES_PORT);
    *last = 1;
    return client;
}

TEST(an_origin_is_sent_its_name_and_its_connection_is_kept) {
    static const char *const suites[] = {"TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256",
                                         "ECDHE-ECDSA-AES128-GCM-SHA256",
                                         "ECDHE-ECDSA-CHACHA20-POLY1305"};
    for (size_t i = 0; i < COUNT_OF(suites); i++) {
        struct sim *s = start(SECURE_ORIGIN, good_identity(), "", "");
        tls_origins_use(s, good_identity(), suites[i]);
        struct peer *client = site_get(s, "films.test/a", ""), *origin = await_request(s);
        EXPECT_TEXT(text_of(SSL_get_servername(origin->ssl, TLSEXT_NAMETYPE_host_name)),
                    "origin.test");
        EXPECT(i >= 2 || SSL_key_update(origin->ssl, SSL_KEY_UPDATE_REQUESTED));
        origin_serve(origin, &small);
        EXPECT(carries(await_reply(s, client), 1, small.len));
        EXPECT_EQ(site_fetch(s, "films.test/b", "", &(struct asset){2, 3 * MIB, FRESH, false}), 1);
        EXPECT_EQ(site_fetch(s, "films.test/a", "", &small), 0);
        EXPECT_EQ(STAT(s, tls_origin_handshakes), 1);
        origin->skips_close_notify = true;
        peer_close(origin);
        sim_advance(s, 10 * MILLISECOND);
        EXPECT_EQ(STAT(s, origin_idle), 0);
        sim_finish(s);
    }
}

/* Over a new connection. */
static bool is_resumed(struct sim *sim, const char *url) {
    struct peer *client = site_get(sim, url, ""), *origin = await_request(sim);
    origin_reply(origin, "Connection: close\r\n", 1, 10);
    EXPECT(carries(await_reply(sim, client), 1, 10));
    return SSL_session_reused(origin->ssl);
}

TEST(a_session_is_resumed_for_an_hour_after_its_certificate_was_checked) {
    for (size_t i = 0; i < TLS_SUITE_COUNT; i += 3) {
        struct sim *s = start(SECURE_ORIGIN, good_identity(), "", "");
        tls_origins_use(s, good_identity(), tls_suites[i]);
        s->clock_error = clock_wall() - sim_wall(s); /* as the certificate has real dates */
        EXPECT(!is_resumed(s, "films.test/") && is_resumed(s, "films.test/"));
        s->clock_error += (wall_t)3000 * 1000;
        EXPECT(is_resumed(s, "films.test/"));
        s->clock_error += (wall_t)3000 * 1000;
        EXPECT(!is_resumed(s, "films.test/") && is_resumed(s, "films.test/"));
        EXPECT_EQ(STAT(s, tls_origin_resumed), 3);
        tls_origins_use(s, make_identity("DNS:origin.test", 1), tls_suites[i]);
        EXPECT_EQ(await_served(s, site_get(s, "films.test/", ""), &small)->head.status, 502);
        sim_finish(s);
    }
}

static int accept_any(int is_verified, X509_STORE_CTX *chain) {
    (void)is_verified, (void)chain;
    return 1;
}

TEST(a_redirect_is_followed_to_a_checked_stranger_who_is_not_shown_our_certificate) {
    char keys[512];
    const char *identity = make_identity("DNS:origin.test,IP:192.0.2.1", 1);
    snprintf(keys, sizeof keys,
             "follow_redirects = 1; origin_certificate = \"%s\"; origin_key = \"%s\";", identity,
             identity);
    struct sim *s = start("\"https://192.0.2.1:8443\"", identity, keys, "");
    tls_origins_use(s, identity, NULL);
    SSL_CTX_set_verify(s->host.origins_context, SSL_VERIFY_PEER, accept_any);
    SSL_CTX_set_session_id_context(s->host.origins_context, (const uint8_t *)"a", 1);
    struct peer *client = site_get(s, "films.test/", ""), *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 302 Found\r\nLocation: https://origin.test:8443/far\r\n"
                       "Content-Length: 0\r\n\r\n");
    struct peer *stranger = await_request(s);
    EXPECT(SSL_get0_peer_certificate(origin->ssl) != NULL && stranger->ssl != NULL &&
           SSL_get0_peer_certificate(stranger->ssl) == NULL);
    origin_serve(stranger, &small);
    EXPECT(carries(await_reply(s, client), 1, small.len));
    sim_finish(s);
}

TEST(a_bad_certificate_is_a_502_that_names_the_cause_and_nothing_is_sent) {
    const char *expired = make_identity("DNS:origin.test", -1),
               *misnamed = make_identity("DNS:films.test", 1);
    const struct {
        const char *origin, *trusted, *shown, *cause;
    } cases[] = {
        {SECURE_ORIGIN, misnamed, good_identity(), "not from a trusted authority"},
        {SECURE_ORIGIN, expired, expired, "has expired"},
        {SECURE_ORIGIN, misnamed, misnamed, "for another name"},
        {"\"https://192.0.2.1:8443\"", good_identity(), good_identity(), "for another name"},
        {"\"https://origin.test:8442\"", good_identity(), good_identity(),
         "refused the connection"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct sim *s = start(cases[i].origin, cases[i].trusted, "", "");
        tls_origins_use(s, cases[i].shown, NULL);
        const struct message *reply = await_served(s, site_get(s, "films.test/", ""), &small);
        EXPECT(reply->head.status == 502 && text_has(reply->body, cases[i].cause));
        EXPECT_EQ(s->origin_requests, 0);
        sim_finish(s);
    }
}

TEST(an_origin_that_wants_a_client_certificate_is_named_as_the_cause) {
    struct sim *s = start(SECURE_ORIGIN, good_identity(), "", "");
    tls_origins_use(s, good_identity(), NULL);
    SSL_CTX_set_verify(s->host.origins_context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT,
                       NULL);
    const struct message *reply = await_reply(s, site_get(s, "films.test/", ""));
    EXPECT(reply->head.status == 502 && text_has(reply->body, "origin_certificate"));
    sim_finish(s);
}

TEST(an_origin_that_fails_its_handshake_is_passed_over_and_checked_over_tls) {
    struct sim *s = start("\"https://192.0.2.1:8443\", \"https://origin.test:8004\", "
                          "{ url = " SECURE_ORIGIN "; backup = true; }",
                          good_identity(), "health = { path = \"/up\"; every = \"1h\"; };", "");
    tls_origins_use(s, good_identity(), NULL);
    struct peer *client = site_get(s, "films.test/", "");
    const struct message *reply;
    for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(s, UINT64_MAX))
        LIST_EACH(origin, &s->host.peers, struct peer, link)
            if (origin->is_origin && origin->ssl != NULL && origin->in.used < origin->in.len &&
                peer_take(origin, METHOD_GET) != NULL)
                origin_serve(origin, &small);
    EXPECT(carries(reply, 1, small.len) && STAT(s, origin_failovers) == 2);
    LIST_EACH(origin, &s->host.peers, struct peer, link)
        EXPECT(!origin->is_origin || origin->ssl != NULL || origin->in.data[0] == TLS_HANDSHAKE);
    sim_finish(s);
}

TEST(a_connection_is_not_lent_to_a_site_that_would_not_have_trusted_it) {
    char text[1024];
    snprintf(
        text, sizeof text,
        SITES(SITE(films, SECURE_ORIGIN, "origin_ca = \"%s\";") "," //
              SITE(news, SECURE_ORIGIN, "origin_ca = \"%s\";")) "tls = { ticket_key = \"%s\"; };",
        good_identity(), make_identity("DNS:origin.test", 1), good_identity());
    struct sim *s = mesh_start(text);
    tls_origins_use(s, good_identity(), NULL);
    site_fetch(s, "films.test/", "", &small);
    EXPECT_EQ(await_served(s, site_get(s, "news.test/", ""), &small)->head.status, 502);
    sim_finish(s);
}

TEST(a_body_that_ends_with_the_connection_is_whole_only_with_close_notify) {
    struct sim *s = start(SECURE_ORIGIN, good_identity(), "", "");
    tls_origins_use(s, good_identity(), NULL);
    for (int is_whole = 0; is_whole < 2; is_whole++) {
        struct peer *client = site_get(s, "films.test/", ""), *origin = await_request(s);
        peer_print(origin, "HTTP/1.1 200 OK\r\n\r\n");
        peer_send_pattern(origin, 4, 0, 200000);
        origin->skips_close_notify = !is_whole;
        peer_close(origin);
        EXPECT(carries(await_reply(s, client), 4, 200000) == is_whole);
    }
    sim_finish(s);
}

TEST(what_comes_by_https_is_neither_asked_for_nor_given_in_the_clear) {
    struct sim *s = start(SECURE_ORIGIN, good_identity(), "follow_redirects = 1;",
                          PEERS(SIBLING(1) "," SIBLING(2)));
    uint64_t namespace_id = site_called(s, "films")->namespace_id;
    tls_origins_use(s, good_identity(), NULL);
    mesh_claim(s, 2, (const char *const[]){"http://films.test/a", NULL});
    site_fetch(s, "films.test/a", "", &small);
    EXPECT_EQ(STAT(s, peer_requests), 0);
    struct peer *sibling = client_open_from(s, 2);
    peer_print(
        sibling,
        "GET http://films.test/a HTTP/1.1\r\nHost: films.test\r\nCache-Control: only-if-cached"
        "\r\nConnection: Umbel-Realm\r\nUmbel-Realm: %lu\r\n\r\n",
        namespace_id);
    EXPECT_EQ(await_reply(s, sibling)->head.status, 504);
    sim_set(s, "access.clients", "192.0.2.1/32");
    sibling = ask_site(site_client_from(s, 2), "GET", "films.test/a",
                       "Cache-Control: only-if-cached\r\n");
    EXPECT_EQ(await_reply(s, sibling)->head.status, 504);
    EXPECT(confidential_site_of(&s->settings, namespace_id, TEXT("http://films.test/a")) != NULL &&
           ruling_for_stored(&s->settings, 0, TEXT("https://other.test/a")) == NULL &&
           ruling_for_stored(&s->settings, 0, TEXT("http://other.test/a")) != NULL);

    struct peer *client = site_get(s, "films.test/b", "");
    peer_print(
        await_request(s),
        "HTTP/1.1 302 Found\r\nLocation: http://origin.test:8003/\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, client)->head.status, 302);
    sim_finish(s);
}

TEST(an_owner_does_not_send_in_the_clear_what_a_redirect_brings_by_https) {
    struct sim *s = start(ORIGIN(1), good_identity(), "follow_redirects = 1;",
                          "pool = { members = [ \"192.0.2.2:3128\", \"192.0.2.12:8002\" ]; };");
    tls_origins_use(s, good_identity(), NULL);
    struct peer *member = client_open_from(s, 2);
    peer_print(member,
               "GET http://films.test/a HTTP/1.1\r\nHost: films.test\r\nConnection: Umbel-Pool\r\n"
               "Umbel-Realm: %lu\r\nUmbel-Pool: object 192.0.2.77\r\n\r\n",
               site_called(s, "films")->namespace_id);
    peer_print(await_request(s),
               "HTTP/1.1 302 Found\r\nLocation: https://origin.test:8443/\r\n" FRESH
               "Content-Length: 0\r\n\r\n");
    EXPECT_EQ(await_served(s, member, &small)->head.status, 504);
    sim_finish(s);
}

TEST(what_a_redirect_has_brought_by_https_is_not_shared_though_its_site_is_plain) {
    struct sim *s = start(ORIGIN(1), good_identity(), "follow_redirects = 1;",
                          PEERS(SIBLING(1) "," SIBLING(2)));
    uint64_t namespace_id = site_called(s, "films")->namespace_id;
    tls_origins_use(s, good_identity(), NULL);
    site_fetch(s, "films.test/plain", "", &small);
    struct peer *client = site_get(s, "films.test/secret", "");
    peer_print(await_request(s),
               "HTTP/1.1 302 Found\r\nLocation: https://origin.test:8443/\r\n" FRESH
               "Content-Length: 0\r\n\r\n");
    EXPECT(carries(await_served(s, client, &small), 1, small.len));
    EXPECT_EQ(site_fetch(s, "films.test/secret", "", &small), 0);
    for (int is_secret = 0; is_secret < 2; is_secret++) {
        struct text url =
            is_secret ? TEXT("http://films.test/secret") : TEXT("http://films.test/plain");
        struct peer *sibling = client_open_from(s, 2);
        peer_print(sibling,
                   "GET %s HTTP/1.1\r\nHost: films.test\r\nCache-Control: only-if-cached\r\n"
                   "Connection: Umbel-Realm\r\nUmbel-Realm: %lu\r\n\r\n",
                   url.data, namespace_id);
        EXPECT_EQ(await_reply(s, sibling)->head.status, is_secret ? 504 : 200);
        struct key key = key_of_url(url);
        struct search search = store_search(&s->reclaimer.store, &key, url);
        EXPECT(is_shareable(&s->settings, store_next(&s->reclaimer.store, &search), sim_wall(s)) !=
               is_secret);
    }
    sim_finish(s);
}
