/* Writing the access log: a line in each format, and its way through a worker's ring. */
#include "control/log/format.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

static char room[LOG_LINE_MAX];

static struct text line_of(struct log_settings settings, struct access access,
                           const struct text said[SAID_COUNT]) {
    static struct log_formatter formatter;
    struct builder out = BUILDER_ON(room);
    log_formatter_init(&formatter, &settings);
    access.ended -= 1000; /* so that the line must not have the time of the one before */
    put_log_line(&out, &formatter, &access, said);
    access.ended += 1000;
    out = BUILDER_ON(room);
    put_log_line(&out, &formatter, &access, said);
    return built(&out);
}

TEST(each_format_has_its_fields) {
    const struct text said[SAID_COUNT] = {TEXT("GET"), TEXT("/a b?q"), TEXT("text/x ; c=d"),
                                          {0},         TEXT("\"\xe9"), TEXT("films")};
    struct access access = {.ended = 1700000000007,
                            .bytes = 5230,
                            .body_bytes = 5000,
                            .elapsed_ms = 40,
                            .rtt = 9,
                            .result = RESULT_MISS,
                            .version = 11,
                            .aborted = true};
    address_parse(TEXT("192.0.2.109"), &access.client);
    address_parse(TEXT("2001:db8::a0"), &access.origin);
    struct log_settings settings = {.format = LOG_SQUID, .query = true, .ipv4_bits = 32};
    EXPECT_TEXT(line_of(settings, access, said),
                "1700000000.007     40 192.0.2.109 TCP_MISS_ABORTED/000 5230 GET /a%20b?q films "
                "HIER_DIRECT/2001:db8::a0 text/x\n");
    access.status = 200;
    settings.format = LOG_COMBINED;
    EXPECT_TEXT(line_of(settings, access, said),
                "192.0.2.109 - films [14/Nov/2023:22:13:20 +0000] \"GET /a b?q HTTP/1.1\" 200 5000 "
                "\"-\" \"\\x22\\xE9\"\n");
    access.origin = (struct address){0};
    settings = (struct log_settings){.format = LOG_JSON, .ipv4_bits = 24};
    EXPECT_TEXT(line_of(settings, access, said),
                "{\"time\":1700000000.007,\"elapsed_ms\":40,\"client\":\"192.0.2.0\",\"result\":"
                "\"TCP_MISS\",\"aborted\":true,\"status\":200,\"bytes\":5230,\"origin\":\"\","
                "\"hierarchy\":\"HIER_NONE\",\"method\":\"GET\",\"url\":\"/a b?\",\"content_type\":"
                "\"text/x ; c=d\",\"referer\":\"\",\"user_agent\":\"\\u0022\\u00E9\",\"site\":"
                "\"films\"}\n");
    settings = (struct log_settings){
        .pattern = "$time_iso $$${site}x $origin $hierarchy $result $aborted $rtt_us $referer"};
    EXPECT_TEXT(line_of(settings, access, said),
                "2023-11-14T22:13:20.007Z $filmsx - HIER_NONE TCP_MISS true 9 -\n");
}

TEST(an_address_is_written_as_the_c_library_does) {
    struct random random = {1};
    for (unsigned zeros = 0; zeros < 8 * 256; zeros++) {
        struct address address = {0};
        for (size_t i = 0; i < 8; i++) {
            uint64_t group = random_below(&random, 0x10000) >> random_below(&random, 16);
            address.bytes[2 * i] = zeros >> i & 1 ? 0 : (uint8_t)(group >> 8);
            address.bytes[2 * i + 1] = zeros >> i & 1 ? 0 : (uint8_t)group;
        }
        if (zeros < 256)
            address = address_from_ipv4(address.quads[3]);
        struct builder out = BUILDER_ON(room);
        put_address(&out, &address);
        EXPECT_TEXT(built(&out), address_name(&address).string);
    }
}

TEST(any_byte_is_escaped_wherever_it_stands) {
    for (unsigned byte = 0; byte < 256; byte++) {
        bool is_escaped = byte < ' ' || byte > '~' || byte == '"' || byte == '\\';
        for (int at = 0; at < 40; at++) {
            char text[] = "0123456789012345678901234567890123456789", expected_room[64];
            struct builder out = BUILDER_ON(room), expected = BUILDER_ON(expected_room);
            put_format(&expected, is_escaped ? "%.*s\\x%02X%s" : "%.*s%c%s", at, text, byte,
                       text + at + 1);
            text[at] = (char)byte;
            put_escaped(&out, (struct text){text, sizeof text - 1}, "\"\\", "\\x");
            EXPECT_TEXT(built(&out), expected_room);
        }
    }
}

TEST(a_record_is_whole_wherever_the_ring_wraps) {
    static struct log_ring log_ring;
    const struct text said[SAID_COUNT] = {TEXT("GET"), TEXT("/path"), [SAID_SITE] = TEXT("site")};
    for (uint32_t left = 0; left < sizeof(struct access) + 16; left++) {
        struct access access = {.ended = left, .aborted = true};
        struct text read[SAID_COUNT];
        log_ring.ring.produced = log_ring.ring.consumed = -left;
        EXPECT(log_ring_write(&log_ring, &access, said));
        struct log_cursor cursor = log_cursor_open(&log_ring);
        access = (struct access){0};
        EXPECT(log_cursor_next(&cursor, &access, read, room));
        EXPECT(access.ended == left && access.aborted);
        for (size_t i = 0; i < SAID_COUNT; i++)
            EXPECT(text_equal(read[i], said[i]));
        EXPECT(!log_cursor_next(&cursor, &access, read, room) && ring_count(&log_ring.ring) > 0);
        log_cursor_close(&cursor);
        EXPECT_EQ(ring_count(&log_ring.ring), 0);
    }
}
