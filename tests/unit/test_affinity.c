/* Popularity by directory, and the groups that it forms. */
#include "cache/affinity/popularity.h"
#include "tests/support/check.h"

#include <math.h>

#define WINDOW (60 * SECOND)

static const struct grouping usual = {100, 25};

static struct popularity make_popularity(void) {
    struct popularity popularity;
    popularity_init(&popularity, &(struct seed){{11, 0x9e3779b97f4a7c15, 33, 0xbf58476d1ce4e5b9}},
                    WINDOW);
    return popularity;
}

static struct text listed(const struct groups *groups) {
    static char room[GROUPS_MAX * (URL_PREFIX_MAX + 8)];
    struct builder out = BUILDER_ON(room);
    for (size_t i = 0; i < groups->count; i++)
        put_format(&out, "%.*s=%.0f ", TEXT_ARGS(prefix_text(&groups->each[i].prefix)),
                   groups->each[i].score);
    return built(&out);
}

TEST(a_urls_directories_end_at_its_query_and_at_the_limits) {
    struct text each[1 + PREFIX_DEPTH_MAX];
    EXPECT_EQ(directories_of(TEXT("http://a:81/b/c?d=/e/"), each), 2);
    EXPECT_TEXT(each[0], "http://a:81/");
    EXPECT_TEXT(each[1], "http://a:81/b/");
    EXPECT_EQ(directories_of(TEXT("/1/2/3/4/5/6/7/8/9"), each), 1 + PREFIX_DEPTH_MAX);
    EXPECT_EQ(directories_of(TEXT("http://a"), each) + directories_of(TEXT(""), each), 0);
    EXPECT(is_url_prefix(TEXT("http://@steam/depot/")) && !is_url_prefix(TEXT("http://a/b")) &&
           !is_url_prefix(TEXT("http:///")) && !is_url_prefix(TEXT("http://a/\n/")) &&
           !is_url_prefix(TEXT("/a/")));
    EXPECT_TEXT(stored_host(TEXT("http://[::1]:81/x:1")), "[::1]");
    EXPECT_TEXT(stored_host(TEXT("http://10.0.0.1/")), "10.0.0.1");
}

TEST(a_directory_is_a_group_with_a_quarter_of_its_parents_requests) {
    struct popularity popularity = make_popularity();
    struct groups groups = {0};
    popularity_count(&popularity, TEXT("http://a/lsam/proxy/sources/x"), 500, 1);
    popularity_count(&popularity, TEXT("http://a/rfc/x"), 260, 1);
    popularity_count(&popularity, TEXT("http://a/misc/deep/x"), 240, 1);
    popularity_count(&popularity, TEXT("http://quiet/x"), 99, 1);
    find_groups(&popularity, usual, &groups, 1);
    EXPECT_TEXT(listed(&groups),
                "http://a/lsam/proxy/sources/=500 http://a/rfc/=260 http://a/=240 ");
    popularity_release(&popularity);
}

TEST(scores_decay_and_a_group_outlasts_what_would_not_make_one) {
    struct popularity popularity = make_popularity();
    struct groups groups = {0}, afresh = {0};
    popularity_count(&popularity, TEXT("http://a/x"), 200, 1);
    find_groups(&popularity, usual, &groups, 1);
    EXPECT(fabs(popularity_of(&popularity, TEXT("http://a/"), 1 + WINDOW) - 200 / M_E) < 1e-6);
    find_groups(&popularity, usual, &groups, WINDOW);
    find_groups(&popularity, usual, &afresh, WINDOW);
    EXPECT(groups.count == 1 && afresh.count == 0);
    find_groups(&popularity, usual, &groups, 2 * WINDOW);
    EXPECT_EQ(groups.count, 0);
    popularity_release(&popularity);
}

TEST(the_popular_outlast_a_flood_of_others_and_the_most_popular_get_the_places) {
    struct popularity popularity = make_popularity();
    struct groups groups = {0};
    for (unsigned i = 0; i < 200000; i++) {
        char room[64];
        struct builder url = BUILDER_ON(room);
        put_format(&url, "http://h%u/x", i);
        popularity_count(&popularity, built(&url), i < 100 ? 200 + i : 1, 1);
    }
    find_groups(&popularity, usual, &groups, 1);
    EXPECT(groups.count == GROUPS_MAX && groups.each[0].score == 299 &&
           groups.each[GROUPS_MAX - 1].score == 300 - GROUPS_MAX);
    popularity_release(&popularity);
}
