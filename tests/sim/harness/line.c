#include "tests/sim/harness/line.h"

#define ASKED_AHEAD 3

struct download download_start(const char *algorithm, const char *more) {
    struct sim *sim =
        sim_start(&(struct sim_config){.more = more, .tso = true, .buffers = 64 * MIB});
    sim_set(sim, "tcp.congestion", algorithm);
    fetch(sim, "/segment", "", FRESH, 1, SEGMENT_BYTES);
    sim->from_cache.faults.delay = sim->to_cache.faults.delay = LINE_RTT / 2;
    sim->from_cache.bottleneck = (struct bottleneck){.rate = LINE_RATE, .buffer = LINE_BDP};
    sim->host.stack.tcp.ecn_use = ECN_REQUEST;
    struct peer *client = client_open(sim, 3128);
    sim_advance(sim, 2 * LINE_RTT);
    return (struct download){.sim = sim,
                             .client = client,
                             .conn = cache_end_of(sim, client->conn->local.port),
                             .down = &sim->from_cache.bottleneck,
                             .up = &sim->to_cache.bottleneck};
}

static void ask(struct download *download) {
    client_ask(download->client, "GET", "/segment", "");
    download->outstanding++;
}

static void step(struct download *download) {
    download->sim->busy_at = download->sim->now; /* so that timers are not late */
    sim_step(download->sim, 0);
    const struct message *reply = peer_take(download->client, METHOD_GET);
    if (reply != NULL) {
        EXPECT(carries(reply, 1, SEGMENT_BYTES));
        download->outstanding--;
    }
    if (download->watch != NULL)
        download->watch(download);
}

unsigned download_for(struct download *download, tick_t span) {
    seq_t before = download->client->conn->rcv_nxt;
    for (tick_t until = download->sim->now + span; download->sim->now < until; step(download))
        while (download->outstanding < ASKED_AHEAD)
            ask(download);
    uint64_t bytes = download->client->conn->rcv_nxt - before;
    return (unsigned)(bytes * 100 * SECOND / span / download->down->rate);
}

tick_t download_segment(struct download *download, tick_t pause) {
    while (download->outstanding > 0)
        step(download);
    sim_advance(download->sim, pause);
    tick_t before = download->sim->now;
    for (ask(download); download->outstanding > 0;)
        step(download);
    return download->sim->now - before;
}

tick_t download_queueing(struct download *download) {
    tick_t mean = download->down->waited / max_of(download->down->carried, 1);
    download->down->waited = download->down->carried = download->down->dropped = 0;
    return mean;
}
