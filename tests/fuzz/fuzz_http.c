/* A conversation through the proxy: pieces parted by 0xff, for the client and the origin in turn.
 * Whatever the cache then sends the origin must itself be well formed. */
#include "tests/fuzz/harness.h"

#define PIECES_MAX 12

/* With all that reads a client's or an origin's bytes: keys, edits, redirects, tags and failover.
 */
#define SITE                                                                                     \
    "sites = ( { name = \"s\"; hosts = [ \"*\" ]; origins = [ \"192.0.2.1:8000\", "              \
    "\"192.0.2.1:8001\" ];"                                                                      \
    "  purge = [ \"0.0.0.0/0\" ]; proxies = [ \"0.0.0.0/0\" ]; forwarding = \"both\"; "          \
    "follow_redirects = 2;"                                                                      \
    "  origin_path = \"/p\"; strip_path = \"/a\"; response = { set = [ \"A: b\" ]; };"           \
    "  cache_key = { query = [ \"a*\" ]; fields = [ \"a\" ]; cookies = [ \"a\" ]; };"            \
    "  rules = ( { path = \"/r*\"; action = \"redirect\"; redirect = { to = \"/\"; keep_path = " \
    "true; }; } ); } );"

static void speak_as_origin(struct sim *sim, struct text piece) {
    struct peer *origin = LIST_TAIL_ITEM(&sim->host.peers, struct peer, link);
    if (!origin->is_origin)
        return;
    peer_take(origin, METHOD_GET);
    if (piece.len > 0)
        peer_send(origin, piece);
    else
        peer_close(origin);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    struct text input = {(const char *)data, size};
    struct sim *sim = fuzz_begin(SITE);
    static const uint16_t ports[] = {80, 3128, 81};
    struct peer *client = client_open(sim, ports[draw(&input, 1) % COUNT_OF(ports)]);
    for (unsigned count = 0; input.len > 0 && count < PIECES_MAX; count++) {
        struct text piece = text_cut(&input, '\xff');
        if (count % 2 == 0)
            peer_send(client, piece);
        else
            speak_as_origin(sim, piece);
        sim_advance(sim, 2 * MILLISECOND);
    }
    return 0;
}
