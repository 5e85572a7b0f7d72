/* The table of tombstones, and the journal that keeps it. */
#include "cache/base/clock.h"
#include "cache/rules/tags.h"
#include "control/purges/journal.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILMS 0x1235
#define OTHER 0x7771

static struct arena arena;
static struct error error;

static enum purged judge(uint64_t namespace_id, uint64_t serial, const char *url,
                         const char *head) {
    return tombstones_judge(&arena,
                            &(struct purgeable){namespace_id, serial, text_of(url), text_of(head)});
}

TEST(tags_are_read_from_all_three_fields) {
    static const char *const cases[][2] = {
        {"Surrogate-Key: a \t b\r\nX: y\r\nsurrogate-key: c,d\r\n", "a|b|c,d|"},
        {"HTTP/1.1 200 OK\r\nCache-Tag: a b ,, c\r\n", "a b|c|"},
        {"Cache-Groups: \"a, b\";x=\"y,z\", \"q\\\"\\\\\",\"\", bare\r\n", "a, b|q\"\\|bare|"},
        {"Cache-Groups: \"open\\", "open|"},
        {"Cache-Tags: a\r\nSurrogate-Key:\r\n", ""}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char room[64];
        struct builder found = BUILDER_ON(room);
        struct tag_walk walk;
        for (tag_walk_start(&walk, text_of(cases[i][0])); tag_walk_next(&walk);)
            put_format(&found, "%.*s|", TEXT_ARGS(walk.tag));
        EXPECT_TEXT(built(&found), cases[i][1]);
    }
}

/* These are in operators' files. */
TEST(subjects_hash_as_they_always_have) {
    EXPECT_EQ(tombstone_of_url(1, TEXT("a.test/b")).subject, 0xa8bc3184ca46b0e9);
    EXPECT_EQ(tombstone_of_prefix(1, TEXT("a.test/b")).subject, 0xf3c36aa2418d7c2f);
    EXPECT_EQ(tombstone_of_tag(1, TEXT("a.test/b")).subject, 0x46f3a321fcbd85ad);
}

static struct text random_path(struct random *random, char *room) {
    size_t len = 1 + random_below(random, 6);
    for (size_t i = 0; i < len; i++)
        room[i] = "/ab"[i == 0 ? 0 : random_below(random, 3)];
    room[len] = '\0';
    return text_of(room);
}

TEST(a_response_is_purged_just_when_a_later_tombstone_of_its_site_covers_it) {
    struct random random = {1};
    struct {
        char path[8];
        bool is_prefix, is_soft, is_ours;
    } made[60];
    arena_create(&arena, MIB, 1);
    for (size_t i = 0; i < COUNT_OF(made); i++) {
        struct text path = random_path(&random, made[i].path);
        made[i].is_prefix = path.len > 3 && random_below(&random, 2);
        made[i].is_ours = random_below(&random, 2);
        struct tombstone tombstone = (made[i].is_prefix ? tombstone_of_prefix : tombstone_of_url)(
            made[i].is_ours ? FILMS : OTHER, path);
        tombstone.is_soft = made[i].is_soft = random_below(&random, 2);
        tombstones_add(&arena, &tombstone, i + 1);
    }
    for (unsigned round = 0; round < 20000; round++) {
        char url[32] = "http://h.test";
        struct text path = random_path(&random, url + strlen(url));
        uint64_t serial = random_below(&random, COUNT_OF(made) + 1);
        enum purged expected = NOT_PURGED;
        for (size_t i = serial; i < COUNT_OF(made); i++)
            if (made[i].is_ours &&
                (made[i].is_prefix ? text_starts : text_equal)(path, text_of(made[i].path)))
                expected = max_of(expected, made[i].is_soft ? PURGED_SOFT : PURGED_HARD);
        EXPECT_EQ(judge(FILMS, serial, url, ""), expected);
    }
    arena_destroy(&arena);
}

static struct tombstone numbered_tag(uint64_t namespace_id, uint64_t number) {
    char tag[24];
    snprintf(tag, sizeof tag, "%lu", number);
    return tombstone_of_tag(namespace_id, text_of(tag));
}

static enum purged judge_tag(uint64_t namespace_id, uint64_t serial, uint64_t number) {
    char head[48];
    snprintf(head, sizeof head, "Cache-Tag: %lu\r\n", number);
    return judge(namespace_id, serial, "http://h.test/", head);
}

TEST(a_site_that_overfills_the_table_loses_no_purge_and_costs_no_other_site) {
    const uint64_t few = 1000, all = (uint64_t)TOMBSTONE_SETS * TOMBSTONE_WAYS;
    arena_create(&arena, MIB, 1);
    for (uint64_t serial = 1; serial <= all; serial++)
        tombstones_add(&arena,
                       (struct tombstone[]){numbered_tag(serial <= few ? OTHER : FILMS, serial)},
                       serial);
    EXPECT(ARENA_STAT(&arena, purges_widened) > 0);
    for (uint64_t serial = 1; serial <= all; serial += 97)
        EXPECT_EQ(judge_tag(serial <= few ? OTHER : FILMS, serial - 1, serial), PURGED_HARD);
    EXPECT_EQ(judge_tag(OTHER, 0, few + 1), NOT_PURGED);
    EXPECT_EQ(judge_tag(FILMS, all - 1, 0), NOT_PURGED);
    arena_destroy(&arena);
}

static char state_dir[32], path[64];

static struct journal *open_anew(void) {
    arena_create(&arena, MIB, 1);
    return journal_open(&arena, state_dir, &error);
}

static void close_all(struct journal *journal) {
    journal_close(journal);
    arena_destroy(&arena);
}

static uint64_t add(struct journal *journal, struct tombstone tombstone, bool is_soft,
                    uint64_t serial) {
    tombstone.is_soft = is_soft;
    tombstones_add(&arena, &tombstone, serial);
    return journal_add(journal, &tombstone, serial);
}

static void await_synced(struct journal *journal, uint64_t count) {
    while (journal_synced(journal) < count)
        usleep(100);
}

static void write_sample(void) {
    EXPECT(mkdtemp(strcpy(state_dir, "/tmp/umbel-XXXXXX")) != NULL);
    snprintf(path, sizeof path, "%s/purges", state_dir);
    struct journal *journal = open_anew();
    await_synced(journal, add(journal, tombstone_of_prefix(FILMS, TEXT("/x/")), false, 10));
    add(journal, tombstone_of_tag(FILMS, TEXT("red")), true, 20);
    await_synced(journal, add(journal, (struct tombstone){.namespace_id = OTHER}, false, 30));
    close_all(journal);
}

static void expect_sample(void) {
    EXPECT_EQ(judge(FILMS, 9, "http://h.test/x/1", ""), PURGED_HARD);
    EXPECT_EQ(judge(FILMS, 10, "http://h.test/x/1", "Cache-Tag: red\r\n"), PURGED_SOFT);
    EXPECT_EQ(judge(FILMS, 0, "http://h.test/y", ""), NOT_PURGED);
    EXPECT_EQ(judge(OTHER, 29, "http://h.test/y", ""), PURGED_HARD);
}

static void remove_sample(void) {
    EXPECT(unlink(path) == 0 && rmdir(state_dir) == 0);
}

static off_t size_of_journal(void) {
    struct stat status;
    EXPECT(stat(path, &status) == 0);
    return status.st_size;
}

TEST(the_journal_brings_every_purge_back_and_does_not_grow_with_repeats) {
    write_sample();
    struct journal *journal = open_anew();
    expect_sample();
    for (uint64_t serial = 100; serial < 400000; serial++) {
        uint64_t count = add(journal, numbered_tag(FILMS, serial % 10), false, serial);
        await_synced(journal, serial % 20000 == 0 ? count : 0);
    }
    close_all(journal);
    EXPECT(size_of_journal() < (off_t)200000 * 40);
    journal = open_anew();
    expect_sample();
    EXPECT(judge_tag(FILMS, 399998, 9) == PURGED_HARD && judge_tag(FILMS, 399998, 8) == NOT_PURGED);
    close_all(journal);
    remove_sample();
}

TEST(a_torn_end_loses_nothing_and_any_other_damage_purges_everything) {
    write_sample();
    off_t size = size_of_journal();
    EXPECT(truncate(path, size + 7) == 0);
    for (int round = 0; round < 2; round++) {
        struct journal *journal = open_anew();
        expect_sample();
        await_synced(journal, add(journal, numbered_tag(FILMS, 1), false, 40));
        close_all(journal);
    }
    remove_sample();
    for (off_t at = 0; at < size; at += 9) {
        write_sample();
        int fd = open(path, O_WRONLY);
        EXPECT(pwrite(fd, "\xa5", 1, at) == 1 && close(fd) == 0);
        uint64_t before = (uint64_t)clock_wall() * 1000 - 1;
        for (int round = 0; round < 2; round++) {
            struct journal *journal = open_anew();
            EXPECT_EQ(judge(FILMS, before, "http://h.test/y", ""), PURGED_HARD);
            EXPECT_EQ(judge(FILMS, tombstones_latest(&arena), "http://h.test/y", ""), NOT_PURGED);
            close_all(journal);
        }
        remove_sample();
    }
}

TEST(a_later_releases_journal_is_refused_and_left_alone) {
    write_sample();
    off_t size = size_of_journal();
    int fd = open(path, O_WRONLY);
    EXPECT(pwrite(fd, "2", 1, strlen("umbel-purges ")) == 1 && close(fd) == 0);
    EXPECT(open_anew() == NULL && strstr(error.message, "has format 2") != NULL &&
           size_of_journal() == size);
    arena_destroy(&arena);
    remove_sample();
}

TEST(a_purge_is_not_confirmed_until_the_journal_can_be_written) {
    write_sample();
    struct journal *journal = open_anew();
    remove_sample();
    uint64_t count = add(journal, numbered_tag(FILMS, 1), false, 40);
    while (journal_is_well(journal, &error))
        usleep(100);
    EXPECT(strstr(error.message, "cannot create") != NULL && journal_synced(journal) < count);
    EXPECT(mkdir(state_dir, 0700) == 0);
    await_synced(journal, count);
    close_all(journal);
    journal = open_anew();
    expect_sample();
    EXPECT_EQ(judge_tag(FILMS, 39, 1), PURGED_HARD);
    close_all(journal);
    remove_sample();
}
