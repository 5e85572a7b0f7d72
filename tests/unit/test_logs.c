/* Reading access logs, in each format and however they were saved. */
#include "control/log/reader.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <stdlib.h>
#include <unistd.h>

static struct log_reader reader;
static struct error error;

/* "SITETARGET SIZE TIME TOOK;" for each request, or "failed". */
static struct text requests_in(struct text log) {
    static char room[4096];
    struct builder out = BUILDER_ON(room);
    struct scratch_file file = scratch_file(log);
    struct logged logged;
    enum line_result result;
    EXPECT(log_reader_open(&reader, file.path, &error));
    while ((result = log_reader_next(&reader, &logged, &error)) == LINE_READ) {
        put(&out, logged.site);
        put_format(&out, "%.*s %lu %ld %ld;", TEXT_ARGS(logged.target), logged.size,
                   logged.at == NO_TIME ? -1 : logged.at,
                   logged.timing == TOOK_FETCH ? (long)logged.took : -1);
    }
    lines_close(reader.lines);
    close(file.fd);
    return result == LINES_ENDED ? built(&out) : TEXT("failed");
}

TEST(server_logs_give_their_successful_gets) {
    EXPECT_TEXT(
        requests_in(TEXT(
            "a - - [01/Aug/1995:06:00:00 +0000] \"GET /a HTTP/1.0\" 200 100\n\n"
            "a - - [01/Aug/1995:06:00:01 +0000] \"GET /a HTTP/1.0\" 304 -\n"
            "not, 17\n"
            "b - - [01/Aug/1995:02:00:02 -0400] \"GET /\"q HTTP/1.1\" 200 7 \"-\" \"agent\"\n"
            "v.test:80 b - - [someday] \"GET /v\" 200 8\n"
            "1700000000.123      5 192.0.2.9 TCP_MISS/200 300 GET http://h/a - HIER_DIRECT/- -\n"
            "1700000000.5      1 192.0.2.9 TCP_MEM_HIT/200 300 GET http://h/a - HIER_NONE/- -\n"
            "{\"time\":2.5,\"elapsed_ms\":3,\"client\":\"c\",\"result\":\"TCP_MISS\",\"status\":"
            "200,"
            "\"bytes\":9,\"method\":\"GET\",\"url\":\"http://j/\"}\n"
            "b - - [01/Aug/1995:06:00:03 +0000] \"POST /b HTTP/1.0\" 200 1")),
        "/a 100 807256800000 -1;/\"q 7 807256802000 -1;v.test:80/v 8 -1 -1;"
        "http://h/a 300 1700000000123 5000;http://h/a 300 1700000000500 -1;http://j/ 9 2500 3000;");
    EXPECT(reader.bad_lines == 1 && reader.other_requests == 2);
    EXPECT_WITHIN(text_of(reader.first_bad.message), "line 4,");
}

TEST(csv_is_read_by_its_header_or_by_its_shape) {
    static const char *const same[] = {
        "time,url,size,fetch_ms\n60,/a,100,1.5\n",
        "60,/a,100,1.5\n",
        "sep=;\nRequests of May\n;;;\nID;Size (bytes);URL;Fetch ms;Time\n1;100,0; \"/a\" "
        ";1,5;1970-01-01 00:01:00\n",
        "# "
        "url\tsize\tts\tfetch_ms\tstatus\n/a\t100\t1970-01-01T01:01:00.000+01:00\t1.5\t200\n/"
        "b\t1\t1\t1\t404\n",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++)
        EXPECT_TEXT(requests_in(text_of(same[i])), "/a 100 60000 1500;");
    EXPECT_TEXT(requests_in(TEXT("\"/a,\"\"b\",5\nurl,size\n/c,6,,\n")),
                "/a,\"b 5 -1 -1;/c 6 -1 -1;");
    EXPECT_EQ(reader.bad_lines, 0);
}

TEST(an_ambiguous_cell_is_a_bad_line_that_says_why) {
    EXPECT_TEXT(requests_in(TEXT("url;size\n/a;1.000\n/b;1,234\n/c;2\n")), "/c 2 -1 -1;");
    EXPECT_WITHIN(text_of(reader.first_bad.message), "line 2, as its size");
    EXPECT_TEXT(requests_in(TEXT("date,url,size\n01/02/2024 10:00,/a\x1b,1\n")), "failed");
    EXPECT_WITHIN(text_of(error.message), "line 2, as its time");
    EXPECT_WITHIN(text_of(error.message), "/a\\x1b,1");
    EXPECT_TEXT(requests_in(TEXT("")), "failed");
}

TEST(lines_are_the_same_wherever_the_chunks_end) {
    static const char *const ends[] = {"\n", "\r\n", "\r", "\r\r\n"};
    enum { COUNT = 4000, LONG_ONE = 1000 };
    for (uint64_t seed = 0; seed < 2 * COUNT_OF(ends); seed++) {
        size_t width = 1 + seed % 2;
        char *bytes = calloc(4 * MIB, width), *at = bytes;
        for (uint64_t i = 0; i < COUNT; i++) {
            size_t len = i == LONG_ONE ? LINE_BYTES_MAX + 99999 : 1 + scatter(seed << 32 | i) % 200;
            for (; len > 0; len--, at += width)
                *at = (char)('a' + i % 26);
            for (const char *end = ends[seed / 2]; *end != '\0'; end++, at += width)
                *at = *end;
        }
        struct scratch_file file = scratch_file(text_between(bytes, at));
        lseek(file.fd, 0, SEEK_SET);
        struct lines *lines = lines_open(file.fd);
        struct text line;
        for (uint64_t i = 0; i < COUNT; i++) {
            EXPECT(lines_next(lines, &line, &error) == LINE_READ && lines_number(lines) == i + 1);
            EXPECT_EQ(line.len, i == LONG_ONE ? LINE_BYTES_MAX : 1 + scatter(seed << 32 | i) % 200);
            EXPECT_EQ(text_end(line)[-1], 'a' + i % 26);
        }
        EXPECT_EQ(lines_next(lines, &line, &error), LINES_ENDED);
        lines_close(lines);
        free(bytes);
    }
}

TEST(mangled_lines_are_read_or_counted) {
    static const char *const samples[] = {
        "a - - [01/Aug/1995:06:00:00 +0000] \"GET /a HTTP/1.0\" 200 100",
        "1700000000.123 5 192.0.2.9 TCP_MISS/200 300 GET http://h/a - HIER_DIRECT/- -",
        "\"2024-01-01 00:00:00.5+01:00\",\"/a\",100,1.5"};
    struct random random = {1};
    for (unsigned round = 0; round < 3000; round++) {
        char line[128];
        size_t len =
            strlen(strcpy(line, samples[round % COUNT_OF(samples)])); /* NOLINT: they fit */
        for (unsigned changes = 0; changes < 2; changes++)
            line[1 + random_below(&random, len - 1)] = "\"[], /9.-\\"[random_below(&random, 10)];
        requests_in(
            (struct text){line, len - random_below(&random, 2) * random_below(&random, len / 2)});
        EXPECT_EQ(reader.requests + reader.other_requests + reader.bad_lines, 1);
    }
}
