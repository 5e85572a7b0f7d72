/* The seal on a multicast channel's packets. */
#include "control/multicast/seal.h"
#include "tests/support/check.h"

#define NOW INT64_C(1800000000000)

static struct sealer pump, filter;

struct sealed {
    char bytes[5 + SEAL_OVERHEAD];
};

static struct sealed sealed_at(wall_t now) {
    struct sealed sealed;
    seal_packet(&pump, TEXT("hello"), now, &BUILDER_ON(sealed.bytes));
    return sealed;
}

static enum seal_finding opened(struct sealer *sealer, struct sealed sealed) {
    char room[sizeof sealed];
    struct builder out = BUILDER_ON(room);
    enum seal_finding finding = open_packet(sealer, BYTES_OF(&sealed), NOW, &out);
    EXPECT(text_equal(built(&out), finding == SEAL_SOUND ? TEXT("hello") : TEXT("")));
    return finding;
}

static void share_key(void) {
    sealer_init(&pump, &(struct channel_key){{1}});
    sealer_init(&filter, &(struct channel_key){{1}});
}

TEST(a_packet_with_any_bit_changed_or_another_key_is_forged) {
    share_key();
    struct sealed sealed = sealed_at(NOW);
    EXPECT(!text_has(BYTES_OF(&sealed), "hello"));
    for (size_t bit = 0; bit < 8 * sizeof sealed; bit++) {
        struct sealed changed = sealed;
        changed.bytes[bit / 8] = (char)(changed.bytes[bit / 8] ^ 1 << bit % 8);
        EXPECT_EQ(opened(&filter, changed), SEAL_FORGED);
    }
    EXPECT_EQ(opened(&filter, sealed), SEAL_SOUND);
    sealer_init(&filter, &(struct channel_key){{2}});
    EXPECT_EQ(opened(&filter, sealed), SEAL_FORGED);
}

TEST(a_packet_is_taken_once_in_any_order_but_not_late_nor_by_its_sender) {
    share_key();
    struct sealed first = sealed_at(NOW), second = sealed_at(NOW);
    EXPECT(opened(&filter, second) == SEAL_SOUND && opened(&filter, first) == SEAL_SOUND);
    EXPECT(opened(&filter, second) == SEAL_REPLAYED && opened(&filter, first) == SEAL_REPLAYED);
    EXPECT_EQ(opened(&pump, first), SEAL_REPLAYED);
    EXPECT_EQ(opened(&filter, sealed_at(NOW - 61000)), SEAL_REPLAYED);
}
