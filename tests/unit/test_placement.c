/* A pool's owners, and what is hot enough to be kept elsewhere too. */
#include "cache/base/random.h"
#include "cache/pool/heat.h"
#include "cache/pool/placement.h"
#include "tests/support/check.h"

#define KEYS 40000

static void give_stakes(struct stake stakes[], const uint64_t weights[], unsigned count) {
    for (unsigned i = 0; i < count; i++) {
        struct address address;
        EXPECT(address_parse(TEXT("192.0.2.2"), &address));
        address.bytes[15] += (uint8_t)i;
        stakes[i] = (struct stake){member_id(&address), weights[i]};
    }
}

static struct key key_numbered(uint64_t number) {
    return (struct key){.halves = {scatter(number), scatter(~number)}};
}

static bool is_near(unsigned count, unsigned wanted) {
    return count > wanted * 94 / 100 && count < wanted * 106 / 100;
}

TEST(objects_and_the_runs_of_one_are_shared_by_weight) {
    struct stake stakes[3];
    unsigned objects[3] = {0}, runs[3] = {0};
    struct key film = key_numbered(1);
    give_stakes(stakes, (uint64_t[]){1, 2, 5}, 3);
    for (uint64_t i = 0; i < KEYS; i++) {
        struct key key = key_numbered(i);
        objects[owner_among(stakes, 7, &key, 0)]++;
        runs[owner_among(stakes, 7, &film, i * RUN_BYTES)]++;
        EXPECT_EQ(owner_among(stakes, 7, &key, RUN_BYTES - 1), owner_among(stakes, 7, &key, 0));
    }
    for (unsigned i = 0; i < 3; i++)
        EXPECT(is_near(objects[i], KEYS / 8 * (unsigned)stakes[i].weight) &&
               is_near(runs[i], KEYS / 8 * (unsigned)stakes[i].weight));
}

TEST(only_the_share_of_one_that_leaves_moves_and_it_is_spread) {
    struct stake stakes[4];
    unsigned gained[4] = {0};
    give_stakes(stakes, (uint64_t[]){1, 1, 1, 1}, 4);
    for (uint64_t i = 0; i < KEYS; i++) {
        struct key key = key_numbered(i);
        unsigned before = owner_among(stakes, 15, &key, 0),
                 after = owner_among(stakes, 14, &key, 0);
        EXPECT(after == before || before == 0);
        gained[after] += after != before;
    }
    for (unsigned i = 1; i < 4; i++)
        EXPECT(is_near(gained[i], KEYS / 12));
}

TEST(the_order_of_the_list_does_not_matter) {
    struct stake stakes[3];
    give_stakes(stakes, (uint64_t[]){1, 2, 3}, 3);
    struct stake reversed[] = {stakes[2], stakes[1], stakes[0]};
    for (uint64_t i = 0; i < 1000; i++) {
        struct key key = key_numbered(i);
        EXPECT_EQ(owner_among(stakes, 7, &key, 0), 2 - owner_among(reversed, 7, &key, 0));
    }
}

TEST(placement_is_the_same_in_every_release) {
    struct stake stakes[3];
    char owners[33] = "";
    give_stakes(stakes, (uint64_t[]){1, 1, 2}, 3);
    struct key key = key_of_url(TEXT("http://video.example/film.mp4"));
    for (uint64_t run = 0; run < 32; run++)
        owners[run] = (char)('0' + owner_among(stakes, 7, &key, run * RUN_BYTES));
    EXPECT_WITHIN(text_of(owners), "22220220220200221222122022012222");
}

TEST(what_is_fetched_often_is_hot_until_others_have_passed) {
    struct heat heat = {0};
    EXPECT(!heat_note(&heat, 1, KIB));
    heat_configure(&heat, 64 * MIB, 3);
    for (unsigned count = 1; count <= HOT_COUNT; count++)
        EXPECT_EQ(heat_note(&heat, 1, KIB), count == HOT_COUNT);
    heat_configure(&heat, 64 * MIB, 3);
    EXPECT(heat_note(&heat, 1, KIB));
    for (uint32_t name = 2; name < 130; name++)
        EXPECT(!heat_note(&heat, name, MIB));
    EXPECT(!heat_note(&heat, 1, KIB));
    heat_destroy(&heat);
}

TEST(no_number_of_tiny_objects_makes_a_new_one_hot) {
    struct heat heat = {0};
    heat_configure(&heat, 64 * MIB, 64);
    for (uint32_t name = 0; name < 1000000; name++)
        EXPECT(!heat_note(&heat, name, 1));
    heat_destroy(&heat);
}
