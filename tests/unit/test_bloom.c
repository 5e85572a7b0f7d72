/* Bloom filters: Squid's format, counting, the vector probes, and updates. */
#include "cache/arena/peering.h"
#include "cache/bloom/counting.h"
#include "cache/bloom/digest.h"
#include "cache/store/handle.h"
#include "control/digest/area.h"
#include "control/digest/saved.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct error why;

static struct key key_numbered(const char *kind, uint64_t number) {
    char room[64];
    struct builder url = BUILDER_ON(room);
    put_format(&url, "http://origin.test/%s/%lu", kind, number);
    return key_of_url(built(&url));
}

static unsigned count_hits(struct bloom filter, const char *kind, unsigned count) {
    unsigned hits = 0;
    for (unsigned i = 0; i < count; i++) {
        struct key key = key_numbered(kind, i);
        hits += bloom_has(filter, &key);
    }
    return hits;
}

static struct counting filter_of(unsigned count, uint32_t bits) {
    struct counting filter = {0};
    counting_reset(&filter, bits);
    for (unsigned i = 0; i < count; i++) {
        struct key key = key_numbered("obj", i);
        counting_move(&filter, &key, 0, DIGEST_HASHES);
    }
    return filter;
}

TEST(a_key_has_the_bits_that_squid_gives_it) {
    const struct key key = key_numbered("obj", 0);
    const uint32_t expected[] = {979, 1029, 1458, 1654};
    for (unsigned which = 0; which < DIGEST_HASHES; which++)
        EXPECT_EQ(bloom_position(&key, which, 1760), expected[which]);
}

TEST(a_key_that_is_taken_out_leaves_no_trace_and_takes_no_other) {
    struct counting all = filter_of(3000, 20000), some = filter_of(1000, 20000);
    for (unsigned i = 1000; i < 3000; i++) {
        struct key key = key_numbered("obj", i);
        counting_move(&all, &key, DIGEST_HASHES, i % 4);
        counting_move(&all, &key, i % 4, 0);
    }
    assert_memory_equal(all.bloom.mask, some.bloom.mask, 20000 / 8);
    EXPECT_EQ(all.hashes, 1000 * DIGEST_HASHES);
    counting_release(&all);
    counting_release(&some);
}

TEST(a_count_that_overflows_never_causes_a_false_miss) {
    struct counting filter = filter_of(200, 8);
    for (unsigned i = 1; i < 200; i++) {
        struct key key = key_numbered("obj", i);
        counting_move(&filter, &key, DIGEST_HASHES, 0);
    }
    EXPECT_EQ(count_hits(filter.bloom, "obj", 1), 1);
    counting_release(&filter);
}

TEST(a_full_digest_of_the_usual_size_has_few_false_hits) {
    struct counting filter = filter_of(50000, digest_bits(50000, 20));
    EXPECT(count_hits(filter.bloom, "absent", 100000) < 150);
    counting_release(&filter);
}

static void compare_probes(probe_fn *probe, uint64_t seed) {
    static uint32_t digest_area[FILTERS_MAX * 1024];
    struct random random = {seed};
    struct filters filters = {.base = digest_area};
    for (size_t i = 0; i < COUNT_OF(digest_area); i++) {
        uint64_t chances = random_next(&random);
        digest_area[i] = (uint32_t)(chances | chances >> 32);
    }
    for (unsigned i = 0, last = (unsigned)random_below(&random, FILTERS_MAX); i <= last; i++)
        if (random_chance(&random, 800))
            filters_set(&filters, i, i * (4 * KIB),
                        8 + 8 * (uint32_t)random_below(&random, 1 << random_below(&random, 13)));
    struct key keys[150];
    filter_set expected[COUNT_OF(keys)], found[COUNT_OF(keys)];
    size_t count = random_below(&random, COUNT_OF(keys));
    for (size_t i = 0; i < count; i++)
        for (size_t word = 0; word < 4;
             word++) /* with the extremes, where a reciprocal errs most */
            keys[i].words[word] = random_chance(&random, 100) ? (uint32_t)-random_below(&random, 2)
                                                              : (uint32_t)random_next(&random);
    probe_scalar(&filters, keys, expected, count);
    probe(&filters, keys, found, count);
    assert_memory_equal(found, expected, count * sizeof *found);
}

/* Only the key's own bits are set, so the other pages are never touched. */
static void probe_the_largest(probe_fn *probe) {
    uint8_t *digest_area = calloc(BLOOM_BITS_MAX / 8, 1);
    struct filters filters = {.base = (const uint32_t *)digest_area};
    for (uint64_t i = 0; i < 200; i++) {
        struct key key = key_numbered("obj", i);
        uint32_t bits = (uint32_t)(BLOOM_BITS_MAX - i * i * 50000 / 8 * 8);
        filter_set claims;
        filters_set(&filters, FILTERS_MAX - 1, 0, bits);
        for (unsigned which = 0; which < DIGEST_HASHES; which++) {
            probe(&filters, &key, &claims, 1);
            EXPECT_EQ(claims, 0);
            bloom_set_bit(digest_area, bloom_position(&key, which, bits), true);
        }
        probe(&filters, &key, &claims, 1);
        EXPECT_EQ(claims, (filter_set)1 << (FILTERS_MAX - 1));
    }
    free(digest_area);
}

static void check_probe(enum simd simd) {
    if (simd > simd_widest())
        skip();
    for (uint64_t seed = 1; seed <= 500; seed++)
        compare_probes(probe_function(simd), seed);
    probe_the_largest(probe_function(simd));
}

TEST(the_avx2_probe_equals_the_scalar) {
    check_probe(SIMD_AVX2);
}

TEST(the_avx512_probe_equals_the_scalar) {
    check_probe(SIMD_AVX512);
}

static struct builder digest_of(unsigned count, uint32_t capacity, uint32_t bits_per_entry) {
    static char room[64 * KIB];
    struct builder out = BUILDER_ON(room);
    struct counting filter = filter_of(count, digest_bits(capacity, bits_per_entry));
    put_digest_header(&out, &(struct digest){0, capacity, count, 0, bits_per_entry, filter.bloom});
    put(&out, (struct text){(const char *)filter.bloom.mask, filter.bloom.bits / 8});
    counting_release(&filter);
    return out;
}

TEST(a_bad_digest_is_refused_with_the_reason) {
    static const struct {
        size_t at;
        char byte;
        const char *reason;
    } faults[] = {{1, 2, "version is 2"},      {3, 6, "reader of version 6"},
                  {4, '\x80', "not above 0"},  {20, 0, "not above 0"},
                  {21, 5, "5 hash functions"}, {19, 1, "does not fit 352 entries"}};
    struct digest digest;
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        struct builder bytes = digest_of(300, 352, 5);
        EXPECT(digest_parse(built(&bytes), &digest, &why) &&
               count_hits(digest.bloom, "obj", 300) == 300);
        bytes.data[faults[i].at] = faults[i].byte;
        EXPECT(!digest_parse(built(&bytes), &digest, &why));
        EXPECT_WITHIN(text_of(why.message), faults[i].reason);
    }
    struct builder bytes = digest_of(300, 352, 5);
    for (size_t len = 0; len <= bytes.len + 1; len++)
        EXPECT_EQ(digest_parse((struct text){bytes.data, len}, &digest, &why), len == bytes.len);
    bytes = digest_of(3000, 352, 5);
    EXPECT(!digest_parse(built(&bytes), &digest, &why));
    EXPECT_WITHIN(text_of(why.message), "over 65");
}

TEST(squids_damaged_copy_keeps_every_key_and_is_never_too_dense) {
    static uint8_t sent[64 * KIB], kept[64 * KIB];
    for (unsigned count = 1; count < 40000; count += 1 + count / 3) {
        for (uint32_t bits_per_entry = 5; bits_per_entry <= 8; bits_per_entry += 3) {
            uint32_t capacity = digest_capacity_for(count, bits_per_entry, 0),
                     bits = digest_bits(capacity, bits_per_entry);
            unsigned most = count;
            while (digest_capacity_for(most + 1, bits_per_entry, capacity) == capacity)
                most++;
            struct counting filter = filter_of(most, bits);
            memcpy(sent, filter.bloom.mask, bits / 8);
            put_start_for_squid(&(struct builder){.data = (char *)sent, .capacity = sizeof sent},
                                filter.bloom);
            memcpy(kept, sent, bits / 8);
            memcpy(kept + 128, sent,
                   count % 2 != 0 ? SQUID_DAMAGE_BYTES : 1000); /* as its first read falls */
            EXPECT_EQ(count_hits((struct bloom){kept, bits}, "obj", most), most);
            EXPECT(bloom_density((struct bloom){kept, bits}) < 0.65);
            counting_release(&filter);
        }
    }
}

static void note_change(void *peering, bit_change_t change) {
    peering_note_change(peering, change);
}

static struct digest_update through_a_field(const struct digest_update *update, size_t room) {
    char text[UPDATE_BYTES_MAX];
    struct builder out = {.data = text, .capacity = room};
    struct digest_update heard = {.from = update->from};
    size_t sent = put_digest_update(&out, update, 0);
    EXPECT(!out.overflowed && digest_update_parse(built(&out), &heard) && heard.count == sent);
    return heard;
}

TEST(updates_that_are_cut_lost_or_repeated_still_lead_to_the_same_mask) {
    static struct peering peering;
    static uint8_t copy[1000];
    struct random random = {7};
    struct counting filter = filter_of(0, 8000);
    struct digest_version held = {9, 0};
    struct digest_update update, earlier = {.from = held};
    filter.on_change = note_change;
    filter.context = &peering;
    peering_begin_series(&peering, 9);
    for (unsigned i = 0; i < 20000 || peering_changes_since(&peering, held, &update); i++) {
        struct key key = key_numbered("obj", i % 1000);
        if (i < 20000)
            counting_move(&filter, &key, i / 1000 % 2 * 4, i < 19500 ? 4 - i / 1000 % 2 * 4 : 4);
        if (!random_chance(&random, 50) || !peering_changes_since(&peering, held, &update))
            continue;
        update = through_a_field(&update, 30 + random_below(&random, UPDATE_BYTES_MAX - 30));
        EXPECT_EQ(digest_update_apply(random_chance(&random, 200) ? &earlier : &update,
                                      (struct bloom){copy, 8000}, &held),
                  UPDATE_APPLIED);
        earlier = update.from.changes <= held.changes ? update : earlier;
    }
    assert_memory_equal(copy, filter.bloom.mask, sizeof copy);
    counting_release(&filter);
}

TEST(an_update_that_does_not_follow_on_changes_nothing) {
    static struct peering peering;
    uint8_t mask[1] = {0};
    struct digest_version held = {9, 5};
    struct digest_update update = {{9, 6}, 2, {bit_change(1, true), bit_change(8, true)}};
    EXPECT_EQ(digest_update_apply(&update, (struct bloom){mask, 8}, &held), UPDATE_GAP);
    update.from = (struct digest_version){8, 5};
    EXPECT_EQ(digest_update_apply(&update, (struct bloom){mask, 8}, &held), UPDATE_GAP);
    update.from = held;
    EXPECT_EQ(digest_update_apply(&update, (struct bloom){mask, 8}, &held), UPDATE_OUT_OF_RANGE);
    EXPECT(mask[0] == 0 && held.changes == 5);

    peering_begin_series(&peering, 9);
    for (unsigned i = 0; i < CHANGES_KEPT + 5; i++)
        peering_note_change(&peering, 0);
    EXPECT(peering_changes_since(&peering, held, &update));
    EXPECT_EQ(digest_update_apply(&update, (struct bloom){mask, 8}, &held), UPDATE_GAP);
}

TEST(a_saved_digest_keeps_its_notes_unless_it_is_damaged) {
    char path[64];
    snprintf(path, sizeof path, "/tmp/umbel-test-%d.digest", getpid());
    struct builder bytes = digest_of(300, 352, 5), read;
    struct provenance written = {1, 2, 3, {4, 5}}, found;
    EXPECT(!saved_provenance(built(&bytes), &found) && saved_write(path, &bytes, &written, &why));
    written.expires = 6;
    saved_renew(path, &written);
    EXPECT(digest_file_read(path, &read, &why) && saved_provenance(built(&read), &found));
    assert_memory_equal(&found, &written, sizeof found);
    read.data[200] ^= 1;
    EXPECT(!saved_provenance(built(&read), &found));
    free(read.data);
    unlink(path);
}

TEST(a_mask_is_not_overwritten_while_a_worker_may_read_it) {
    static uint8_t bits[400 * KIB];
    static struct digest_area digest_area;
    struct arena arena;
    struct store_handle worker;
    const struct bloom mask = {bits, sizeof bits * 8};
    arena_create(&arena, MIB, 1);
    store_attach(&worker, &arena, 0);
    digest_area_init(&digest_area, &arena);
    store_quiesce(&worker);
    EXPECT_EQ(digest_area_put(&digest_area, 0, mask), DIGEST_STORED);
    const uint8_t *first = digest_area_mask(&digest_area, 0).mask;
    EXPECT(digest_area_put(&digest_area, 0, mask) == DIGEST_STORED &&
           digest_area_mask(&digest_area, 0).mask != first);
    EXPECT_EQ(digest_area_put(&digest_area, 1, mask), DIGEST_AREA_BUSY);
    store_quiesce(&worker);
    EXPECT(digest_area_put(&digest_area, 1, mask) == DIGEST_STORED &&
           digest_area_mask(&digest_area, 1).mask == first);
    EXPECT_EQ(digest_area_put(&digest_area, 2, mask), DIGEST_AREA_FULL);
    arena_destroy(&arena);
}
