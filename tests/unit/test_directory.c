/* A disk's directory, and its format. */
#include "cache/disk/shared.h"
#include "control/disk/rows.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <pthread.h>
#include <sys/mman.h>

static struct row row_for(uint64_t name) {
    return (struct row){.key.halves = {name, 7}, .kind = ROW_OBJECT, .length = 100};
}

static void open_rows(struct arena *arena, struct rows *rows, uint64_t size) {
    struct label label = label_for(size, 1);
    arena_create(arena, MIB, 1);
    rows_open(rows, arena, &arena->disks->directories[0], &label);
}

static void shed(struct rows *rows) {
    if (row_is_live(rows, rows->first))
        rows_unlist(rows, rows->first);
    rows_advance(rows);
}

TEST(the_crc_is_that_of_gzip) {
    EXPECT_EQ(crc_continue(crc_continue(0, TEXT("1234")), TEXT("56789")), 0xcbf43926);
}

TEST(rows_are_found_by_both_planes_as_the_ring_turns) {
    enum { NAMES = 30000 };
    static uint64_t number_plus_one[NAMES];
    struct random random = {1};
    struct arena arena;
    struct rows rows;
    open_rows(&arena, &rows, 160 * MIB);
    for (unsigned step = 0; step < 300000; step++) {
        uint64_t name = random_below(&random, NAMES), found[2];
        struct row row = row_for(name);
        bool live = number_plus_one[name] > rows.first;
        EXPECT_EQ(rows_find(&rows, &row.key, found, 2), live);
        EXPECT_EQ(directories_look(&arena, 1, &row.key, 0).count, live);
        EXPECT(!live || found[0] + 1 == number_plus_one[name]);
        if (live)
            rows_unlist(&rows, found[0]);
        while (rows.end - rows.first >= (step < 150000 ? rows.capacity : 9000))
            shed(&rows);
        number_plus_one[name] = random_below(&random, 4) > 0 ? rows_append(&rows, &row) + 1 : 0;
    }
    rows_close(&rows);
    arena_destroy(&arena);
}

TEST(memory_follows_the_live_rows) {
    enum { TOUCHED_PAGES = 400000 * sizeof(struct row) / 4096 };
    static uint8_t resident[TOUCHED_PAGES];
    struct arena arena;
    struct rows rows;
    open_rows(&arena, &rows, 8 * GIB);
    for (uint64_t name = 0; name < 400000; name++) {
        struct row row = row_for(name);
        if (rows_append(&rows, &row) >= 1000)
            shed(&rows);
    }
    size_t count = 0;
    EXPECT_EQ(mincore(rows.directory->rows, TOUCHED_PAGES * 4096UL, resident), 0);
    for (size_t i = 0; i < TOUCHED_PAGES; i++)
        count += resident[i] & 1;
    EXPECT(count > 0 && count < TOUCHED_PAGES / 10);
    rows_close(&rows);
    arena_destroy(&arena);
}

static void *churn(void *rows) {
    for (uint64_t name = 100; name < 400000; name++) {
        struct row row = row_for(name);
        uint64_t number = rows_append(rows, &row);
        if (name % 2 == 0)
            rows_unlist(rows, number);
    }
    return NULL;
}

TEST(a_worker_never_denies_a_row_that_is_there_throughout) {
    struct arena arena;
    struct rows rows;
    pthread_t writer;
    open_rows(&arena, &rows, 2 * GIB);
    for (uint64_t name = 0; name < 100; name++) {
        struct row row = row_for(name);
        rows_append(&rows, &row);
    }
    pthread_create(&writer, NULL, churn, &rows);
    uint64_t denials = 0;
    for (uint64_t look = 0; pthread_tryjoin_np(writer, NULL) != 0; look++) {
        struct row row = row_for(look % 100);
        struct disk_match seen = directories_look(&arena, 1, &row.key, ANY_NAMESPACE);
        denials += seen.count != 1 && !seen.unsure;
    }
    EXPECT_EQ(denials, 0);
    rows_close(&rows);
    arena_destroy(&arena);
}

TEST(a_label_of_a_newer_format_or_of_none_is_refused) {
    static char sectors[BLOCKS_AT];
    struct label label = label_for(GIB, 5), read;
    struct error why;
    EXPECT(!label_read(sectors, &read, &why));
    label_write(sectors + SECTOR_BYTES, &label);
    EXPECT(!label_read(sectors, &read, &why));
    label_write(sectors, &label);
    sectors[510] = 0x55;
    EXPECT(label_read(sectors, &read, &why) && read.id == 5);
    sectors[511] = (char)0xaa; /* a partition table */
    EXPECT(!label_read(sectors, &read, &why));
    label.version++;
    label_write(sectors, &label);
    EXPECT(!label_read(sectors, &read, &why));
    EXPECT_WITHIN(text_of(why.message), "version 3");
}

/* With the right CRC, as a fault of ours or a forger would leave them. */
TEST(nonsense_in_a_block_or_a_record_is_not_followed) {
    static char sector[SECTOR_BYTES];
    struct label label = label_for(DISK_BYTES_MIN, 5);
    struct random random = {2};
    unsigned rows_taken = 0, objects_taken = 0;
    for (unsigned round = 0; round < 20000; round++) {
        struct row rows[ROWS_PER_BLOCK] = {{.place = random_next(&random) >> (round % 24 + 40),
                                            .length = random_next(&random) >> (round % 8 + 43),
                                            .kind = round % 7}};
        block_write(sector, &label, 9, rows);
        EXPECT(block_read(sector, &label, 9, rows));
        EXPECT(rows[0].length <= SLICE_BYTES &&
               (uint64_t)rows[0].place * PLACE_UNIT + rows[0].length <= log_bytes(&label));
        rows_taken += rows[0].kind != ROW_VOID;
        EXPECT(!block_read(sector, &label, 9 + label.block_count, rows));

        struct stored_object header = {.length = random_below(&random, 4),
                                       .url_len = random_below(&random, 4),
                                       .head_len = random_below(&random, 4),
                                       .shape = round % 4,
                                       .head_has_length = 1};
        struct saved_object saved;
        memcpy(sector, &header, sizeof header);
        struct text bytes = {sector, sizeof header - 2 + random_below(&random, 12)};
        if (saved_object_parse(bytes, &rows[0].key, &saved) && ++objects_taken)
            EXPECT_EQ(sizeof header + header.url_len + header.head_len + header.length, bytes.len);
    }
    EXPECT(rows_taken > 100 && objects_taken > 100);
}
