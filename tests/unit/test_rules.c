/* The caching rules. */
#include "cache/rules/date.h"
#include "cache/rules/freshness.h"
#include "cache/rules/ranges.h"
#include "cache/rules/stored_head.h"
#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <time.h>

#define NOW INT64_C(1800000000000) /* Fri, 15 Jan 2027 08:00:00 GMT */
#define NOT_STORED (-1)

TEST(all_three_date_formats_are_read) {
    static const char *const dates[] = {"Sun, 06 Nov 1994 08:49:37 GMT",
                                        "Sunday, 06-Nov-94 08:49:37 GMT",
                                        "Sun Nov  6 08:49:37 1994"};
    static const char *const bad[] = {"",
                                      "0",
                                      "Sun, 31 Nov 1994 08:49:37 GMT",
                                      "Sun, 06 Nov 1994 24:00:00 GMT",
                                      "Sun, 06 Nov 1994 08:49:37 UTC",
                                      "Sun, 06 Xxx 1994 08:49:37 GMT",
                                      "Sun, 29 Feb 2100 00:00:00 GMT"};
    wall_t date;
    for (size_t i = 0; i < COUNT_OF(dates); i++)
        EXPECT(date_parse(text_of(dates[i]), NOW, &date) && date == INT64_C(784111777000));
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        EXPECT(!date_parse(text_of(bad[i]), NOW, &date));
    EXPECT(date_parse(TEXT("Friday, 15-Jan-27 08:00:00 GMT"), NOW, &date) && date == NOW);
}

TEST(dates_agree_with_the_c_library) {
    struct random random = {3};
    for (unsigned round = 0; round < 20000; round++) {
        time_t when = (time_t)random_below(&random, UINT64_C(20000000000));
        char expected[40], room[40];
        strftime(expected, sizeof expected, "%a, %d %b %Y %T GMT", gmtime(&when));
        struct builder out = BUILDER_ON(room);
        put_date(&out, when * 1000);
        EXPECT_TEXT(built(&out), expected);
        wall_t date;
        EXPECT(date_parse(built(&out), NOW, &date) && date == when * 1000);
    }
}

static bool judge(uint16_t status, const char *lines, struct freshness *freshness) {
    struct fields request = fields_from(""), response = fields_from(lines);
    struct exchange exchange = {.request = &request,
                                .response = &response,
                                .status = status,
                                .requested = NOW - 2000,
                                .received = NOW,
                                .age = age_field(&response)};
    struct lifetimes lifetimes = {.heuristic_percent = 10, .heuristic_max = 86400};
    return may_store(&exchange, lifetimes, freshness) == VERDICT_STORED;
}

static int64_t lifetime(uint16_t status, const char *lines) {
    struct freshness freshness;
    return judge(status, lines, &freshness) ? (int64_t)freshness.lifetime : NOT_STORED;
}

TEST(the_lifetime_comes_from_the_most_specific_source) {
    EXPECT_EQ(lifetime(200, "Cache-Control: max-age=5, s-maxage=7\nExpires: 0\n"), 7);
    EXPECT_EQ(lifetime(200, "Cache-Control: x=\"max-age=9, private\", MAX-AGE=\"5\"\n"), 5);
    EXPECT_EQ(lifetime(200, "Cache-Control: max-age=99999999999999999999999\n"), SECONDS_MAX);
    EXPECT_EQ(
        lifetime(200,
                 "Date: Fri, 15 Jan 2027 07:00:00 GMT\nExpires: Fri, 15 Jan 2027 09:00:00 GMT\n"),
        7200);
    EXPECT_EQ(lifetime(200, "Last-Modified: Fri, 15 Jan 2027 07:00:00 GMT\n"), 360);
    EXPECT_EQ(lifetime(200, "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\n"), 86400);
    EXPECT_EQ(lifetime(200, "Expires: 0\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT\n"), 0);
    EXPECT_EQ(lifetime(500, "Cache-Control: max-age=5\n"), 5);
}

TEST(what_cannot_be_reused_is_not_stored) {
    EXPECT_EQ(lifetime(200, ""), NOT_STORED);
    EXPECT_EQ(lifetime(200, "Cache-Control: max-age=-5\n"), NOT_STORED);
    EXPECT_EQ(lifetime(200, "Cache-Control: max-age=5, no-cache\n"), NOT_STORED);
    EXPECT_EQ(lifetime(200, "Cache-Control: max-age=5, private=\"x\"\n"), NOT_STORED);
    EXPECT_EQ(lifetime(302, "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT\n"), NOT_STORED);
    EXPECT_EQ(lifetime(206, "Cache-Control: max-age=5\n"), NOT_STORED);
}

static enum reuse reuse_after(unsigned seconds, const char *answered, const char *asked) {
    struct freshness freshness;
    EXPECT(judge(200, answered, &freshness));
    struct fields request = fields_from(asked);
    struct directives wanted = directives_of(&request);
    return may_reuse(&freshness, &request, &wanted, NOW + (wall_t)seconds * 1000);
}

TEST(age_includes_the_delay_the_age_field_and_an_old_date) {
    EXPECT_EQ(reuse_after(7, "Cache-Control: max-age=10\n", ""), REUSE_FRESH);
    EXPECT_EQ(reuse_after(8, "Cache-Control: max-age=10\n", ""), REUSE_STALE);
    EXPECT_EQ(reuse_after(3, "Cache-Control: max-age=10\nAge: 5\n", ""), REUSE_STALE);
    EXPECT_EQ(
        reuse_after(0, "Cache-Control: max-age=10\nDate: Fri, 15 Jan 2027 07:59:50 GMT\n", ""),
        REUSE_STALE);
}

TEST(a_request_can_ask_for_fresher_or_accept_staler) {
    const char *answered = "Cache-Control: max-age=10\n";
    EXPECT_EQ(reuse_after(0, answered, "Pragma: no-cache\n"), REUSE_DECLINED);
    EXPECT_EQ(reuse_after(0, answered, "Cache-Control: max-age=0\n"), REUSE_DECLINED);
    EXPECT_EQ(reuse_after(0, answered, "Cache-Control: min-fresh=9\n"), REUSE_DECLINED);
    EXPECT_EQ(reuse_after(20, answered, "Cache-Control: max-stale\n"), REUSE_FRESH);
    EXPECT_EQ(reuse_after(20, answered, "Cache-Control: max-stale=5\n"), REUSE_STALE);
    EXPECT_EQ(reuse_after(20, "Cache-Control: s-maxage=10\n", "Cache-Control: max-stale\n"),
              REUSE_STALE);
}

static bool same_variant(const char *first, const char *second) {
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct fields response = fields_from("Vary: A\nVary: b\n"), a = fields_from(first),
                  b = fields_from(second);
    put_variant(&variant, &response, &a);
    return variant_matches(built(&variant), &b);
}

TEST(variants_compare_the_named_fields_and_no_others) {
    EXPECT(same_variant("A: 1\nB: 2\nC: 3\n", "b:2\na: 1\n"));
    EXPECT(same_variant("A: 1, 2\n", "A: 1\nA: 2\n"));
    EXPECT(!same_variant("A: 1\n", "B: 1\n"));
    EXPECT(!same_variant("A:\n", ""));
    EXPECT(!same_variant("A: x\n", "A: X\n"));
}

static int64_t ruled_lifetime(const char *lines, bool for_origin, uint32_t forced, uint32_t most) {
    struct fields request = fields_from(""), response = fields_from(lines);
    struct exchange exchange = {.request = &request,
                                .response = &response,
                                .status = 200,
                                .requested = NOW,
                                .received = NOW,
                                .acts_for_origin = for_origin};
    struct freshness freshness;
    return may_store(&exchange, (struct lifetimes){10, 86400, forced, most, false}, &freshness) ==
                   VERDICT_STORED
               ? (int64_t)freshness.lifetime
               : NOT_STORED;
}

TEST(cdn_cache_control_counts_only_for_a_cache_that_acts_for_the_origin) {
    const char *lines = "Cache-Control: max-age=5\nCDN-Cache-Control: max-age=9\n";
    EXPECT_EQ(ruled_lifetime(lines, false, 0, 0), 5);
    EXPECT_EQ(ruled_lifetime(lines, true, 0, 0), 9);
    EXPECT_EQ(ruled_lifetime("CDN-Cache-Control: max-age=9, max-age=3\n", true, 0, 0), 3);
    EXPECT_EQ(ruled_lifetime("Cache-Control: no-store\nCDN-Cache-Control: max-age=9\n", true, 0, 0),
              9);
    EXPECT_EQ(ruled_lifetime("Cache-Control: max-age=5\nCDN-Cache-Control: private\n", true, 0, 0),
              NOT_STORED);
}

TEST(a_rule_sets_or_caps_a_lifetime_but_shares_nothing_private) {
    EXPECT_EQ(ruled_lifetime("", false, 70, 0), 70);
    EXPECT_EQ(ruled_lifetime("Cache-Control: max-age=5\n", false, 70, 0), 70);
    EXPECT_EQ(ruled_lifetime("Cache-Control: max-age=500\n", false, 0, 70), 70);
    EXPECT_EQ(ruled_lifetime("Cache-Control: private\n", false, 70, 0), NOT_STORED);
    EXPECT_EQ(ruled_lifetime("Cache-Control: no-store\n", false, 70, 0), NOT_STORED);
}

TEST(accept_encoding_is_compared_without_regard_to_order_or_case) {
    char room[VARIANT_MAX];
    struct builder variant = BUILDER_ON(room);
    struct fields response = fields_from("Vary: Accept-Encoding\n"),
                  first = fields_from("Accept-Encoding: gzip, br\n"),
                  same = fields_from("Accept-Encoding: BR,gzip\n"),
                  fewer = fields_from("Accept-Encoding: gzip, br;q=0\n");
    put_variant(&variant, &response, &first);
    EXPECT(variant_matches(built(&variant), &same));
    EXPECT(!variant_matches(built(&variant), &fewer));
}

/* Of a body of 100 bytes, as "start-end start-end ". */
static const char *resolved(const char *field) {
    static char room[512];
    struct builder out = BUILDER_ON(room);
    struct ranges ranges;
    if (!ranges_parse(text_of(field), &ranges))
        return "ignored";
    ranges_resolve(&ranges, 100);
    for (uint32_t i = 0; i < ranges.count; i++)
        put_format(&out, "%u-%u ", (unsigned)ranges.each[i].start, (unsigned)ranges.each[i].end);
    room[out.len] = '\0';
    return room;
}

TEST(ranges_are_fitted_to_the_body_sorted_and_joined) {
    static const char *const cases[][2] = {
        {"bytes=0-0", "0-1 "},
        {"Bytes=90-", "90-100 "},
        {"bytes=-10", "90-100 "},
        {"bytes=-500", "0-100 "},
        {"bytes=99-99999999999999999999999", "99-100 "},
        {"bytes=50-59, 0-9,,10-19", "0-20 50-60 "},
        {"bytes=0-,0-,0-", "0-100 "},
        {"bytes=100-", ""},
        {"bytes=-0", ""},
        {"bytes=100-,5-5", "5-6 "},
        {"bytes=5-4", "ignored"},
        {"bytes=", "ignored"},
        {"bytes=-", "ignored"},
        {"lines=0-1", "ignored"},
        {"bytes=+1-2", "ignored"},
        {"bytes=0-0,2-2,4-4,6-6,8-8,10-10,12-12,14-14,16-16,18-18,20-20,22-22,24-24,26-26,28-28,30-"
         "30,32-32",
         "ignored"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        EXPECT_TEXT(text_of(resolved(cases[i][0])), cases[i][1]);
}

static bool may_join(const char *stored, const char *fresh) {
    struct fields a = fields_from(stored), b = fields_from(fresh);
    return strong_validator(&a).len > 0 && same_representation(&a, &b);
}

TEST(parts_are_joined_only_under_one_strong_validator) {
    const char *old =
        "Date: Fri, 15 Jan 2027 07:00:00 GMT\nLast-Modified: Sun, 06 Nov 1994 08:49:37 GMT\n";
    const char *recent =
        "Date: Fri, 15 Jan 2027 07:00:00 GMT\nLast-Modified: Fri, 15 Jan 2027 07:00:00 GMT\n";
    EXPECT(may_join("ETag: \"a\"\n", "ETag: \"a\"\n") && may_join(old, old));
    EXPECT(!may_join("ETag: \"a\"\n", "ETag: \"b\"\n") && !may_join("ETag: \"a\"\n", ""));
    EXPECT(!may_join("ETag: W/\"a\"\n", "ETag: W/\"a\"\n") && !may_join(recent, recent));
    EXPECT(!may_join("ETag: \"a\"\n", "ETag: \"a\"\nContent-Encoding: gzip\n"));
}

TEST(if_range_takes_no_date_within_a_second_of_the_response) {
    struct fields request = fields_from("If-Range: Fri, 15 Jan 2027 07:00:00 GMT\n");
#define CHANGED "ETag: \"a\"\nLast-Modified: Fri, 15 Jan 2027 07:00:00 GMT\n"
    struct fields at_once = fields_from(CHANGED "Date: Fri, 15 Jan 2027 07:00:00 GMT\n"),
                  later = fields_from(CHANGED "Date: Fri, 15 Jan 2027 07:00:01 GMT\n");
    EXPECT(!if_range_holds(&request, &at_once) && if_range_holds(&request, &later));
}

TEST(a_table_gives_the_same_fields_as_parsing_does) {
    struct text head = TEXT("HTTP/1.1 200 OK\r\nA: b: c\r\nEmpty: \r\nLast: d\r\n");
    char room[64];
    struct builder table = BUILDER_ON(room);
    put_field_table(&table, head);
    EXPECT(!table.overflowed && table.len == 3 * sizeof(struct field_lengths));
    struct head_walk walks[] = {head_walk_start(head, built(&table)),
                                head_walk_start(head, TEXT(""))};
    struct text names[2], values[2];
    for (size_t i = 0; i < 3; i++) {
        EXPECT(head_walk_next(&walks[0], &names[0], &values[0]) &&
               head_walk_next(&walks[1], &names[1], &values[1]));
        EXPECT(text_equal(names[0], names[1]) && text_equal(values[0], values[1]));
    }
    EXPECT(!head_walk_next(&walks[0], &names[0], &values[0]));
    put_field_table(&table, TEXT("HTTP/1.1 200 OK\r\nA:b\n"));
    EXPECT(table.overflowed);
}

TEST(a_stored_url_has_its_scheme_and_leaves_out_only_that_schemes_port) {
    static const struct {
        enum url_scheme scheme;
        uint16_t port;
        const char *group, *stored;
    } cases[] = {{SCHEME_HTTP, 80, "", "http://a.test/"},
                 {SCHEME_HTTP, 443, "", "http://a.test:443/"},
                 {SCHEME_HTTPS, 443, "", "https://a.test/"},
                 {SCHEME_HTTPS, 80, "g", "https://@g:80/"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char room[64];
        struct builder stored = BUILDER_ON(room);
        struct ruling ruling = {0};
        put_format(&BUILDER_ON(ruling.group), "%s", cases[i].group);
        put_stored_url(&stored,
                       &(struct url){{TEXT("A.test"), cases[i].port}, TEXT(""), cases[i].scheme},
                       &ruling);
        EXPECT_TEXT(built(&stored), cases[i].stored);
        EXPECT_TEXT(stored_host(built(&stored)), ruling.group[0] != '\0' ? "@g" : "a.test");
    }
}
