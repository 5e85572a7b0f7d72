#include "dataplane/worker.h"

#include "cache/arena/snapshot.h"

#define REPORT_EVERY (250 * MILLISECOND)

static void apply_settings(struct worker *worker) {
    struct net *net = &worker->stack.net;
    stack_reconfigure(&worker->stack, worker->settings);
    worker->transports.settings = worker->settings;
    if (uses_tls(worker->settings))
        tls_ciphers_init();
    proxy_reconfigure(&worker->proxy, worker->settings);
    net->takes_udp = worker->settings->icp.port != 0 || worker->settings->htcp.port != 0 ||
                     net->lookup_port != 0 || worker->proxy.peers.peers.by_icp != 0;
}

static void switch_settings(struct worker *worker) {
    const struct settings *old = worker->settings;
    worker->settings = snapshot_acquire(&worker->store.arena, worker->store.area);
    apply_settings(worker);
    snapshot_release(worker->store.area, old);
}

static void follow_links(struct worker *worker) {
    const struct shared_state *shared = worker->store.arena.shared;
    struct net *net = &worker->stack.net;
    uint32_t changes = load_acquire(&shared->link_changes);
    if (likely(changes == worker->link_changes))
        return;
    worker->link_changes = changes;
    for (uint32_t i = 0; i < net->interface_count; i++)
        net->interfaces[i].down = !shared->ports[net->interfaces[i].settings.carrier].up;
    if (net->worker == 0)
        net_announce(net);
}

/* Between bursts, takes up whatever the other threads and processes have changed or asked. */
static void keep_up(struct worker *worker) {
    store_quiesce(&worker->store);
    if (unlikely(snapshot_version(&worker->store.arena) != worker->settings->version))
        switch_settings(worker);
    proxy_follow(&worker->proxy);
    h2_server_follow(&worker->sessions.h2);
    capture_follow(&worker->capture, &worker->stack.net);
    tcp_answer_listing(&worker->stack.tcp, &worker->store.area->listing);
    follow_links(worker);
}

struct worker *worker_create(const struct arena *arena, const struct stack_setup *setup) {
    struct worker *worker = memory_reserve(sizeof *worker);
    store_attach(&worker->store, arena, setup->number);
    worker->settings = snapshot_acquire(arena, worker->store.area);
    struct stack_setup own = *setup;
    own.ledger_area = &worker->store.area->ledger;
    stack_init(&worker->stack, &own, worker->settings, &worker->store.area->stats,
               &worker->transports.service);
    transports_init(&worker->transports, &worker->stack.tcp, &worker->sessions.acceptor,
                    &worker->store);
    proxy_init(&worker->proxy, &worker->transports, &worker->store, worker->settings);
    sessions_init(&worker->sessions, &worker->transports, &worker->proxy.common.head_buffers,
                  &worker->proxy.transactions.service,
                  (uint32_t)worker->settings->workers.connections);
    worker->capture.exchange = &worker->store.area->capture;
    apply_settings(worker);
    return worker;
}

void worker_destroy(struct worker *worker) {
    sessions_destroy(&worker->sessions);
    proxy_destroy(&worker->proxy);
    transports_destroy(&worker->transports);
    snapshot_release(worker->store.area, worker->settings);
    stack_destroy(&worker->stack);
    memory_release(worker, sizeof *worker);
}

static void publish_gauges(struct worker *worker) {
    struct thread_area *area = worker->store.area;
    area->stats.connections = worker->stack.tcp.conns.used;
    area->stats.time_waits = worker->stack.tcp.time_waits.count;
    area->stats.clients = worker->transports.client_count;
    area->stats.origin_idle = worker->proxy.backends.idle.entries.used;
    area->stats.buffer_bytes = (uint64_t)worker->stack.buffers.blocks.used * BLOCK_BYTES;
    store_relaxed(&area->ledger.pinned_bytes,
                  worker->stack.ledger.accounts[RESOURCE_pinned_memory].held);
    area->heartbeat++;
    if (unlikely(worker->stack.loop.now >= worker->report_at)) {
        ledger_report(&worker->stack.ledger);
        worker->report_at = worker->stack.loop.now + REPORT_EVERY;
    }
}

bool worker_turn(struct worker *worker, const struct rx_frame frames[], size_t count, tick_t now,
                 wall_t wall) {
    worker->stack.loop.now = now;
    worker->stack.loop.wall = wall;
    keep_up(worker);

    hasher_begin_turn(&worker->proxy.common.hasher, frames, count);
    stack_receive(&worker->stack, frames, count);
    if (worker->stack.datagram_count > 0)
        routers_receive(&worker->proxy.routers, worker->stack.datagrams,
                        worker->stack.datagram_count);
    handshakes_exchange(&worker->transports.handshakes);
    bool busy = proxy_run(&worker->proxy);
    busy |= handshakes_exchange(&worker->transports.handshakes);
    tcp_relieve(&worker->stack.tcp);
    busy |= stack_send(&worker->stack);
    publish_gauges(worker);
    return busy || count > 0;
}

bool worker_wind_down(struct worker *worker) {
    worker->transports.is_closed = true;
    return worker->sessions.h2.sessions.used == 0;
}
