/* What RFC 9113 and RFC 9218 say that a server must do with a client's frames. Each case has its
 * section. What it must not send is checked on every frame of every test, by harness/h2.c. The
 * rules for TLS (9.2) are in test_tls.c and tests/e2e/test_https_clients.py. */
#include "tests/sim/harness/h2.h"

#define SETTLE (5 * MILLISECOND)
#define START ":method=GET|:scheme=http|:authority=films.test|:path=/"
#define UPLOAD ":method=POST|:scheme=http|:authority=films.test|:path=/"
#define B(bytes) TEXT_INIT(bytes)
#define ONE "\0\0\0\1"
#define GET_BLOCK          \
    "\x82\x86\x84\x01\x0a" \
    "films.test"

static const struct asset small = {1, 500, FRESH, false};

static struct sim *start(void) {
    struct sim *sim =
        mesh_start(SITES(SITE(films, ORIGIN(1), "") "," SITE(named, "\"" ORIGIN_URL "\"", "")));
    site_fetch(sim, "films.test/hit", "", &small);
    return sim;
}

static bool still_serves(struct h2_client *client) {
    return carries(h2_client_await(client, h2_client_get(client, "films.test/hit", ""), NULL), 1,
                   small.len);
}

/* Stream 1 is closed, 3 was skipped, 5 has been sent whole and awaits the origin, 7 is open, and 9
 * is idle. */
static struct h2_client *open_with_streams(struct sim *sim) {
    struct h2_client *client = h2_client_open(sim, NULL);
    EXPECT(still_serves(client));
    client->next_id = 5;
    h2_client_get(client, "films.test/slow", "|cache-control=no-store");
    h2_client_begin(client, TEXT(UPLOAD), false);
    h2_client_exchange(client, 9);
    h2_client_advance(client, SETTLE);
    return client;
}

enum scope { IGNORED, STREAM, CONNECTION };

static const struct frame_case {
    const char *section;
    uint8_t type, flags;
    uint32_t id;
    struct text payload;
    enum scope scope;
    enum h2_error error;
} frame_cases[] = {
    {"4.1", 0x77, 0xff, 0, B("anything"), IGNORED, 0},
    {"4.1", 0x77, 0, 7, B(""), IGNORED, 0},
    {"4.1", H2_DATA, 0x16, 7 | 1U << 31, B("unused flags, and the reserved bit"), IGNORED, 0},
    {"4.2", H2_HEADERS, H2_HAS_PRIORITY | 5, 9, B("1234"), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"4.2", H2_DATA, H2_PADDED, 7, B(""), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"4.2", H2_GOAWAY, 0, 0, B(ONE), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"4.3", H2_HEADERS, 5, 9, B("\x80"), CONNECTION, H2_COMPRESSION_ERROR},
    {"4.3", H2_HEADERS, 5, 9, B("\xff\x7f"), CONNECTION, H2_COMPRESSION_ERROR},
    {"4.3", H2_HEADERS, 5, 9, B(GET_BLOCK "\0\5ab"), CONNECTION, H2_COMPRESSION_ERROR},
    {"4.3.1", H2_HEADERS, 5, 9, B("\x3f\xe2\x1f" GET_BLOCK), CONNECTION, H2_COMPRESSION_ERROR},
    {"4.3.1", H2_HEADERS, 5, 9, B("\x82\x20\x86"), CONNECTION, H2_COMPRESSION_ERROR},
    {"4.3.1", H2_HEADERS, 5, 9, B("\x3f\xe1\x1f" GET_BLOCK), IGNORED, 0},
    {"4.3", H2_HEADERS, 5, 9, B("\xfe"), CONNECTION, H2_COMPRESSION_ERROR},
    {"5.1", H2_DATA, 0, 9, B("idle"), CONNECTION, H2_PROTOCOL_ERROR},
    {"5.1", H2_WINDOW_UPDATE, 0, 9, B(ONE), CONNECTION, H2_PROTOCOL_ERROR},
    {"5.1", H2_WINDOW_UPDATE, 0, 2, B(ONE), CONNECTION, H2_PROTOCOL_ERROR},
    {"5.1", H2_PRIORITY, 0, 9, B(ONE "\1"), IGNORED, 0},
    {"5.1", H2_DATA, 0, 5, B("half closed"), STREAM, H2_STREAM_CLOSED},
    {"5.1", H2_HEADERS, 5, 5, B(GET_BLOCK), STREAM, H2_STREAM_CLOSED},
    {"5.1", H2_PRIORITY, 0, 1, B(ONE "\1"), IGNORED, 0},
    {"5.1", H2_RST_STREAM, 0, 1, B(ONE), IGNORED, 0},
    {"5.1.1", H2_HEADERS, 5, 10, B(GET_BLOCK), CONNECTION, H2_PROTOCOL_ERROR},
    {"5.1.1", H2_HEADERS, 5, 3, B(GET_BLOCK), CONNECTION, H2_PROTOCOL_ERROR},
    {"5.4.2, 7", H2_RST_STREAM, 0, 7, B("\0\0\xab\xcd"), IGNORED, 0},
    {"6.1", H2_DATA, 0, 0, B("a"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.1", H2_DATA, 0, 1, B("closed"), STREAM, H2_STREAM_CLOSED},
    {"6.1", H2_DATA, H2_PADDED, 7, B("\3ab"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.1", H2_DATA, H2_PADDED, 7, B("\2\0\0"), IGNORED, 0},
    {"6.2", H2_HEADERS, 5, 0, B(GET_BLOCK), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.2", H2_HEADERS, H2_PADDED | 5, 9, B("\x10" GET_BLOCK), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.2", H2_HEADERS, H2_PADDED | H2_HAS_PRIORITY | 5, 9, B("\1" ONE "w" GET_BLOCK "\0"), IGNORED,
     0},
    {"6.3", H2_PRIORITY, 0, 0, B(ONE "\1"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.3", H2_PRIORITY, 0, 7, B(ONE), STREAM, H2_FRAME_SIZE_ERROR},
    {"6.4", H2_RST_STREAM, 0, 0, B(ONE), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.4", H2_RST_STREAM, 0, 9, B(ONE), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.4", H2_RST_STREAM, 0, 7, B("123"), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"6.5", H2_SETTINGS, H2_ACK, 0, B("\0\3" ONE), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"6.5", H2_SETTINGS, 0, 7, B(""), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.5", H2_SETTINGS, 0, 0, B(ONE), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"6.5.2", H2_SETTINGS, 0, 0, B("\0\2\0\0\0\2"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.5.2", H2_SETTINGS, 0, 0, B("\0\4\x80\0\0\0"), CONNECTION, H2_FLOW_CONTROL_ERROR},
    {"6.5.2", H2_SETTINGS, 0, 0, B("\0\5\0\0\x3f\xff"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.5.2", H2_SETTINGS, 0, 0, B("\0\5\1\0\0\0"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.5.2", H2_SETTINGS, 0, 0, B("\x7a\x7a" ONE "\0\3\0\0\0\0\0\6" ONE), IGNORED, 0},
    {"6.6, 8.4", H2_PUSH_PROMISE, 4, 7, B("\0\0\0\2" GET_BLOCK), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.7", H2_PING, 0, 7, B("12345678"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.7", H2_PING, 0, 0, B("1234567"), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"6.7", H2_PING, H2_ACK, 0, B("12345678"), IGNORED, 0},
    {"6.8", H2_GOAWAY, 0, 7, B(ONE ONE), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.8, 7", H2_GOAWAY, 0, 0,
     B("\0\0\0\0\0\0\xab\xcd"
       "debug"),
     IGNORED, 0},
    {"6.9", H2_WINDOW_UPDATE, 0, 0, B("\0\0\0\0"), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.9", H2_WINDOW_UPDATE, 0, 7, B("\0\0\0\0"), STREAM, H2_PROTOCOL_ERROR},
    {"6.9", H2_WINDOW_UPDATE, 0, 7, B("123"), CONNECTION, H2_FRAME_SIZE_ERROR},
    {"6.9", H2_WINDOW_UPDATE, 0, 1, B(ONE), IGNORED, 0},
    {"6.9", H2_WINDOW_UPDATE, 0, 5, B(ONE), IGNORED, 0},
    {"6.9.1", H2_WINDOW_UPDATE, 0, 0, B("\x7f\xff\xff\xff"), CONNECTION, H2_FLOW_CONTROL_ERROR},
    {"6.9.1", H2_WINDOW_UPDATE, 0, 7, B("\x7f\xff\xff\xff"), STREAM, H2_FLOW_CONTROL_ERROR},
    {"6.10", H2_CONTINUATION, 4, 7, B(""), CONNECTION, H2_PROTOCOL_ERROR},
    {"6.10", H2_CONTINUATION, 4, 0, B(""), CONNECTION, H2_PROTOCOL_ERROR},
    {"8.1", H2_HEADERS, 4, 7, B("\0\1a\1b"), STREAM, H2_PROTOCOL_ERROR},
    {"8.1", H2_HEADERS, 5, 7, B("\x84"), STREAM, H2_PROTOCOL_ERROR},
    {"8.1", H2_HEADERS, 5, 7, B("\0\1a\1b"), IGNORED, 0},
    {"8.2.1", H2_HEADERS, 5, 7, B("\0\1a\1\n"), STREAM, H2_PROTOCOL_ERROR},
    {"9218, 2.1", H2_SETTINGS, 0, 0, B("\0\x09\0\0\0\2"), CONNECTION, H2_PROTOCOL_ERROR},
    {"9218, 7.1", H2_PRIORITY_UPDATE, 0, 7, B(ONE "u=1"), CONNECTION, H2_PROTOCOL_ERROR},
    {"9218, 7.1", H2_PRIORITY_UPDATE, 0, 0, B("\0\0\0\0u=1"), CONNECTION, H2_PROTOCOL_ERROR},
    {"9218, 7.1", H2_PRIORITY_UPDATE, 0, 0, B("\0\0\0\2u=1"), CONNECTION, H2_PROTOCOL_ERROR},
    {"9218, 7.1", H2_PRIORITY_UPDATE, 0, 0, B(ONE "u=9, x"), IGNORED, 0},
};

/* A connection's error is followed by its end (5.4.1). */
static bool has_failed(struct h2_client *client, enum h2_error error) {
    h2_client_advance(client, SETTLE);
    bool has = client->goaway_code == error && client->peer->ended;
    h2_client_free(client);
    return has;
}

TEST(each_frame_is_ignored_or_is_the_error_that_the_rfc_names) {
    struct sim *s = start();
    for (const struct frame_case *each = frame_cases; each < frame_cases + COUNT_OF(frame_cases);
         each++) {
        struct h2_client *client = open_with_streams(s);
        uint32_t id = each->id & H2_NUMBER_MAX;
        h2_client_send(client, each->type, each->flags, each->id, each->payload);
        h2_client_advance(client, SETTLE);
        uint32_t reset = id % 2 == 1 ? h2_client_exchange(client, id)->reset_code : NO_CODE;
        bool holds =
            reset == (each->scope == STREAM ? each->error : NO_CODE) && client->ping_acks == 0;
        if (each->scope == CONNECTION) {
            holds &= client->goaway_id == 7 && has_failed(client, each->error);
        } else {
            holds &= client->goaway_code == NO_CODE && still_serves(client);
            h2_client_free(client);
        }
        if (!holds)
            FAIL("case %td, of section %s", each - frame_cases, each->section);
    }
    sim_finish(s);
}

TEST(the_preface_must_be_right_and_may_come_a_byte_at_a_time) { /* 3.3, 3.4 */
    struct sim *s = start();
    struct h2_client *client = h2_client_connect(s, NULL);
    for (const char *byte = H2_PREFACE; *byte != '\0'; byte++, sim_advance(s, MILLISECOND))
        peer_send(client->peer, (struct text){byte, 1});
    h2_client_send(client, H2_SETTINGS, 0, 0, TEXT(""));
    EXPECT(still_serves(client) && client->settings_acks == 1);
    h2_client_free(client);

    client = h2_client_connect(s, NULL);
    peer_send(client->peer, TEXT("PRI * HTTP/2.0\r\n\r\nXX\r\n\r\n"));
    EXPECT(has_failed(client, H2_PROTOCOL_ERROR));
    client = h2_client_connect(s, NULL);
    peer_send(client->peer, TEXT(H2_PREFACE));
    h2_client_send(client, H2_PING, 0, 0, TEXT("12345678"));
    EXPECT(has_failed(client, H2_PROTOCOL_ERROR));

    struct peer *later = site_get(s, "films.test/hit", ""), *forward = client_open(s, 3128);
    EXPECT(carries(await_reply(s, later), 1, small.len));
    peer_send(later, TEXT(H2_PREFACE));
    peer_send(forward, TEXT(H2_PREFACE));
    EXPECT(await_reply(s, later)->head.status == 505 &&
           await_reply(s, forward)->head.status == 505);
    sim_finish(s);
}

TEST(alpn_chooses_h2_and_never_h2c_and_tls_takes_no_prior_knowledge) { /* 3.2, 3.3 */
    char text[512];
    const char *identity = make_identity("DNS:films.test", 1);
    snprintf(text, sizeof text,
             FILMS("certificate = \"%s\"; key = \"%s\";") "tls = { ticket_key = \"%s\"; };",
             identity, identity, identity);
    struct sim *s = mesh_start(text);
    const struct tls_choice choice = {.name = "films.test"};
    struct h2_client *client = h2_client_open(s, &choice);
    EXPECT(
        carries(h2_client_await(client, h2_client_get(client, "films.test/", ""), &small), 1, 500));
    EXPECT_EQ(h2_client_await(client, h2_client_get(client, "news.test/", ""), NULL)->head.status,
              421);
    EXPECT_EQ(
        h2_client_await(client, h2_client_begin(client, TEXT(START), true), NULL)->head.status,
        421);
    h2_client_free(client);
    struct peer *clear = tls_client_open(s, choice), *unasked = tls_client_open(s, choice);
    SSL_set_alpn_protos(clear->ssl, (const uint8_t *)"\3h2c", 4);
    peer_send(unasked, TEXT(H2_PREFACE));
    EXPECT(!await_handshake(s, clear) && await_reply(s, unasked)->head.status == 505);

    s->settings.listen.each[2].http2 = s->settings.listen.each[3].http2 = false;
    sim_set(s, "timeouts.stall", "1m");
    struct peer *secure = tls_client_open(s, choice), *plain = client_open(s, SITES_PORT);
    SSL_set_alpn_protos(secure->ssl, (const uint8_t *)"\2h2\10http/1.1", 12);
    peer_send(plain, TEXT(H2_PREFACE));
    EXPECT_EQ(await_reply(s, ask_site(secure, "GET", "films.test/", ""))->head.status, 200);
    EXPECT_EQ(await_reply(s, plain)->head.status, 505);
    sim_finish(s);
}

TEST(a_frame_of_16384_bytes_is_taken_and_a_longer_one_is_not) { /* 4.2 */
    static const char zeros[H2_PAYLOAD_MAX + 1];
    static const uint8_t types[] = {H2_DATA, H2_HEADERS, H2_SETTINGS, 0x77};
    struct sim *s = start();
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        struct h2_client *client = open_with_streams(s);
        h2_client_send(client, H2_DATA, 0, 7, (struct text){zeros, H2_PAYLOAD_MAX});
        EXPECT(still_serves(client));
        h2_client_send(client, types[i], 0, 7, BYTES_OF(&zeros));
        EXPECT(has_failed(client, H2_FRAME_SIZE_ERROR));
    }
    sim_finish(s);
}

TEST(nothing_may_come_between_the_frames_of_a_field_block) { /* 4.3, 5.5, 6.2, 6.10 */
    static const struct {
        uint8_t type;
        uint32_t id;
    } intruders[] = {{H2_CONTINUATION, 7}, {H2_CONTINUATION, 0}, {H2_DATA, 7},
                     {H2_HEADERS, 9},      {H2_PRIORITY, 9},     {0x77, 9}};
    struct sim *s = start();
    for (size_t i = 0; i < COUNT_OF(intruders); i++) {
        struct h2_client *client = open_with_streams(s);
        h2_client_send(client, H2_HEADERS, H2_END_STREAM, 9, TEXT(GET_BLOCK));
        h2_client_send(client, intruders[i].type, 4, intruders[i].id, TEXT("12345"));
        EXPECT(has_failed(client, H2_PROTOCOL_ERROR));
    }
    struct h2_client *client = h2_client_open(s, NULL);
    struct text block = h2_client_encode(client, TEXT(START "hit"));
    h2_client_send(client, H2_HEADERS, H2_END_STREAM, 1, take_text(&block, 5));
    h2_client_send(client, H2_CONTINUATION, 0, 1, TEXT(""));
    h2_client_send(client, H2_CONTINUATION, H2_END_HEADERS, 1, block);
    EXPECT(carries(h2_client_await(client, h2_client_exchange(client, 1), NULL), 1, small.len));
    h2_client_send(client, H2_HEADERS, 5, 1, TEXT(GET_BLOCK)); /* 5.1: it is closed */
    EXPECT(has_failed(client, H2_STREAM_CLOSED));
    sim_finish(s);
}

TEST(settings_and_pings_are_acknowledged_and_a_smaller_table_is_heeded) { /* 4.3.1, 6.5.3, 6.7 */
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    EXPECT(still_serves(client));
    h2_client_set(client, H2_HEADER_TABLE_SIZE, 0);
    h2_client_send(client, H2_PING, 0xfe, 0, TEXT("12345678"));
    EXPECT(still_serves(client) && client->settings_acks == 2 && client->ping_acks == 1);
    EXPECT_TEXT(BYTES_OF(&client->ping), "12345678");
    h2_client_free(client);
    sim_finish(s);
}

TEST(windows_are_kept_to_and_may_be_negative) { /* 5.2.1, 6.5.3, 6.9.1, 6.9.2 */
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    client->keeps_windows_shut = true;
    h2_client_send(client, H2_SETTINGS, 0, 0, TEXT("\0\4\0\0\1\0\0\4\0\0\0\x64"));
    client->initial_window = 100;
    struct h2_exchange *hit = h2_client_get(client, "films.test/hit", "");
    h2_client_advance(client, SETTLE);
    EXPECT_EQ(hit->body.len, 100);
    h2_client_set(client, H2_INITIAL_WINDOW_SIZE, 40);
    h2_client_widen(client, hit, 61);
    h2_client_advance(client, SETTLE);
    EXPECT_EQ(hit->body.len, 101);
    h2_client_set(client, H2_INITIAL_WINDOW_SIZE, MIB);
    EXPECT(carries(h2_client_await(client, hit, NULL), 1, small.len));

    struct h2_exchange *large = h2_client_get(client, "films.test/large", "");
    origin_reply(await_request(s), FRESH, 2, 100000);
    h2_client_advance(client, 10 * SETTLE);
    EXPECT_EQ(large->body.len, H2_WINDOW_INITIAL - small.len);
    h2_client_widen(client, large, H2_NUMBER_MAX - MIB);
    h2_client_set(client, H2_INITIAL_WINDOW_SIZE, 2 * MIB);
    EXPECT(has_failed(client, H2_FLOW_CONTROL_ERROR));
    sim_finish(s);
}

TEST(a_client_must_keep_to_our_windows_and_discarded_data_is_still_counted) { /* 5.4.2, 6.9 */
    static const char zeros[H2_PAYLOAD_MAX];
    struct sim *s = start();
    struct h2_client *client = open_with_streams(s);
    uint64_t before = client->returned_bytes;
    h2_client_send(client, H2_PRIORITY, 0, 7, TEXT(""));
    for (int i = 0; i < 128; i++, h2_client_advance(client, MILLISECOND))
        h2_client_send(client, H2_DATA, 0, 7, BYTES_OF(&zeros));
    h2_client_send(client, H2_HEADERS, 5, 7, h2_client_encode(client, TEXT("x-indexed=trailer")));
    EXPECT(carries(h2_client_await(
                       client, h2_client_get(client, "films.test/hit", "|x-indexed=trailer"), NULL),
                   1, small.len));
    EXPECT(client->returned_bytes - before == 2 * MIB &&
           h2_client_exchange(client, 7)->reset_code == H2_FRAME_SIZE_ERROR);
    h2_client_free(client);

    sim_kill_control(s); /* so that the origin's name is never known, and nothing is read */
    client = h2_client_open(s, NULL);
    struct h2_exchange *uploads[6];
    for (size_t i = 0; i < COUNT_OF(uploads); i++)
        uploads[i] = h2_client_ask(client, "POST", "named.test/", "", false);
    for (int i = 0; i < 17; i++)
        h2_client_send(client, H2_DATA, 0, uploads[0]->id, BYTES_OF(&zeros));
    h2_client_advance(client, 10 * SETTLE);
    EXPECT_EQ(uploads[0]->reset_code, H2_FLOW_CONTROL_ERROR);
    for (int i = 0; i < 64 + 1; i++)
        h2_client_send(client, H2_DATA, 0, uploads[1 + i % 5]->id, BYTES_OF(&zeros));
    h2_client_advance(client, 10 * SETTLE);
    EXPECT(has_failed(client, H2_FLOW_CONTROL_ERROR));
    sim_start_control(s);
    sim_finish(s);
}

static const struct text malformed[] = {
    /* 8.2.1 */
    B(START "|X-Upper=a"),
    B(START "|a b=c"),
    B(START "|a:b=c"),
    B(START "|\x7f=c"),
    B(START "|\xe9=c"),
    B(START "|=c"),
    B(START "|a=b\r\nc: d"),
    B(START "|a=b\nc"),
    B(START "|a=b\0c"),
    B(START "|a= b"),
    B(START "|a=b\t"),
    B(START "|cookie=a\r\nb: c"),
    /* 8.2.2 */
    B(START "|connection=close"),
    B(START "|proxy-connection=a"),
    B(START "|keep-alive=a"),
    B(START "|transfer-encoding=chunked"),
    B(START "|upgrade=a"),
    B(START "|te=gzip"),
    B(START "|te=trailers, gzip"),
    /* 8.3 */
    B(START "|:status=200"),
    B(START "|:protocol=websocket"),
    B(START "|:path=/"),
    B(START "|:method=GET"),
    B(":method=GET|:scheme=http|:authority=films.test|a=b|:path=/"),
    /* 8.3.1 */
    B(START "|host=news.test"),
    B(START "|host=films.test:81"),
    B(START "|host=films.test|host=films.test"),
    B(":scheme=http|:authority=films.test|:path=/"),
    B(":method=GET|:authority=films.test|:path=/"),
    B(":method=GET|:scheme=http|:authority=films.test"),
    B(":method=GET|:scheme=http|:path=/"),
    B(":method=GET|:scheme=http|:authority=films.test|:path="),
    B(":method=GET|:scheme=http|:authority=films.test|:path=*"),
    B(":method=GET|:scheme=http|:authority=films.test|:path=http://news.test/"),
    B(START " HTTP/1.1"),
    B(START "a#b"),
    B(START "\r\n"),
    B(START "a\tb"),
    B(":method=GET /a|:scheme=http|:authority=films.test|:path=/"),
    B(":method=GET|:scheme=http|:authority=a@films.test|:path=/"),
    B(":method=GET|:scheme=http|:authority=films.test/a|:path=/"),
    B(":method=GET|:scheme=ht\ntp|:authority=films.test|:path=/"),
    B(":method=GET|:scheme=http|:authority=films.test\r\na: b|:path=/"),
    B(":method=GET|:scheme=http|:authority=films.test |:path=/"),
    B(":method=GET|:scheme=http|:authority=[::1\0]|:path=/"),
    B(":method=G\0T|:scheme=http|:authority=films.test|:path=/"),
    B(START "\x7f"),
    /* 8.1.1 */
    B(UPLOAD "|content-length=5"),
    B(UPLOAD "|content-length=0|content-length=0"),
    B(UPLOAD "|content-length=-0"),
    B(UPLOAD "|content-length="),
    /* 8.5 */
    B(":method=CONNECT|:authority=films.test:443|:path=/"),
    B(":method=CONNECT|:authority=films.test:443|:scheme=http"),
    B(":method=CONNECT"),
};

TEST(a_malformed_request_resets_its_stream_and_reaches_no_origin) { /* 8.1.1, 10.3 */
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        struct h2_exchange *exchange = h2_client_begin(client, malformed[i], true);
        h2_client_advance(client, SETTLE);
        if (exchange->reset_code != H2_PROTOCOL_ERROR || next_request(s) != NULL)
            FAIL("%.*s", TEXT_ARGS(malformed[i]));
    }
    EXPECT(still_serves(client) && STAT(s, refused_malformed) == COUNT_OF(malformed));
    struct h2_exchange *tunnel =
        h2_client_begin(client, TEXT(":method=CONNECT|:authority=films.test:443"), false);
    EXPECT_EQ(h2_client_await(client, tunnel, NULL)->head.status, 501);
    h2_client_free(client);
    sim_finish(s);
}

TEST(an_origin_never_has_a_whole_request_whose_length_was_wrong) { /* 8.1.1 */
    static const struct text endings[] = {B("1234"), B("123456"),
                                          B("12345|GET / HTTP/1.1\r\n\r\n")};
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        struct h2_exchange *upload =
            h2_client_begin(client, TEXT(UPLOAD "|content-length=5"), false);
        for (struct text rest = endings[i]; rest.len > 0;) {
            struct text piece = text_cut(&rest, '|');
            h2_client_advance(client, SETTLE);
            h2_client_send(client, H2_DATA, rest.len == 0, upload->id, piece);
        }
        h2_client_advance(client, SETTLE);
        EXPECT_EQ(upload->reset_code, H2_PROTOCOL_ERROR);
        EXPECT(!await_request(s)->message.whole);
    }
    h2_client_free(client);
    sim_finish(s);
}

TEST(an_origin_gets_one_cookie_and_the_authority_as_its_host) { /* 8.2.2, 8.2.3, 8.3.1 */
    struct sim *s = start();
    struct h2_client *client = h2_client_open(s, NULL);
    struct h2_exchange *exchange = h2_client_get(
        client, "films.test/a", "|cookie=a=1|te=trailers|host=FILMS.test:80|cookie=b=2|x-empty=");
    struct peer *origin = await_request(s);
    struct text sent = origin->message.text;
    EXPECT(text_starts(sent, TEXT("GET /a HTTP/1.1\r\nHost: films.test\r\n")));
    EXPECT(text_has(sent, "\ncookie: a=1; b=2\r\n") && text_has(sent, "Via: 2.0 ") &&
           !text_has(sent, "\nte:") && !text_has(sent, "FILMS"));
    peer_print(origin, "HTTP/1.1 200 OK\r\nConnection: x-hop\r\nX-Hop: 1\r\nKeep-Alive: a\r\n"
                       "X-Mixed:  Case \r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n");
    const struct message *reply = h2_client_await(client, exchange, NULL);
    EXPECT(reply->whole && text_has(reply->text, "\nx-mixed: Case\r") &&
           !text_has(reply->text, "hop"));
    h2_client_begin(client, TEXT(":method=OPTIONS|:scheme=http|:path=*|host=films.test"), true);
    EXPECT_WITHIN(await_request(s)->message.text, "OPTIONS * HTTP/1.1\r\nHost: films.test\r\n");
    h2_client_free(client);
    sim_finish(s);
}
