#include "dataplane/worker.h"

static bool refresh_settings(struct worker *worker) {
    if (!settings_refresh(&worker->view.arena.board->settings, &worker->settings,
                          &worker->settings_generation))
        return false;
    store_release(&worker->view.lane->settings_generation, worker->settings_generation);
    return true;
}

static void apply_settings(struct worker *worker) {
    const struct settings *settings = &worker->settings;
    worker->net.icmp_rate.per_second = settings->icmp.per_second;
    worker->tcp.stranger_rate.per_second = settings->tcp.resets_per_second;
    worker->tcp.mss_clamp = (uint16_t)settings->tcp.mss_clamp;
    worker->tcp.stall_timeout = settings->timeouts.stall;
    proxy_reconfigure(&worker->proxy);
}

/* Between bursts, takes up whatever the other threads and processes have changed or asked. */
static void keep_up(struct worker *worker) {
    view_quiesce(&worker->view);
    if (unlikely(refresh_settings(worker)))
        apply_settings(worker);
    capture_follow(&worker->capture, &worker->net);
    tcp_answer_listing(&worker->tcp, &worker->view.lane->listing);
    uint32_t link_ups = load_relaxed(&worker->view.arena.board->link_ups);
    if (unlikely(link_ups != worker->link_ups) && worker->net.worker == 0)
        net_announce(&worker->net);
    worker->link_ups = link_ups;
}

struct worker *worker_create(const struct worker_setup *setup) {
    struct worker *worker = memory_reserve(sizeof *worker);
    const struct settings *settings = &worker->settings;
    view_init(&worker->view, setup->arena, setup->number);
    refresh_settings(worker);
    loop_init(&worker->loop, setup->now, setup->wall);
    buffers_init(&worker->buffers, settings->workers.buffers);

    worker->net.loop = &worker->loop;
    worker->net.stats = &worker->view.lane->stats;
    worker->net.seed = setup->flow_seed;
    worker->net.rss = setup->rss;
    worker->net.worker = setup->number;
    worker->net.worker_count = setup->arena->worker_count;
    net_init(&worker->net, settings, setup->carriers);
    tcp_init(&worker->tcp, &worker->net, &worker->buffers, &worker->proxy.service,
             (uint32_t)settings->workers.connections, setup->secret);
    proxy_init(&worker->proxy, &worker->tcp, &worker->view, settings);
    worker->capture.exchange = &worker->view.lane->capture;
    apply_settings(worker);
    return worker;
}

void worker_destroy(struct worker *worker) {
    proxy_destroy(&worker->proxy);
    tcp_destroy(&worker->tcp);
    net_destroy(&worker->net);
    buffers_destroy(&worker->buffers);
    memory_release(worker, sizeof *worker);
}

static void publish_gauges(struct worker *worker) {
    struct lane *lane = worker->view.lane;
    lane->stats.connections = worker->tcp.conns.used;
    lane->stats.time_waits = worker->tcp.time_waits.pool.used;
    lane->stats.clients = worker->proxy.clients.used;
    lane->stats.origin_idle = worker->proxy.origins.pool.used;
    lane->stats.buffer_bytes = (uint64_t)worker->buffers.blocks.used * BLOCK_BYTES;
    lane->heartbeat++;
}

bool worker_turn(struct worker *worker, const struct rx_frame frames[], size_t count, tick_t now,
                 wall_t wall) {
    struct packet packets[BURST];
    worker->loop.now = now;
    worker->loop.wall = wall;
    keep_up(worker);

    tcp_input(&worker->tcp, packets, net_receive(&worker->net, frames, count, packets));
    loop_fire_timers(&worker->loop);
    bool busy = proxy_run(&worker->proxy);
    tcp_keep_input(&worker->tcp);
    busy |= tcp_output(&worker->tcp);
    net_flush(&worker->net);
    publish_gauges(worker);
    return busy || count > 0;
}

void worker_hang_up(struct worker *worker) {
    tcp_reset_all(&worker->tcp);
    net_flush(&worker->net);
}
