/* Sites: whom they serve, what their origins are told, their rules and their accounts. */
#include "tests/sim/harness/sites.h"

static const struct asset one = {1, 500, FRESH, false}, two = {2, 700, FRESH, false};

static uint16_t status_of(struct sim *sim, struct peer *client) {
    return await_served(sim, client, &one)->head.status;
}

/* The head of the request that the origin gets, which is then answered. */
static struct text sent_for(struct sim *sim, struct peer *client) {
    struct peer *origin = await_request(sim);
    origin_serve(origin, &one);
    EXPECT(carries(await_reply(sim, client), 1, one.len));
    return origin->message.text;
}

TEST(the_longest_pattern_chooses_the_site_and_any_other_host_gets_421) {
    struct sim *s =
        mesh_start(SITES("{ name = \"all\"; hosts = [ \"*.test\" ]; origins = [ " ORIGIN(
            1) " ]; },"
               "{ name = \"cdn\"; hosts = [ \"*.cdn.test\" ]; origins = [ " ORIGIN(
                   2) " ]; },"
                      "{ name = \"one\"; hosts = [ \"a.cdn.test\" ]; origins = [ " ORIGIN(
                          3) " ]; }"));
    static const struct {
        const char *url;
        unsigned origin;
    } cases[] = {
        {"cdn.test/1", 1}, {"b.cdn.test/2", 2}, {"x.a.cdn.test/3", 2}, {"A.CDN.Test.:81/4", 3}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct peer *client = site_get(s, cases[i].url, "");
        origin_serve(await_request_at(s, cases[i].origin), &one);
        EXPECT(carries(await_reply(s, client), 1, one.len));
    }
    EXPECT_EQ(status_of(s, site_get(s, "test/", "")), 421);
    EXPECT_EQ(status_of(s, site_get(s, "192.0.2.1:8000/", "")), 421);
    struct peer *client = client_open(s, SITES_PORT);
    peer_print(client, "GET http://192.0.2.1:8000/ HTTP/1.1\r\nHost: cdn.test\r\n\r\n");
    EXPECT_EQ(status_of(s, client), 421);
    peer_print(client = client_open(s, SITES_PORT),
               "CONNECT cdn.test:443 HTTP/1.1\r\nHost: cdn.test\r\n\r\n");
    EXPECT_EQ(status_of(s, client), 501);
    EXPECT_EQ(STAT(s, refused_misdirected), 3);
    sim_finish(s);
}

TEST(a_public_site_opens_nothing_else_to_strangers) {
    struct sim *s =
        mesh_start(SITES(SITE(open, ORIGIN(1), "clients = [ \"0.0.0.0/0\", \"::/0\" ];") "," SITE(
            usual, ORIGIN(2), "") "," SITE(few, ORIGIN(3), "clients = [ \"192.0.2.12\" ];")));
    sim_set(s, "access.clients", "192.0.2.1");
    sim_set(s, "digest.period", "1s");
    for (int round = 0; round < 2; round++) { /* the second time they are hits */
        EXPECT_EQ(status_of(s, site_get(s, "usual.test/", "")), 200);
        EXPECT_EQ(status_of(s, ask_site(client_open_at(s, 2, SITES_PORT), "GET", "few.test/", "")),
                  200);
        EXPECT_EQ(status_of(s, site_get(s, "few.test/", "")), 403);
        EXPECT_EQ(status_of(s, ask_site(client_open_at(s, 1, SITES_PORT), "GET", "open.test/", "")),
                  200);
        EXPECT_EQ(
            status_of(s, ask_site(client_open_at(s, 1, SITES_PORT), "GET", "usual.test/", "")),
            403);
        EXPECT_EQ(status_of(s, ask_site(client_open_at(s, 1, SITES_PORT), "GET", "few.test/", "")),
                  403);
        EXPECT_EQ(
            status_of(s, ask_site(client_open_at(s, 1, SITES_PORT), "PURGE", "open.test/", "")),
            403);
    }
    struct peer *stranger = client_open_at(s, 1, 3128);
    client_ask(stranger, "GET", "/a", "");
    EXPECT_EQ(status_of(s, stranger), 403);
    sim_advance(s, 2 * SECOND);
    EXPECT_EQ(status_of(s, ask_site(client_open_at(s, 1, SITES_PORT), "GET",
                                    "usual.test/squid-internal-periodic/store_digest",
                                    "Accept: application/cache-digest\r\n")),
              403);
    sim_finish(s);
}

TEST(no_other_listener_or_field_reaches_a_sites_objects) {
    struct sim *s =
        mesh_start(SITES("{ name = \"films\"; hosts = [ \"origin.test\" ]; origins = [ " ORIGIN(
            1) " ]; }," SITE(other, ORIGIN(2), "origin_host = \"origin.test:8000\";")));
    char fields[128];
    snprintf(fields, sizeof fields,
             "Cache-Control: only-if-cached\r\nConnection: Umbel-Realm\r\nUmbel-Realm: %lu\r\n",
             site_called(s, "films")->namespace_id);
    EXPECT_EQ(site_fetch(s, "origin.test:8000/a", "", &one), 1);
    EXPECT_EQ(site_fetch(s, "other.test/a", "", &two), 1);
    EXPECT_EQ(await_reply(s, client_get(s, "/a", fields))->head.status, 504);
    EXPECT(carries(await_served(s, client_get(s, "/a", ""), &two), 2, two.len));
    EXPECT(carries(
        await_served(s, ask_site(client_open(s, 80), "GET", "origin.test:8000/a", ""), &two), 2,
        two.len));
    struct peer *client = ask_site(client_open(s, SITES_PORT), "POST", "other.test/b", "");
    peer_print(await_request_at(s, 2),
               "HTTP/1.1 201 Made\r\nLocation: " ORIGIN_URL "/a\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, client)->head.status, 201);
    EXPECT_EQ(site_fetch(s, "origin.test:8000/a", "", &one), 0);
    sim_finish(s);
}

#define FORGED                                                                                  \
    "X-Forwarded-For: 10.1.1.1\r\nX-Forwarded-For: 10.2.2.2\r\nX-Forwarded-Proto: https\r\n"    \
    "Forwarded: for=10.1.1.1\r\nX-Forwarded-Host: evil\r\nX_Forwarded_For: evil\r\nX-Real-IP: " \
    "evil\r\n"

TEST(origins_are_told_the_clients_address_and_not_what_it_claims) {
    struct sim *s =
        mesh_start(SITES(SITE(films, ORIGIN(1), "proxies = [ \"192.0.2.11\" ];") "," SITE(
            rfc, ORIGIN(1), "forwarding = \"forwarded\";") "," SITE(none, ORIGIN(1),
                                                                    "forwarding = \"none\";")));
    struct text sent =
        sent_for(s, site_get(s, "films.test/1", FORGED "Connection: X-Forwarded-For\r\n"));
    EXPECT_WITHIN(sent,
                  "\r\nX-Forwarded-For: 192.0.2.1\r\nX-Forwarded-Proto: http\r\nCDN-Loop: sim\r\n");
    EXPECT(!text_has(sent, "10.") && !text_has(sent, "evil") && !text_has(sent, "https"));
    sent = sent_for(s, ask_site(client_open_at(s, 1, SITES_PORT), "GET", "films.test/2", FORGED));
    EXPECT_WITHIN(sent, "\r\nX-Forwarded-For: 10.1.1.1, 10.2.2.2, 192.0.2.11\r\n");
    EXPECT(text_has(sent, "Proto: https") && !text_has(sent, "Proto: http\r"));
    s->config.ipv6 = true;
    sent = sent_for(s, site_get(s, "rfc.test:81/", FORGED));
    EXPECT_WITHIN(sent, "\r\nForwarded: for=\"[2001:db8::1]\";host=\"rfc.test:81\";proto=http\r\n");
    EXPECT(!text_has(sent, "X-Forwarded") && !text_has(sent, "10."));
    s->config.ipv6 = false;
    EXPECT(!text_has(sent_for(s, site_get(s, "none.test/", FORGED)), "orwarded"));
    sent = sent_for(s, ask_site(client_open(s, 80), "GET", "reverse.test/", FORGED));
    EXPECT(text_has(sent, "X-Forwarded-For: 192.0.2.1\r\n") && !text_has(sent, "10."));
    sent = sent_for(s, client_get(s, "/forward", FORGED));
    EXPECT(text_has(sent, FORGED) && !text_has(sent, "192.0.2.1") && !text_has(sent, "CDN-Loop"));
    sim_set(s, "origins.forwarding", "x-forwarded");
    EXPECT_WITHIN(sent_for(s, client_get(s, "/told", FORGED)),
                  "\r\nX-Forwarded-For: 192.0.2.1\r\n");
    sim_finish(s);
}

TEST(cdn_loop_is_kept_and_added_to_and_stops_a_loop) {
    struct sim *s = mesh_start(FILMS(""));
    struct text sent =
        sent_for(s, site_get(s, "films.test/1", "CDN-Loop: simple, a; x=\"b, sim\"\r\n"));
    EXPECT(text_has(sent, "CDN-Loop: simple, a; x=") && text_has(sent, "CDN-Loop: sim\r\n"));
    EXPECT_EQ(
        status_of(s, site_get(s, "films.test/2", "CDN-Loop: a\r\nCDN-Loop: b, SIM ; v=1\r\n")),
        508);
    sim_finish(s);
}

TEST(what_varies_by_the_clients_address_is_not_shared) {
    struct sim *s = mesh_start(FILMS(""));
    const struct asset own = {1, 100, FRESH "Vary: Accept, x-forwarded-for\r\n", false};
    EXPECT_EQ(site_fetch(s, "films.test/", "", &own) + site_fetch(s, "films.test/", "", &own), 2);
    sim_finish(s);
}

TEST(fields_are_edited_by_the_site_and_then_by_its_rule_in_every_kind_of_response) {
    struct sim *s =
        mesh_start(FILMS("request = { set = [ \"X-Key: 1\" ]; remove = [ \"Cookie\" ]; };"
                         "response = { set = [ \"Server: ours\", \"X-A: site\" ]; add = [ \"Link: "
                         "b\" ]; remove = [ \"x-secret\" ]; };"
                         "rules = ( { path = \"/r/*\"; request = { add = [ \"X-B: 2\" ]; }; "
                         "response = { set = [ \"X-A: rule\" ]; }; } );"));
    const struct asset asset = {1, 500, FRESH "Server: theirs\r\nX-Secret: 1\r\nLink: a\r\n",
                                false};
    struct peer *client =
                    site_get(s, "films.test/r/a", "X-Key: forged\r\nCookie: a=1\r\nX-B: 1\r\n"),
                *origin = await_request(s);
    struct text sent = origin->message.text;
    EXPECT(text_has(sent, "X-Key: 1\r\n") && text_has(sent, "X-B: 1\r\n") &&
           text_has(sent, "X-B: 2\r\n"));
    EXPECT(!text_has(sent, "forged") && !text_has(sent, "Cookie"));
    origin_serve(origin, &asset);
    static const char *const asking[] = {"", "Range: bytes=1-2\r\n", "If-None-Match: \"1\"\r\n",
                                         ""};
    for (size_t i = 0; i < COUNT_OF(asking); i++) {
        struct text head = await_reply(s, client)->text;
        EXPECT(text_has(head, "Server: ours\r\n") && text_has(head, "X-A: rule\r\n") &&
               text_has(head, "Link: b\r\n"));
        EXPECT(!text_has(head, "theirs") && !text_has(head, "X-Secret") &&
               !text_has(head, "X-A: site"));
        EXPECT(text_has(head, "Link: a\r\n") || text_has(head, " 304 "));
        ask_site(client, "GET", "films.test/r/a", asking[i]);
    }
    EXPECT_WITHIN(await_served(s, site_get(s, "films.test/b", ""), &asset)->text, "X-A: site\r\n");
    EXPECT_EQ(s->origin_requests, 2);
    sim_finish(s);
}

TEST(a_cookie_that_a_rule_removes_does_not_keep_a_response_from_being_stored) {
    struct sim *s = mesh_start(
        FILMS("rules = ( { path = \"*.png\"; response = { remove = [ \"Set-Cookie\" ]; }; } );"));
    const struct asset asset = {1, 500, FRESH "Set-Cookie: sid=1\r\n", false};
    EXPECT(!text_has(await_served(s, site_get(s, "films.test/a.png", ""), &asset)->text, "sid"));
    EXPECT_EQ(site_fetch(s, "films.test/a.png", "", &asset), 0);
    EXPECT_EQ(site_fetch(s, "films.test/a", "", &asset) + site_fetch(s, "films.test/a", "", &asset),
              2);
    sim_finish(s);
}

TEST(the_origins_host_and_path_are_rewritten_and_no_path_climbs_out) {
    struct sim *s =
        mesh_start(FILMS("origin_host = \"Bucket.test:9000\"; origin_path = \"/films/\";"
                         "rules = ( { path = \"/v1*\"; strip_path = \"/v1\"; } );"));
    static const char *const cases[][2] = {
        {"films.test/a?b=../c", "GET /films/a?b=../c HTTP/1.1\r\nHost: bucket.test:9000\r\n"},
        {"films.test/v1/a", "GET /films/a "},
        {"films.test/v1?q", "GET /films/?q "},
        {"films.test/v1../x", "GET /films/v1../x "}};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        EXPECT_WITHIN(sent_for(s, site_get(s, cases[i][0], "")), cases[i][1]);
    static const char *const climbing[] = {"films.test/../b/x", "films.test/a/%2e%2E/%2e./b",
                                           "films.test/..%2fb", "films.test/..\\b",
                                           "films.test/..;/b",  "films.test/v1/..?x"};
    for (size_t i = 0; i < COUNT_OF(climbing); i++)
        EXPECT_EQ(status_of(s, site_get(s, climbing[i], "")), 400);
    sim_finish(s);
}

TEST(rules_deny_bypass_and_redirect) {
    struct sim *s =
        mesh_start(FILMS("rules = ( { path = \"/admin*\"; action = \"deny\"; }, { path = "
                         "\"/api/*\"; action = \"bypass\"; },"
                         "{ path = \"/old*\"; action = \"redirect\"; strip_path = \"/old\"; "
                         "redirect = { to = \"/\"; status = 308; keep_path = true; }; },"
                         "{ path = \"/go\"; action = \"redirect\"; redirect = { to = "
                         "\"https://new.test/x?y\"; }; } );"));
    EXPECT_EQ(status_of(s, site_get(s, "films.test/x/../%61dmin", "")), 403);
    EXPECT_EQ(site_fetch(s, "films.test/api/a", "", &one) +
                  site_fetch(s, "films.test/api/a", "", &one),
              2);
    struct peer *client = site_get(s, "films.test/go?a", "");
    const struct message *reply = await_reply(s, client);
    EXPECT(reply->head.status == 302 &&
           text_has(reply->text, "Location: https://new.test/x?y\r\n"));
    reply = await_reply(s, ask_site(client, "GET", "films.test/old/a?b", ""));
    EXPECT(reply->head.status == 308 && text_has(reply->text, "Location: /a?b\r\n"));
    EXPECT_WITHIN(await_reply(s, ask_site(client, "GET", "films.test/old//evil.test/", ""))->text,
                  "Location: /evil.test/\r\n");
    sim_finish(s);
}

static struct peer *redirect_to(struct sim *sim, struct peer *origin, const char *location) {
    peer_print(origin, "HTTP/1.1 302 Found\r\nLocation: %s\r\nContent-Length: 2\r\n\r\nno",
               location);
    return await_request(sim);
}

TEST(redirects_are_followed_screened_and_stored_under_the_first_url) {
    struct sim *s = mesh_start(FILMS(
        "follow_redirects = 3; origin_path = \"/p\"; request = { set = [ \"X-Key: 1\" ]; };"));
    struct peer *client = site_get(s, "films.test/d/a", "Cookie: c=1\r\n");
    struct peer *origin = redirect_to(s, await_request_at(s, 1), "b?q#f");
    EXPECT(
        origin_number(origin) == 1 &&
        text_starts(origin->message.text, TEXT("GET /p/d/b?q HTTP/1.1\r\nHost: films.test\r\n")));
    EXPECT(text_has(origin->message.text, "X-Key") && text_has(origin->message.text, "c=1"));
    origin = redirect_to(s, origin, "//origin.test:8003/c");
    EXPECT(
        origin_number(origin) == 3 &&
        text_starts(origin->message.text, TEXT("GET /c HTTP/1.1\r\nHost: origin.test:8003\r\n")));
    EXPECT(!text_has(origin->message.text, "X-Key") && !text_has(origin->message.text, "c=1"));
    origin_serve(origin, &one);
    EXPECT(carries(await_reply(s, client), 1, one.len));
    EXPECT_EQ(site_fetch(s, "films.test/d/a", "", &one), 0);

    static const struct {
        const char *location;
        uint16_t status;
    } cases[] = {{"http://inside.test/", 403},
                 {"http://169.254.0.1/", 403},
                 {"http://192.0.2.2:81/", 508},
                 {"https://inside.test/", 403},
                 {"https://films.test/e", 302},
                 {"ftp://origin.test/", 302},
                 {"/a b", 302},
                 {"/again", 502}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const struct message *reply;
        for (client = site_get(s, "films.test/e", "");
             (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(s, UINT64_MAX))
            if ((origin = next_request(s)) != NULL)
                peer_print(origin,
                           "HTTP/1.1 302 Found\r\nLocation: %s\r\nContent-Length: 0\r\n\r\n",
                           cases[i].location);
        EXPECT_EQ(reply->head.status, cases[i].status);
    }
    sim_finish(s);
}

TEST(the_key_has_just_the_parameters_fields_and_cookies_that_are_named) {
    struct sim *s = mesh_start(FILMS(
        "cache_key = { ignore_query = [ \"utm_*\", \"t\" ]; };"
        "rules = ( { path = \"/only\"; cache_key = { query = [ \"v\" ]; ignore_query = [ ]; }; },"
        "          { path = \"/who\"; cache_key = { fields = [ \"X-Device\" ]; cookies = [ "
        "\"lang\" ]; }; } );"));
    static const struct {
        const char *url, *fields;
        uint64_t fetches;
    } cases[] = {
        {"films.test/a?x=1", "", 1},
        {"films.test/a?utm_a=2&x=1&t=3", "", 0},
        {"films.test/a?t=3;x=1", "", 1},
        {"films.test/a?t=1", "", 1},
        {"films.test/a", "", 0},
        {"films.test/only?v=1&w=1", "", 1},
        {"films.test/only?w=2&v=1", "", 0},
        {"films.test/only", "", 1},
        {"films.test/only?%76=2", "", 1},
        {"films.test/only?w=1;v=2", "", 1},
        {"films.test/who", "", 1},
        {"films.test/who?t=1", "Cookie: a=1\r\n", 0},
        {"films.test/who", "X-Device: tv\r\n", 1},
        {"films.test/who", "x-device:  tv\r\nCookie: b=2\r\n", 0},
        {"films.test/who", "X-Device: car\r\nConnection: X-Device\r\n", 0},
        {"films.test/who", "X-Device:\r\n", 1},
        {"films.test/who", "Cookie: a=1; lang=en\r\n", 1},
        {"films.test/who", "Cookie: lang=en\r\n", 0},
        {"films.test/who", "Cookie: lang=en\r\nCookie: lang=fr\r\n", 1},
        {"films.test/who", "Cookie: a=1,lang=fr\r\n", 1},
        {"films.test/who", "X-Device: tv#cookie:lang=en\r\n", 1},
        {"films.test/who", "X-Device: tv\r\nCookie: lang=en\r\n", 1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (site_fetch(s, cases[i].url, cases[i].fields, &one) != cases[i].fetches)
            FAIL("case %zu", i);
    struct peer *client = client_open(s, SITES_PORT);
    peer_print(client, "GET /who HTTP/1.1\r\nHost: films.test\r\nX-Device: %020000d\r\n\r\n", 0);
    EXPECT_EQ(status_of(s, client), 431);

    client = ask_site(client_open(s, SITES_PORT), "POST", "films.test/who", "");
    EXPECT_EQ(status_of(s, client), 200);
    EXPECT_EQ(site_fetch(s, "films.test/who", "X-Device: tv\r\n", &one), 1);
    sim_finish(s);
}

static uint64_t fetches_for_error(struct sim *sim, const char *url, uint16_t status,
                                  const char *fields) {
    uint64_t before = sim->origin_requests;
    struct peer *client = site_get(sim, url, ""), *origin;
    const struct message *reply;
    for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(sim, UINT64_MAX))
        if ((origin = next_request(sim)) != NULL)
            peer_print(origin, "HTTP/1.1 %u No\r\n%sContent-Length: 0\r\n\r\n", status, fields);
    EXPECT_EQ(reply->head.status, status);
    return sim->origin_requests - before;
}

TEST(a_status_has_the_lifetime_that_the_site_gives_it) {
    struct sim *s = mesh_start(
        FILMS("drop_query = true; lifetimes = ( { status = 404; lifetime = \"1s\"; },"
              "{ status = 500; lifetime = \"5s\"; }, { status = 301; lifetime = \"0s\"; } );"));
    EXPECT_EQ(fetches_for_error(s, "films.test/a", 404, FRESH) +
                  fetches_for_error(s, "films.test/a", 404, FRESH),
              1);
    EXPECT_EQ(fetches_for_error(s, "films.test/b", 500, "") +
                  fetches_for_error(s, "films.test/b", 500, ""),
              1);
    EXPECT_EQ(fetches_for_error(s, "films.test/c", 301, FRESH) +
                  fetches_for_error(s, "films.test/c", 301, FRESH),
              2);
    EXPECT_EQ(fetches_for_error(s, "films.test/d", 404, UNSHARED) +
                  fetches_for_error(s, "films.test/d", 404, UNSHARED),
              2);
    sim_advance(s, 1100 * MILLISECOND);
    EXPECT_EQ(site_fetch(s, "films.test/a", "", &one), 1);
    sim_finish(s);
}

TEST(stale_windows_and_cdn_cache_control_apply) {
    struct sim *s =
        mesh_start(FILMS("stale_while_revalidate = \"10s\"; stale_if_error = \"60s\";"));
    const struct asset brief = {
        1, 100, "Cache-Control: no-store\r\nCDN-Cache-Control: max-age=5\r\n", false};
    EXPECT_EQ(site_fetch(s, "films.test/", "", &brief) + site_fetch(s, "films.test/", "", &brief),
              1);
    static const struct {
        tick_t after;
        const char *head;
    } cases[] = {{6 * SECOND, "stale-while-revalidate"},
                 {20 * SECOND, "stale-if-error"},
                 {60 * SECOND, "HTTP/1.1 500"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        sim_advance(s, cases[i].after);
        struct peer *client = site_get(s, "films.test/", "");
        peer_print(await_request(s), "HTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n");
        EXPECT_WITHIN(await_reply(s, client)->text, cases[i].head);
    }
    sim_finish(s);
}

TEST(a_clients_directives_count_only_where_they_are_heeded) {
    static const char *const asking[] = {"Cache-Control: no-cache\r\n", "Pragma: no-cache\r\n",
                                         "Cache-Control: max-age=0\r\n",
                                         "Cache-Control: min-fresh=9999\r\n"};
    struct sim *s = mesh_start(FILMS("rules = ( { path = \"/heeded\"; heed_no_cache = true; } );"));
    EXPECT(!text_has(sent_for(s, site_get(s, "films.test/a", UNSHARED)), "no-store"));
    site_fetch(s, "films.test/heeded", "", &one);
    await_served(s, ask_site(client_open(s, 80), "GET", "films.test/a", ""), &one);
    for (size_t i = 0; i < COUNT_OF(asking); i++) {
        EXPECT_EQ(site_fetch(s, "films.test/a", asking[i], &one), 0);
        EXPECT_EQ(site_fetch(s, "films.test/heeded", asking[i], &one), 1);
        sent_for(s, ask_site(client_open(s, 80), "GET", "films.test/a", asking[i]));
    }
    sim_finish(s);
}

TEST(an_account_has_the_bytes_that_clients_and_origins_counted) {
    struct sim *s = sim_start(&(struct sim_config){
        .workers = 3, .more = SITES(SITE(films, ORIGIN(1), "") "," SITE(idle, ORIGIN(2), ""))});
    const struct asset large = {3, 3 * MIB + 5, FRESH, false}, live = {4, 90000, UNSHARED, false};
    const struct {
        const char *url, *fields;
        const struct asset *asset;
    } cases[] = {{"films.test/a", "", &one},
                 {"films.test/a", "", &one},
                 {"films.test/a", "If-None-Match: \"1\"\r\n", &one},
                 {"films.test/b", "Range: bytes=5-9\r\n", &large},
                 {"films.test/b", "", &large},
                 {"films.test/b", "Range: bytes=0-9,2000000-2000009\r\n", &large},
                 {"films.test/c", "", &live},
                 {"films.test/a", "Range: bytes=900-\r\n", &one}};
    uint64_t received = 0;
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        received +=
            await_served(s, site_get(s, cases[i].url, cases[i].fields), cases[i].asset)->body.len;
    struct peer *client = site_get(s, "films.test/chunked", ""), *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 200 OK\r\n" UNSHARED
                       "Transfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n0\r\n\r\n");
    received += await_reply(s, client)->body.len;
    await_reply_to(s, ask_site(client, "HEAD", "films.test/a", ""), METHOD_HEAD);
    struct account account = account_for(s, "films");
    EXPECT_EQ(account.bytes_sent, received);
    EXPECT_EQ(account.origin_bytes, s->served_bytes + 3);
    EXPECT_EQ(account.origin_requests, s->origin_requests);
    EXPECT(account.requests == 10 && account.hits == 5);
    EXPECT(account.statuses[1] == 8 && account.statuses[2] == 1 && account.statuses[3] == 1);
    EXPECT_EQ(account_for(s, "idle").requests, 0);
    sim_crash_dataplane(s);
    sim_set(s, "timeouts.dns", "9s");
    site_fetch(s, "films.test/a", "", &one);
    EXPECT_EQ(account_for(s, "films").bytes_sent, received + one.len);
    sim_finish(s);
}

TEST(a_sibling_is_given_a_sites_object_under_the_same_key_and_unedited) {
    struct sim *s = mesh_start(
        PEERS(SIBLING(2)) FILMS("drop_query = true; response = { add = [ \"X-A: 1\" ]; };"));
    site_fetch(s, "films.test/a?1", "", &one);
    struct peer *sibling = client_open_from(s, 2);
    peer_print(sibling,
               "GET http://films.test/a?2 HTTP/1.1\r\nHost: films.test\r\nCache-Control: "
               "only-if-cached\r\n"
               "Connection: Umbel-Realm\r\nUmbel-Realm: %lu\r\n\r\n",
               site_called(s, "films")->namespace_id);
    const struct message *reply = await_reply(s, sibling);
    EXPECT(carries(reply, 1, one.len) && !text_has(reply->text, "X-A"));
    EXPECT_EQ(account_for(s, "films").requests, 1);
    sim_finish(s);
}

/* Returns how many requests the origins had. The first is redirected, with these fields. */
static uint64_t fetch_redirected(struct sim *sim, const char *url, const char *fields,
                                 const struct asset *asset) {
    uint64_t before = sim->origin_requests;
    struct peer *client = site_get(sim, url, ""), *origin;
    const struct message *reply;
    for (; (reply = peer_take(client, METHOD_GET)) == NULL; sim_step(sim, UINT64_MAX)) {
        if ((origin = next_request(sim)) == NULL)
            continue;
        if (sim->origin_requests == before + 1) {
            peer_print(origin,
                       "HTTP/1.1 302 Found\r\nLocation: //origin.test:8003/f\r\n%s"
                       "Content-Length: 0\r\n\r\n",
                       fields);
        } else {
            EXPECT(!text_has(origin->message.text, "If-"));
            origin_serve(origin, asset);
        }
    }
    EXPECT(carries(reply, asset->id, asset->len) && !text_has(reply->text, "Set-Cookie"));
    return sim->origin_requests - before;
}

TEST(what_a_redirect_leads_to_is_shared_no_more_than_the_redirect_is) {
    static const char *const personal[] = {"Cache-Control: private\r\n",
                                           "Cache-Control: no-store\r\n",
                                           "Cache-Control: no-cache\r\n",
                                           "Cache-Control: max-age=0\r\n",
                                           "Vary: Cookie\r\n",
                                           "Set-Cookie: a=1\r\n",
                                           "CDN-Cache-Control: private\r\n"};
    static const struct asset with_cookie = {3, 10, FRESH "Set-Cookie: stranger=1\r\n", false};
    struct sim *s = mesh_start(FILMS("follow_redirects = 1; purge = [ \"192.0.2.1\" ];"));
    for (size_t i = 0; i < COUNT_OF(personal); i++) {
        EXPECT_EQ(fetch_redirected(s, "films.test/mine", personal[i], &one), 2);
        EXPECT_EQ(fetch_redirected(s, "films.test/mine", personal[i], &two), 2);
    }
    const char *brief = "Cache-Control: max-age=5\r\nSurrogate-Key: latest\r\n";
    EXPECT_EQ(fetch_redirected(s, "films.test/all", brief, &one), 2);
    EXPECT_EQ(fetch_redirected(s, "films.test/all", brief, &one), 0);
    sim_advance(s, 6 * SECOND);
    EXPECT_EQ(fetch_redirected(s, "films.test/all", brief, &two), 2);
    EXPECT_EQ(status_of(s, ask_site(client_open(s, SITES_PORT), "PURGE", "films.test/",
                                    "Surrogate-Key: latest\r\n")),
              200);
    EXPECT_EQ(fetch_redirected(s, "films.test/all", brief, &with_cookie), 2);
    EXPECT_EQ(fetch_redirected(s, "films.test/all", brief, &with_cookie), 0);
    sim_finish(s);
}

TEST(no_spelling_of_a_path_escapes_its_rule) {
    struct sim *s = mesh_start(
        FILMS("rules = ( { path = \"/acct/*\"; request = { remove = [ \"X-Admin\" ]; }; },"
              "          { path = \"/static/*\"; lifetime = \"1h\"; },"
              "          { path = \"/old/*\"; strip_path = \"/old\"; } );"));
    static const char *const unshared[] = {"films.test//acct/me", "films.test/%61cct/me",
                                           "films.test/x/../acct/me", "films.test/acct/../me"};
    for (size_t i = 0; i < 2 * COUNT_OF(unshared); i++)
        EXPECT(!text_has(sent_for(s, site_get(s, unshared[i / 2], "X-Admin: 1\r\n")), "X-Admin"));
    EXPECT_EQ(status_of(s, site_get(s, "films.test/static/../acct/me", "")), 400);
    EXPECT_EQ(status_of(s, site_get(s, "films.test/%6fld/a", "")), 400);
    EXPECT_EQ(site_fetch(s, "films.test/static//a%20b", "", &one), 1);
    EXPECT_EQ(site_fetch(s, "films.test/static//a%20b", "", &one), 0);
    sim_finish(s);
}

TEST(nothing_is_stored_under_a_value_that_the_origin_was_not_sent) {
    static const struct asset varying = {1, 10, FRESH "Vary: X-Forwarded-Proto\r\n", false};
    struct sim *s = mesh_start(FILMS(
        "rules = ( { path = \"/k\"; cache_key = { fields = [ \"X-Forwarded-Host\" ]; }; } );"));
    for (uint64_t round = 0; round < 2; round++) {
        EXPECT_EQ(site_fetch(s, "films.test/a", "X-Forwarded-Proto: https\r\n", &varying), 1);
        EXPECT_EQ(site_fetch(s, "films.test/k", "X-Forwarded-Host: b\r\n", &one), 1);
        EXPECT_EQ(site_fetch(s, "films.test/b", "", &varying), 1 - round);
    }
    sim_finish(s);
}
