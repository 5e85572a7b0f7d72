/* Byte queues, against a plain count of what went in and came out. */
#include "dataplane/core/chain.h"
#include "tests/support/check.h"
#include "tests/support/random.h"

#include <stdlib.h>

TEST(bytes_come_out_in_order_and_nothing_is_left_held) {
    static char arena[MIB], packet[3 * BLOCK_BYTES];
    struct random random = {5};
    struct buffers buffers;
    struct chain chain = {0};
    pin_t pin = 0;
    uint64_t in = 0, out = 0, refusals = 0;
    buffers_init(&buffers, 8 * (uint64_t)BLOCK_BYTES);
    for (unsigned round = 0; round < 50000; round++) {
        struct text bytes = {packet,
                             1 + random_below(&random, sizeof packet >> random_below(&random, 8))};
        uint64_t how = random_below(&random, 3);
        if (how == 0 && in % (MIB / 2) + bytes.len < MIB && chain.bytes < MIB / 4)
            bytes.data = arena + in % (MIB / 2);
        pattern_write((char *)bytes.data, 1, in, bytes.len);
        bool taken = bytes.data != packet
                         ? chain_pin(&buffers, &chain, bytes, &pin)
                         : (how == 1 ? chain_copy : chain_borrow)(&buffers, &chain, bytes);
        in += taken ? bytes.len : 0;
        refusals += !taken;

        struct text front =
            text_first(chain_front(&chain), random_below(&random, 2 * sizeof packet));
        EXPECT(pattern_matches(front, 1, out));
        chain_drop(&buffers, &chain, front.len);
        out += front.len;
        chain_keep(&buffers, &chain);
        EXPECT(chain.bytes == in - out && buffers.promised == 0);
    }
    chain_clear(&buffers, &chain);
    EXPECT(refusals > 0 && pin == 0 && buffers.blocks.used == 0 && buffers.spans.used == 0);
    buffers_destroy(&buffers);
}
