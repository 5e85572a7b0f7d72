/* The syntax of heads and bodies. */
#include "cache/base/simd.h"
#include "dataplane/http/h1/skim.h"
#include "dataplane/http/h1/transfer.h"
#include "dataplane/http/scan.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <stdlib.h>

#define GET "GET / HTTP/1.1\r\n"

static struct head parsed(enum head_kind kind, const char *text) {
    struct head head;
    head_start(&head, kind);
    EXPECT(head_parse(&head, text_of(text)) != PARSE_MORE);
    return head;
}

TEST(a_request_is_read_in_place) {
    const char *text = "\r\nPUT /a?b HTTP/1.1\r\nhOsT:\t h \r\nContent-Length: 5\nX:\r\n\r\nhello";
    struct head head = parsed(HEAD_REQUEST, text);
    EXPECT(head.refusal.status == 0 && head.method == METHOD_PUT && head.keep_alive);
    EXPECT(head_target(&head).data == text + 6);
    EXPECT_TEXT(head_target(&head), "/a?b");
    EXPECT_TEXT(field_value(&head.fields, FIELD_HOST), "h");
    EXPECT_TEXT(text_of(text + head.len), "hello");
    EXPECT(head.body.framing == FRAMING_LENGTH && head.body.left == 5);
}

TEST(each_fault_has_its_status) {
    static const struct refusal cases[] = {
        {400, "GET  / HTTP/1.1\r\n\r\n"},
        {400, "GET / HTTP/1.1 \r\n\r\n"},
        {400, "GET /\r\n\r\n"},
        {400, "GET /a#b HTTP/1.1\r\n\r\n"},
        {400, "G(T / HTTP/1.1\r\n\r\n"},
        {505, "GET / HTTP/2.0\r\n\r\n"},
        {400, GET "A : b\r\n\r\n"},
        {400, GET ": b\r\n\r\n"},
        {400, GET "A: b\r\n c\r\n\r\n"},
        {400, GET "A: b\x7f\r\n\r\n"},
        {400, GET "A: b\r\r\n\r\n"},
        {400, GET "Content-Length: 1, 1\r\n\r\n"},
        {400, GET "Content-Length: +1\r\n\r\n"},
        {400, GET "Content-Length:\r\n\r\n"},
        {400, GET "Content-Length: 18446744073709551617\r\n\r\n"},
        {400, GET "Transfer-Encoding: chunked, identity\r\n\r\n"},
        {400, GET "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n"},
        {400, GET "Transfer-Encoding:\r\n\r\n"},
        {501, GET "Transfer-Encoding: gzip, chunked\r\n\r\n"},
        {400, "GET / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        if (parsed(HEAD_REQUEST, cases[i].why).refusal.status != cases[i].status)
            FAIL("expected %u for %s", cases[i].status, cases[i].why);
}

TEST(a_response_body_depends_on_the_status_and_the_method) {
    struct head head = parsed(HEAD_RESPONSE, "HTTP/1.0 200\r\n\r\n");
    EXPECT(!head.keep_alive && response_body(&head, METHOD_GET).framing == FRAMING_CLOSE);
    EXPECT_EQ(response_body(&head, METHOD_HEAD).framing, FRAMING_NONE);
    head = parsed(HEAD_RESPONSE,
                  "HTTP/1.1 304 Not so\r\nContent-Length: 9\r\nConnection: a, Close\r\n\r\n");
    EXPECT(!head.keep_alive && response_body(&head, METHOD_GET).framing == FRAMING_NONE);
    EXPECT_EQ(head.status, 304);
    EXPECT_TEXT(head_reason(&head), "Not so");
    EXPECT(parsed(HEAD_RESPONSE, "HTTP/1.1 20 OK\r\n\r\n").refusal.status != 0);
}

TEST(the_scanners_agree_with_the_grammar) {
    for (int c = 0; c < 256; c++) {
        EXPECT_EQ(is_token_char((char)c),
                  c > ' ' && c < 0x7f && strchr("\"(),/:;<=>?@[\\]{}", c) == NULL);
        for (size_t at = 0; at < 40; at++) {
            char line[40];
            ((char *)memset(line, 'x', sizeof line))[at] = (char)c;
            bool stops = (c < ' ' && c != '\t') || c == 0x7f;
            struct text text = {line, sizeof line};
            EXPECT_EQ(scan_text(text, 0), stops ? at : sizeof line);
            EXPECT_EQ(scan_token(text, at / 2), is_token_char((char)c) ? sizeof line : at);
            EXPECT_EQ(scan_token(text_first(text, at), 0), at);
        }
    }
}

TEST(a_damaged_head_parses_alike_whole_and_in_moving_pieces) {
    struct random random = {2};
    for (unsigned round = 0; round < 20000; round++) {
        char text[] =
            GET "Host: a.test\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n1";
        for (uint64_t edits = random_below(&random, 3); edits > 0; edits--)
            text[random_below(&random, sizeof text - 1)] = "\r\n :,x\t"[random_below(&random, 7)];
        struct head whole, pieces;
        head_start(&whole, HEAD_REQUEST);
        head_start(&pieces, HEAD_REQUEST);
        enum parse expected = head_parse(&whole, TEXT(text)), result = PARSE_MORE;
        for (size_t len = 0; result == PARSE_MORE && len < sizeof text - 1;) {
            len = min_of(len + 1 + random_below(&random, 20), sizeof text - 1);
            char *copy = memcpy(malloc(len), text, len);
            result = head_parse(&pieces, (struct text){copy, len});
            free(copy);
        }
        EXPECT(result == expected && pieces.len == whole.len &&
               pieces.refusal.why == whole.refusal.why);
        EXPECT(pieces.fields.present == whole.fields.present &&
               pieces.keep_alive == whole.keep_alive);
    }
}

static void put_random_head(struct builder *out, struct random *random) {
    static const char *const names[] = {"Host",
                                        "cONNECTION",
                                        "TE",
                                        "Via",
                                        "X-1",
                                        "If-None-Match",
                                        "Proxy-Authentication-Info",
                                        "Content-Lengti",
                                        "A-Name-That-Is-Longer-Than-A-Vector"};
    put(out, TEXT(GET));
    for (uint64_t lines = random_below(random, 9); lines > 0; lines--) {
        put_format(out, "%s:", names[random_below(random, COUNT_OF(names))]);
        for (uint64_t len = random_below(random, 140); len > 0; len--)
            put(out, (struct text){&"a :\xe9"[random_below(random, 4)], 1});
        put(out, TEXT("\r\n"));
    }
    put(out, TEXT("\r\n"));
    for (uint64_t edits = random_below(random, 3); edits > 0; edits--)
        out->data[random_below(random, out->len)] = "\r\n :\x7f\t"[random_below(random, 7)];
    out->len -= random_chance(random, 200) ? random_below(random, out->len) : 0;
}

static void expect_same_head(const struct head *a, const struct head *b) {
    assert_memory_equal(a, b, offsetof(struct head, fields));
    EXPECT(a->fields.present == b->fields.present && a->fields.repeated == b->fields.repeated);
    for (enum field_id id = 0; id < FIELD_COUNT; id++)
        EXPECT(text_equal(field_value(&a->fields, id), field_value(&b->fields, id)));
}

TEST(every_skimmer_gives_what_the_careful_parser_does) {
    skim_fn *const usual = skim_widest, *const by_width[] = {NULL, skim_avx2, skim_avx512};
    struct random random = {3};
    for (unsigned round = 0; round < 30000; round++) {
        char room[2 * KIB];
        struct builder out = BUILDER_ON(room);
        put_random_head(&out, &random);
        struct text exact = {memcpy(malloc(out.len), room, out.len), out.len};
        struct head heads[COUNT_OF(by_width)];
        enum parse results[COUNT_OF(by_width)];
        for (enum simd width = 0; width <= simd_widest(); width++) {
            skim_widest = by_width[width];
            head_start(&heads[width], HEAD_REQUEST);
            results[width] = head_parse(&heads[width], exact);
            EXPECT_EQ(results[width], results[0]);
            expect_same_head(&heads[width], &heads[0]);
        }
        free((char *)exact.data);
    }
    skim_widest = usual;
}

/* Decodes `wire` in pieces of `stride`, and returns what follows the body. */
static struct text decode(struct body *body, struct text wire, size_t stride, struct builder *out) {
    *body = (struct body){.framing = FRAMING_CHUNKED};
    while (wire.len > 0 && !body_ended(body) && !body_malformed(body)) {
        wire = text_after(wire, body_skip_framing(body, text_first(wire, stride)));
        struct text content = text_first(wire, min_of(body_expects(body), stride));
        put(out, content);
        body_advance(body, content.len);
        wire = text_after(wire, content.len);
    }
    return wire;
}

TEST(chunks_decode_however_they_are_split) {
    struct text wire = TEXT("3\r\nabc\r\n00A ;x=\"y\"\r\n0\r\n\r\n56789\r\n0\r\nT: 1\r\n\r\nnext");
    for (size_t stride = 1; stride <= wire.len; stride++) {
        char room[64];
        struct builder out = BUILDER_ON(room);
        struct body body;
        EXPECT_TEXT(decode(&body, wire, stride, &out), "next");
        EXPECT_TEXT(built(&out), "abc0\r\n\r\n56789");
    }
}

TEST(bad_chunks_are_malformed) {
    static const char *const wires[] = {"\r\n",
                                        "g\r\n",
                                        "0x1\r\n",
                                        " 1\r\n",
                                        "1 1\r\n",
                                        "1\n",
                                        "1\rx",
                                        "1;a\nb\r\n",
                                        "1\r\nab\r\n",
                                        "1\r\na\n",
                                        "10000000000000000\r\n",
                                        "0\r\n\n",
                                        "0\r\nT\n\r\n"};
    for (size_t i = 0; i < COUNT_OF(wires); i++) {
        char room[64];
        struct body body;
        decode(&body, text_of(wires[i]), 64, &BUILDER_ON(room));
        EXPECT(body_malformed(&body));
    }
}

TEST(a_head_follows_its_bytes_to_a_larger_buffer) {
    struct head_buffers buffers;
    struct kept_head kept = {0};
    static struct ledger ledger; /* which a buffer with no holder does not use */
    head_buffers_init(&buffers, &ledger, 64);
    head_reset(&kept, &buffers, HEAD_REQUEST);
    EXPECT(head_buffer_append(&kept.buffer, &buffers, TEXT("GET / HTTP/1.1\r\nX: ")));
    EXPECT_EQ(head_parse(&kept.head, head_buffer_text(&kept.buffer)), PARSE_MORE);
    EXPECT(head_reserve(&kept, &buffers, SMALL_HEAD_BYTES));
    EXPECT(head_method(&kept.head).data == kept.buffer.data && kept.buffer.capacity == HEAD_MAX);
    head_buffers_destroy(&buffers);
}
