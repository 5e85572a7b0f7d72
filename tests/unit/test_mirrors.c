/* Mirror tables, their patches and their probes. */
#include "cache/base/pool.h"
#include "cache/bloom/counting.h"
#include "cache/bloom/tables.h"
#include "cache/community/wire.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <stdlib.h>

static struct key key_numbered(uint64_t number) {
    char room[64];
    struct builder url = BUILDER_ON(room);
    put_format(&url, "http://example.com/%lu", number);
    return key_of_url(built(&url));
}

/* Full of what earlier tables may have left. */
static struct tables *tables_create(uint64_t bytes, uint32_t width_max) {
    struct tables *tables = memory_zeroed(1, sizeof *tables);
    *tables = (struct tables){.base = memset(memory_zeroed(bytes, 1), 0xa7, bytes),
                              .word_count = bytes / 8,
                              .width_max = width_max};
    return tables;
}

static void tables_destroy(struct tables *tables) {
    free(tables->base);
    free(tables);
}

struct source {
    struct counting filter;
    struct unsent unsent;
};

static void source_reset(struct source *source, struct filter_shape shape) {
    counting_reset(&source->filter, shape.bits);
    unsent_reset(&source->unsent, source->filter.bloom.mask, shape);
    source->filter.on_change = unsent_note;
    source->filter.context = &source->unsent;
}

static void source_release(struct source *source) {
    counting_release(&source->filter);
    unsent_release(&source->unsent);
}

static void change(struct source *source, uint64_t first, uint64_t count, bool adds) {
    unsigned hashes = source->unsent.shape.hashes;
    for (uint64_t i = first; i < first + count; i++) {
        struct key key = key_numbered(i);
        counting_move(&source->filter, &key, adds ? 0 : hashes, adds ? hashes : 0);
    }
}

/* Returns its bytes, or 0 at the end of a pass. */
static size_t send_one(struct source *source, struct tables *tables, uint16_t owner) {
    char room[PATCH_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct patch patch;
    if (!put_patch(&out, &source->unsent))
        return 0;
    EXPECT(patch_parse(built(&out), &patch));
    tables_take(tables, owner, &patch);
    return out.len;
}

static size_t send_all(struct source *source, struct tables *tables, uint16_t owner) {
    size_t bytes = 0;
    for (size_t len; (len = send_one(source, tables, owner)) > 0;)
        bytes += len;
    return bytes;
}

static void expect_mirrored(const struct source *source, const struct tables *tables,
                            uint16_t owner) {
    const struct table *table = &tables->each[owner];
    EXPECT(table_is_whole(table));
    for (uint32_t position = 0; position < source->filter.bloom.bits; position++)
        EXPECT((bank_slice(tables->base, table->bank, position) >> table->column & 1) ==
               bloom_bit(source->filter.bloom.mask, position));
}

static bool source_has(const struct source *source, const struct key *key) {
    for (unsigned which = 0; which < source->unsent.shape.hashes; which++)
        if (!bloom_bit(source->filter.bloom.mask,
                       bloom_position(key, which, source->filter.bloom.bits)))
            return false;
    return true;
}

/* The mean number of claimants for keys that nobody has. */
static double false_hit_rate(const struct tables *tables, uint64_t first_absent, unsigned count) {
    unsigned hits = 0;
    for (uint64_t i = first_absent; i < first_absent + count; i++) {
        struct key key = key_numbered(i);
        struct claimants claimants;
        mirrors_probe(bank_probe_function(simd_widest()), tables->base, &tables->banks, &key,
                      &claimants, 1);
        for (size_t word = 0; word < COUNT_OF(claimants.words); word++)
            hits += (unsigned)__builtin_popcountll(claimants.words[word]);
    }
    return (double)hits / count;
}

static struct tables *filled_tables(uint16_t children, uint64_t entries,
                                    struct filter_shape shape) {
    struct tables *tables = tables_create(4 * MIB, BANK_WIDTH_MAX);
    struct source source = {0};
    for (uint16_t owner = 0; owner < children; owner++) {
        source_reset(&source, shape);
        change(&source, owner * entries, entries, true);
        send_all(&source, tables, owner);
    }
    source_release(&source);
    return tables;
}

TEST(the_papers_filter_has_the_papers_false_hit_rate) {
    struct tables *tables = filled_tables(64, 1766, (struct filter_shape){8000, 4});
    double rate = false_hit_rate(tables, 1000000, 20000) / 64;
    print_message("m = 8,000, k = 4 and 1,766 keys: %.4f\n", rate);
    EXPECT(rate >= 0.11 && rate <= 0.12);
    tables_destroy(tables);
}

TEST(filters_that_size_themselves_give_under_one_false_hit_in_a_hundred_when_full) {
    for (const uint16_t *children = (const uint16_t[]){4, 16, 64, 0}; *children != 0; children++) {
        const struct filter_shape none = {0}, least = shape_for(0, *children, none, none);
        uint64_t entries = 1;
        while (shape_equal(shape_for(entries + 1, *children, least, none), least))
            entries++;
        struct tables *tables = filled_tables(*children, entries, least);
        EXPECT(false_hit_rate(tables, 10000000, 200000) * (*children - 1) / *children < 0.01);
        tables_destroy(tables);
    }
}

TEST(a_shape_is_kept_through_small_changes_and_can_be_set) {
    const struct filter_shape none = {0}, first = shape_for(1000000, 64, none, none);
    EXPECT(first.bits == 1 << 25 && first.hashes == 7);
    EXPECT(shape_equal(shape_for(600000, 16, first, none), first));
    EXPECT(shape_equal(shape_for(100000, 4, first, none), (struct filter_shape){1 << 21, 5}));
    EXPECT(shape_equal(shape_for(5, 4, first, (struct filter_shape){8000, 4}),
                       (struct filter_shape){8000, 4}));
    EXPECT_EQ(shape_for(UINT32_MAX, 511, none, none).bits, BLOOM_BITS_MAX);
}

TEST(a_mirror_follows_changes_that_come_in_mid_pass) {
    for (uint64_t seed = 1; seed <= 30; seed++) {
        struct random random = {seed};
        struct tables *tables = tables_create(4 * MIB, 1U << random_below(&random, 7));
        struct source sources[3] = {0};
        uint64_t first[3] = {0}, end[3] = {0};
        const struct filter_shape shape = {64 * (1 + (uint32_t)random_below(&random, 3000)),
                                           1 + (uint32_t)random_below(&random, HASHES_MAX)};
        for (size_t owner = 0; owner < 3; owner++)
            source_reset(&sources[owner], shape);
        for (unsigned step = 0; step < 150; step++) {
            uint16_t owner = (uint16_t)random_below(&random, 3);
            uint64_t added = random_below(&random, random_chance(&random, 30) ? 3000 : 20);
            uint64_t removed = random_below(&random, min_of(end[owner] - first[owner], 200) + 1);
            change(&sources[owner], end[owner], added, true);
            change(&sources[owner], first[owner], removed, false);
            end[owner] += added;
            first[owner] += removed;
            send_one(&sources[owner], tables, owner);
        }
        for (uint16_t owner = 0; owner < 3; owner++)
            for (unsigned pass = 0; pass < 2; pass++)
                send_all(&sources[owner], tables, owner);
        for (uint16_t owner = 0; owner < 3; owner++) {
            expect_mirrored(&sources[owner], tables, owner);
            source_release(&sources[owner]);
        }
        tables_destroy(tables);
    }
}

TEST(a_patch_takes_the_shorter_coding) {
    const uint32_t bits = 1 << 20;
    struct tables *tables = tables_create(MIB, 1);
    struct source source = {0};
    source_reset(&source, (struct filter_shape){bits, 5});
    EXPECT(send_all(&source, tables, 0) < 300);
    change(&source, 0, 10, true);
    EXPECT(send_all(&source, tables, 0) <= sizeof(struct patch_header) + 150);
    change(&source, 10, 1, true);
    change(&source, 10, 1, false);
    EXPECT_EQ(send_all(&source, tables, 0), 0);
    change(&source, 10, 70000, true);
    EXPECT(send_all(&source, tables, 0) < bits / 8.0 * 1.02);
    expect_mirrored(&source, tables, 0);
    source_release(&source);
    tables_destroy(tables);
}

TEST(a_table_is_probed_only_once_it_is_whole_and_a_full_memory_narrows_the_banks) {
    struct tables *tables = tables_create(40 * KIB, BANK_WIDTH_MAX);
    struct source source = {0};
    for (uint16_t owner = 0; owner < 6; owner++) {
        source_reset(&source, (struct filter_shape){65536, 5});
        change(&source, 0, 4000, true);
        send_one(&source, tables, owner);
        EXPECT(!table_is_whole(&tables->each[owner]));
        send_all(&source, tables, owner);
        EXPECT_EQ(table_is_whole(&tables->each[owner]), owner < 5);
    }
    EXPECT(table_lacks_room(&tables->each[5]) && tables->each[0].bank->width == 2);
    tables_drop(tables, 3);
    unsent_reset(&source.unsent, source.filter.bloom.mask, source.unsent.shape);
    send_all(&source, tables, 5);
    expect_mirrored(&source, tables, 5);
    source_release(&source);
    tables_destroy(tables);
}

TEST(tables_of_many_shapes_fit_in_twice_their_own_size) {
    static const uint32_t bits[] = {1 << 14, 1 << 15, 1 << 16, 1 << 17, 1 << 21};
    struct tables *tables = tables_create(2 * KIB * (15 + 128) * 2, BANK_WIDTH_MAX);
    struct source source = {0};
    for (size_t owner = 0; owner < COUNT_OF(bits); owner++) {
        source_reset(&source, (struct filter_shape){bits[owner], 6});
        send_all(&source, tables, (uint16_t)owner);
        EXPECT(table_is_whole(&tables->each[owner]));
    }
    source_release(&source);
    tables_destroy(tables);
}

TEST(every_probe_finds_exactly_the_filters_that_have_a_key) {
    enum { OWNERS = 150 };
    static const struct filter_shape shapes[] = {
        {64, 1}, {8000, 4}, {8000, 5}, {65536, 9}, {6400, 16}};
    static struct source sources[OWNERS];
    struct random random = {7};
    struct tables *tables = tables_create(MIB, BANK_WIDTH_MAX);
    for (unsigned i = 0; i < OWNERS; i++) {
        source_reset(&sources[i], shapes[i < 70 ? 1 : random_below(&random, COUNT_OF(shapes))]);
        change(&sources[i], random_below(&random, 2000), random_below(&random, 600), true);
        send_all(&sources[i], tables, (uint16_t)(3 * i));
    }
    for (size_t count = 0; count <= MIRROR_KEYS_MAX; count++) {
        struct key keys[MIRROR_KEYS_MAX];
        struct claimants expected[MIRROR_KEYS_MAX] = {0}, found[MIRROR_KEYS_MAX];
        for (size_t i = 0; i < count; i++) {
            keys[i] = key_numbered(random_below(&random, 4000));
            for (unsigned owner = 0; owner < OWNERS; owner++)
                expected[i].words[3 * owner / 64] |= (uint64_t)source_has(&sources[owner], &keys[i])
                                                     << 3 * owner % 64;
        }
        for (enum simd simd = SIMD_SSE2; simd <= simd_widest(); simd++) {
            mirrors_probe(bank_probe_function(simd), tables->base, &tables->banks, keys, found,
                          count);
            assert_memory_equal(found, expected, count * sizeof *found);
        }
    }
    for (size_t i = 0; i < OWNERS; i++)
        source_release(&sources[i]);
    tables_destroy(tables);
}

TEST(unsound_patches_are_refused) {
    static const struct {
        struct patch_header header;
        struct text data;
        bool is_sound;
    } cases[] = {
        {{128, 4, PATCH_FLIPS, 0, 2}, TEXT_INIT("\x7f"), true},
        {{128, 4, PATCH_FLIPS, 0, 2}, TEXT_INIT("\x7f\x00"), false},
        {{128, 4, PATCH_FLIPS, 0, 2}, TEXT_INIT("\x80"), false},
        {{128, 4, PATCH_ONES, 0, 2}, TEXT_INIT("\xff\xff\xff\xff\xff\x01"), false},
        {{128, 4, PATCH_RAW, 1, 2}, TEXT_INIT("12345678"), true},
        {{128, 4, PATCH_RAW, 0, 2}, TEXT_INIT("12345678"), false},
        {{128, 4, PATCH_RAW, 2, 3}, TEXT_INIT("12345678"), false},
        {{1 << 20, 4, PATCH_ONES, 0, PATCH_WORDS_MAX + 1}, TEXT_INIT(""), false},
        {{100, 4, PATCH_ONES, 0, 1}, TEXT_INIT(""), false},
        {{128, 0, PATCH_ONES, 0, 1}, TEXT_INIT(""), false},
        {{128, 17, PATCH_ONES, 0, 1}, TEXT_INIT(""), false},
        {{128, 4, 3, 0, 1}, TEXT_INIT(""), false},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char room[64];
        struct builder out = BUILDER_ON(room);
        put(&out, BYTES_OF(&cases[i].header));
        put(&out, cases[i].data);
        EXPECT_EQ(patch_parse(built(&out), &(struct patch){0}), cases[i].is_sound);
    }
}

TEST(the_claimant_named_longest_ago_is_named) {
    static struct round_robin round_robin;
    const struct claimants three = {{1 << 5, 0, 0, 3}}, one = {{0, 0, 0, 1}};
    EXPECT_EQ(rota_name(&round_robin, &(struct claimants){0}), NOBODY);
    EXPECT_EQ(rota_name(&round_robin, &one), 192);
    for (const uint16_t *next = (const uint16_t[]){5, 193, 192, 5, 0}; *next != 0; next++)
        EXPECT_EQ(rota_name(&round_robin, &three), *next);
}

TEST(a_window_admits_each_serial_once_also_out_of_order) {
    struct replay_window window = {0};
    EXPECT(!window_admits(&window, 0) && window_admits(&window, 100) &&
           !window_admits(&window, 100));
    EXPECT(window_admits(&window, 37) && !window_admits(&window, 37) &&
           !window_admits(&window, 36));
    EXPECT(window_admits(&window, 101) && !window_admits(&window, 100) &&
           window_admits(&window, 99));
    EXPECT(window_admits(&window, 165) && window_admits(&window, 164) &&
           !window_admits(&window, 101));
}
