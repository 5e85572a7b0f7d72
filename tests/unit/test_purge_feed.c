/* How purges travel: feeds, their lines, and HTCP. */
#include "cache/base/random.h"
#include "cache/purge/feed.h"
#include "cache/purge/htcp.h"
#include "cache/purge/order.h"
#include "tests/support/check.h"

#define START 123456789

static void append_numbered(struct feed feed, uint64_t number) {
    char room[64];
    struct builder line = BUILDER_ON(room);
    put_format(&line, "%lu %*s\n", number, (int)(scatter(number) % 40), "");
    feed_append(feed, built(&line));
}

TEST(a_reader_gets_whole_lines_in_order_and_misses_only_what_was_overwritten) {
    static FEED_STORAGE(1024) storage;
    struct random random = {1};
    uint64_t written = 0, next = 0, position = 0, laps = 0, number;
    feed_start_at(FEED(storage), START);
    for (unsigned round = 0; round < 20000; round++) {
        char room[512];
        struct builder out = {.data = room, .capacity = 64 + random_below(&random, 448)};
        for (uint64_t count = random_below(&random, round % 50 == 49 ? 90 : 12); count > 0; count--)
            append_numbered(FEED(storage), written++);
        bool is_lapped = feed_end(FEED(storage)) - max_of(position, START) > KIB / 8 * 7;
        position = feed_read(FEED(storage), position, &out);
        EXPECT(out.len > 0 ? room[out.len - 1] == '\n' : next == written);
        laps += is_lapped;
        for (struct text rest = built(&out); rest.len > 0; next = number + 1, is_lapped = false) {
            struct text line = text_cut(&rest, '\n');
            EXPECT(cut_number(&line, ' ', &number) && (is_lapped ? number > next : number == next));
            EXPECT_EQ(line.len, scatter(number) % 40);
        }
    }
    EXPECT(laps > 100);
}

TEST(a_position_of_another_feed_reads_from_the_start) {
    static FEED_STORAGE(1024) storage;
    feed_start_at(FEED(storage), START);
    feed_append(FEED(storage), TEXT("first\n"));
    for (uint64_t position = START - 1; position < START + 8; position += 8) {
        char room[16];
        struct builder out = BUILDER_ON(room);
        EXPECT_EQ(feed_read(FEED(storage), position, &out), START + 6);
        EXPECT_WITHIN(built(&out), "first\n");
    }
}

TEST(a_line_is_the_same_in_every_release) {
    const struct text line = TEXT("7 20 10 5 soft site-url /a b/*");
    struct purge_order order;
    char room[64];
    struct builder out = BUILDER_ON(room);
    EXPECT(purge_line_parse(line, &order));
    EXPECT(order.member == 7 && order.serial == 20 && order.previous == 10 &&
           order.namespace_id == 5 && order.is_soft && order.kind == PURGE_SITE_URL);
    put_purge_line(&out, &order);
    EXPECT(text_equal(text_first(built(&out), out.len - 1), line));
}

TEST(a_line_that_could_not_be_carried_out_is_refused) {
    static const char *const lines[] = {
        "",
        "1 2 3",
        "1 2 x 0 hard url http://a/",
        "1 2 1 0 firm url http://a/",
        "1 2 1 0 hard later x",
        "1 2 1 0 hard url /path",
        "1 2 1 0 hard invalidate ftp://a/",
        "1 2 1 0 hard tag a",
        "1 2 1 18446744073709551615 hard site ",
        "1 18446744073709551615 1 0 hard mark ",
    };
    for (size_t i = 0; i < COUNT_OF(lines); i++)
        EXPECT(!purge_line_parse(text_of(lines[i]), &(struct purge_order){0}));
}

TEST(a_clr_is_laid_out_as_squid_has_it_and_no_part_of_one_is_taken) {
    const struct text wanted =
        TEXT("\0\x27\0\1\0\x21\x40\2\7\0\0\0\0\0\0\3GET\0\x09http://a/\0\0031/1\0\0\0\2");
    char room[64];
    struct builder out = BUILDER_ON(room);
    struct htcp_message message = {
        .opcode = HTCP_CLR, .wants_reply = true, .id = 7, .url = TEXT("http://a/")};
    put_htcp(&out, &message);
    EXPECT(text_equal(built(&out), wanted));
    EXPECT(htcp_parse(wanted, &message) && text_equal(message.url, TEXT("http://a/")));
    for (char len = 0; len < 30; len++) {
        room[1] = len;
        room[5] = (char)(len - 4);
        EXPECT(!htcp_parse((struct text){room, (size_t)len}, &message));
    }
}
