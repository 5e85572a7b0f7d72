#include "control/multicast/announce.h"

#include "control/multicast/node_state.h"

#define BEACON_GAP_MIN (100 * MILLISECOND)

void multicast_announce(struct multicast_node *node, enum announcement_type type,
                        struct text body) {
    char room[ANNOUNCEMENT_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct announcement header = {MULTICAST_VERSION, type, (uint8_t)node->settings->multicast.ttl};
    put(&out, BYTES_OF(&header));
    put(&out, body);
    put_endorsement(&out, &node->notary, TO_ANNOUNCE, node->wall);
    ASSERT(!out.overflowed);
    node->transport->announce(node->transport, built(&out));
}

void multicast_beacon_soon(struct multicast_node *node) {
    node->beacon_at = min_of(node->beacon_at, node->beaconed_at + BEACON_GAP_MIN);
}
