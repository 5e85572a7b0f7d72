/* Bursts of ICP messages, to the server and to a miss that awaits replies. Most are given the right
 * version and length, to get past the first check. */
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/mesh.h"

enum { TO_ASKER = 1, FROM_PEER = 2, AS_IT_IS = 4, AS_AWAITED = 8 };

static uint32_t awaited_number(const struct icp *icp) {
    const struct icp_query *query = icp->pending[(icp->turn - 1) % ICP_PENDING_MAX];
    return query != NULL ? query->number : 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct sim *sim =
        fuzz_begin(PEERS(PEER_WITH(1, "lookup = \"icp\";")) "icp = { port = 3130; };");
    client_get(sim, "/a", "");
    sim_advance(sim, MILLISECOND);
    while (input.len > 0) {
        char room[256];
        unsigned how = draw(&input, 1);
        struct text bytes = draw_bytes(&input, draw(&input, 1));
        struct icp_header *header = memcpy(room, bytes.data, bytes.len);
        if (!(how & AS_IT_IS)) {
            header->version = ICP_VERSION;
            header->length = be16((uint16_t)bytes.len);
        }
        if (how & AS_AWAITED)
            header->number = awaited_number(&sim->workers[0]->proxy.peers.icp);
        mesh_send_datagram(sim, how & FROM_PEER ? 1 : 0, how & TO_ASKER ? ICP_ASKING_PORT : 3130,
                           (struct text){room, bytes.len});
    }
    sim_advance(sim, MILLISECOND);
    return 0;
}
