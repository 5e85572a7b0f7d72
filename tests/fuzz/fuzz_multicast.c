/* Announcements and pushes with any contents, signed by a pump that the filter trusts. */
#include "control/multicast/announce.h"
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/multicast_sim.h"

#include <stdlib.h>

static struct multicast_sim *air;

static void finish(void) {
    multicast_sim_finish(air);
}

static void push_signed(struct text bytes) {
    char room[4096], digest[32];
    struct builder out = BUILDER_ON(room);
    put(&out, text_first(bytes, sizeof room - sizeof(struct signature)));
    crypto_generichash((uint8_t *)digest, sizeof digest, (uint8_t *)room, out.len, NULL, 0);
    struct signature signature =
        sign_for("umbel push 1", BYTES_OF(&digest), &air->pump.node->credentials.keys);
    put(&out, BYTES_OF(&signature));
    if (air->filter.session != NULL)
        intake_receive(air->filter.node, air->filter.session, built(&out));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    if (air == NULL) {
        air = multicast_sim_start("");
        atexit(finish);
    }
    static struct sealer sealer;
    char room[4096];
    open_packet(&sealer, text_first(input, sizeof room), 0, &BUILDER_ON(room));
    multicast_hear(air->filter.node, input, 0);
    enum announcement_type type = (enum announcement_type)(draw(&input, 1) % (SAYS_REVOKED + 1));
    if (type == 0)
        push_signed(input);
    else
        multicast_announce(air->pump.node, type, text_first(input, ANNOUNCED_MAX));
    multicast_sim_advance(air, 10 * MILLISECOND);
    return 0;
}
