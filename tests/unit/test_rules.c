/* The caching rules. */
#include "cache/rules/date.h"
#include "cache/rules/freshness.h"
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
    struct transaction transaction = {&request,   &response, status,
                                      NOW - 2000, NOW,       age_field(&response)};
    return may_store(&transaction, (struct heuristic){10, 86400}, freshness);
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
