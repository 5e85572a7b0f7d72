/* HTCP messages, lines of a pool's feed, and a member's requests for news. */
#include "cache/arena/trust.h"
#include "cache/purge/shared.h"
#include "control/purges/purge.h"
#include "tests/fuzz/harness.h"
#include "tests/sim/harness/mesh.h"

/* The weight makes it the owner of what the harness stores. */
#define CONFIG                                                                          \
    "htcp = { port = 4827; }; pool = { members = ( { address = \"192.0.2.11:8001\"; }," \
    "{ address = \"192.0.2.2:3128\"; weight = 1000; } ); };"

static void send_htcp(struct sim *sim, struct text bytes) {
    char room[256];
    struct builder out = BUILDER_ON(room);
    put(&out, (struct text){(char[]){0, (char)(bytes.len + 6), 0, 1, 0, (char)(bytes.len + 2)}, 6});
    put(&out, bytes);
    mesh_send_datagram(sim, 1, 4827, bytes);
    mesh_send_datagram(sim, 1, 4827, built(&out));
}

/* Only those that cannot touch what the harness has stored are carried out. */
static void take_line(struct sim *sim, struct text line) {
    struct purge_order order;
    struct purges purges;
    struct error error;
    if (!purge_line_parse(line, &order) || order.kind != PURGE_URL || text_has(line, "192.0.2"))
        return;
    purges_init(&purges, &sim->reclaimer.store, &sim->settings);
    purge_release(purge_begin(&purges, &order, &error));
    while (purges_tick(&purges))
        continue;
}

static void ask_for_news(struct sim *sim, const char *path, struct text rest) {
    struct peer *member = client_open_from(sim, 1);
    peer_print(member, "GET %s%.*s HTTP/1.1\r\nHost: a\r\nConnection: Umbel-Realm\r\n\r\n", path,
               TEXT_ARGS(rest));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct sim *sim = fuzz_begin(CONFIG);
    if (feed_end(FEED(sim->arena.pool_purges->purges)) == 0) {
        feed_start_at(FEED(sim->arena.pool_purges->purges), 1);
        sim_set(sim, "access.purge", "192.0.2.11");
        sim->arena.trust->own_id = 1;
    }
    unsigned kind = draw(&input, 1) % 4;
    if (kind == 0)
        send_htcp(sim, text_first(input, 240));
    else if (kind == 1)
        take_line(sim, input);
    else
        ask_for_news(sim, kind == 2 ? PURGES_PATH : REVOKED_PATH, text_first(input, 1000));
    sim_advance(sim, 5 * MILLISECOND);
    return 0;
}
