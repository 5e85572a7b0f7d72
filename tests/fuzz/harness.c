#include "tests/fuzz/harness.h"

#include <sanitizer/lsan_interface.h>
#include <sodium.h>

#define INPUTS_PER_APPLIANCE 200

void fuzz_keep(const struct sim *sim) {
    __lsan_register_root_region(sim, offsetof(struct sim, settings));
}

static struct sim *start(const char *more) {
    int initialised = sodium_init();
    ASSERT(initialised >= 0);
    struct sim *sim = sim_start(&(struct sim_config){
        .memory = MIB, .connections = 32, .wrapping = true, .tso = true, .more = more});
    fuzz_keep(sim);
    fetch(sim, "/small", "", "Cache-Control: max-age=99999\r\nETag: \"1\"\r\nVary: a\r\n", 1, 100);
    fetch(sim, "/big", "", "Cache-Control: max-age=99999\r\n", 2, 70000);
    return sim;
}

struct sim *fuzz_begin(const char *more) {
    static struct sim *sim;
    static unsigned inputs;
    if (sim != NULL && ++inputs % INPUTS_PER_APPLIANCE == 0) {
        __lsan_unregister_root_region(sim, offsetof(struct sim, settings));
        sim_finish(sim);
        sim = NULL;
    }
    if (sim == NULL)
        sim = start(more);
    sim->config.ipv6 = false;
    LIST_EACH(peer, &sim->host.peers, struct peer, link)
        peer_reset(peer);
    struct worker *worker = sim->workers[0];
    tcp_reset_all(&worker->stack.tcp);
    sim_advance(sim, MILLISECOND);
    ASSERT(worker->transports.client_count + worker->proxy.common.requests.used +
               worker->stack.tcp.sents.used + worker->stack.buffers.spans.used ==
           0);
    return sim;
}
