#include "dataplane/port/dataplane.h"

#include "cache/base/clock.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/offload.h"
#include "dataplane/port/receiver.h"
#include "dataplane/port/sender.h"
#include "dataplane/worker.h"

#include <rte_launch.h>
#include <rte_memory.h>
#include <signal.h>
#include <sodium.h>
#include <sys/prctl.h>
#include <unistd.h>

#define HOUSEKEEPING_PERIOD (100 * MILLISECOND)
#define RECLAIM_PERIOD (10 * MILLISECOND)
/* An adaptive worker spins this long after its last work, and then sleeps for an eighth of the time
 * that it has been idle. */
#define SPIN_FOR 200
#define SLEEP_MAX MILLISECOND

struct poller {
    struct dataplane *dataplane;
    uint32_t number;
    tick_t reclaim_at;
    struct sender senders[PORTS_MAX];
};

struct dataplane {
    struct arena arena;
    struct settings settings; /* as they were at the start */
    struct seed flow_seed;
    struct port ports[PORTS_MAX];
    struct rss rss; /* of the first port that has it */
    bool has_rss;
    struct handoff handoff;
    struct poller pollers[WORKERS_MAX];
    uint32_t running;
    bool stopping;
};

static struct worker *create_worker(struct poller *poller) {
    struct carrier *carriers[PORTS_MAX];
    for (size_t i = 0; i < PORTS_MAX; i++)
        carriers[i] = &poller->senders[i].carrier;
    struct worker_setup setup = {
        .arena = &poller->dataplane->arena,
        .number = poller->number,
        .carriers = carriers,
        .flow_seed = poller->dataplane->flow_seed,
        .rss = poller->dataplane->has_rss ? &poller->dataplane->rss : NULL,
        .now = clock_ticks(),
        .wall = clock_wall(),
    };
    randombytes_buf(setup.secret, sizeof setup.secret);
    return worker_create(&setup);
}

static void rest(struct poller *poller, const struct worker *worker, tick_t idle_for) {
    if (worker->loop.now >= poller->reclaim_at) {
        for (uint32_t i = 0; i < worker->net.interface_count; i++)
            sender_reclaim(&poller->senders[i]);
        poller->reclaim_at = worker->loop.now + RECLAIM_PERIOD;
    }
    if (worker->settings.workers.poll == POLL_ADAPTIVE && idle_for > SPIN_FOR) {
        struct timespec nap = timespec_of(min_of(idle_for / 8, SLEEP_MAX));
        nanosleep(&nap, NULL);
    }
}

static int poll_forever(void *argument) {
    struct poller *poller = argument;
    struct dataplane *dataplane = poller->dataplane;
    struct worker *worker = create_worker(poller); /* here, so that its memory is near its core */
    struct receiver receiver = {
        .ports = dataplane->ports, .handoff = &dataplane->handoff, .net = &worker->net};
    prctl(PR_SET_TIMERSLACK, 1000);
    __atomic_add_fetch(&dataplane->running, 1, __ATOMIC_RELEASE);

    tick_t busy_at = clock_ticks();
    while (!load_relaxed(&dataplane->stopping)) {
        struct rx_frame frames[BURST];
        size_t count = receiver_poll(&receiver, frames);
        tick_t now = clock_ticks();
        bool busy = worker_turn(worker, frames, count, now, clock_wall());
        receiver_release(&receiver);
        if (busy || receiver.saw_any)
            busy_at = now;
        else
            rest(poller, worker, now - busy_at);
    }
    worker_hang_up(worker);
    return 0;
}

static bool open_port(struct dataplane *dataplane, uint32_t number, bool arena_registered,
                      struct error *error) {
    const struct arena *arena = &dataplane->arena;
    struct port *port = &dataplane->ports[number];
    struct port_status *status = &arena->board->ports[number];
    if (dataplane->settings.ports.each[number].carrier != number)
        return true;
    if (!port_open(port, &dataplane->settings, number, error))
        return false;
    memcpy(status->mac, port->mac.bytes, sizeof status->mac);
    status->zero_copy =
        arena_registered &&
        port_map(port, &dataplane->settings.ports.each[number].device, arena->header, arena->size);
    status->up = false;
    status->mtu = port->device.mtu;
    status->checksum_offload = port->sums;
    status->tso = port->splits && status->zero_copy;
    status->rss = port->hashes;
    dataplane->has_rss = dataplane->has_rss ||
                         offloads_read_rss(port, (uint16_t)arena->worker_count, &dataplane->rss);
    for (uint32_t i = 0; i < arena->worker_count; i++)
        if (!sender_init(&dataplane->pollers[i].senders[number], port, (uint16_t)i,
                         status->zero_copy, &arena_lane(arena, i)->stats, error))
            return false;
    return true;
}

static void close_ports(struct dataplane *dataplane) {
    for (uint32_t i = 0; i < dataplane->settings.ports.count; i++) {
        port_close(&dataplane->ports[i]);
        dataplane->arena.board->ports[i].up = false;
    }
    eal_stop();
}

static bool register_arena(const struct arena *arena) {
    size_t page_size = arena->board->on_hugepages ? ARENA_ALIGNMENT : (size_t)getpagesize();
    return rte_extmem_register(arena->header, arena->size, NULL, 0, page_size) == 0;
}

struct dataplane *dataplane_open(const struct arena *arena, bool hugepages, struct error *error) {
    struct dataplane *dataplane = memory_reserve(sizeof *dataplane);
    dataplane->arena = *arena;
    settings_refresh(&arena->board->settings, &dataplane->settings, &(uint64_t){0});
    randombytes_buf(&dataplane->flow_seed, sizeof dataplane->flow_seed);
    arena_begin_incarnation(arena);
    if (!eal_start(&dataplane->settings, hugepages, error))
        return NULL;
    bool registered = register_arena(arena);
    bool opened = handoff_init(&dataplane->handoff, arena->worker_count, error);
    for (uint32_t i = 0; opened && i < dataplane->settings.ports.count; i++)
        opened = open_port(dataplane, i, registered, error);
    if (!opened)
        close_ports(dataplane);
    return opened ? dataplane : NULL;
}

static void watch_link(struct dataplane *dataplane, uint32_t number) {
    const struct device_settings *settings = &dataplane->settings.ports.each[number].device;
    struct board *board = dataplane->arena.board;
    bool up = device_is_up(&dataplane->ports[number].device, settings);
    if (up == board->ports[number].up)
        return;
    board->ports[number].up = up;
    store_release(&board->link_ups, board->link_ups + up);
    arena_lane(&dataplane->arena, 0)->stats.link_losses += !up;
    log_line("port %s: the link is %s", settings->name, up ? "up" : "down");
}

/* It uses the first lane's counters, but only those that no worker writes. */
static void watch_ports(struct dataplane *dataplane) {
    for (uint32_t i = 0; i < dataplane->settings.ports.count; i++) {
        if (!dataplane->ports[i].started)
            continue;
        watch_link(dataplane, i);
        arena_lane(&dataplane->arena, 0)->stats.rx_missed += port_take_missed(&dataplane->ports[i]);
    }
}

void dataplane_run(struct dataplane *dataplane) {
    const struct arena *arena = &dataplane->arena;
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        dataplane->pollers[i].dataplane = dataplane;
        dataplane->pollers[i].number = i;
        rte_eal_remote_launch(poll_forever, &dataplane->pollers[i], lcore_of_worker(i));
    }
    sigset_t stop;
    sigemptyset(&stop);
    sigaddset(&stop, SIGTERM);
    struct timespec period;
    do {
        watch_ports(dataplane);
        bool ready = load_acquire(&dataplane->running) == arena->worker_count;
        store_release(&arena->board->dataplane.ready, ready);
        period = timespec_of(ready ? HOUSEKEEPING_PERIOD : MILLISECOND);
    } while (sigtimedwait(&stop, NULL, &period) != SIGTERM);

    store_release(&dataplane->stopping, true);
    rte_eal_mp_wait_lcore();
    close_ports(dataplane);
}
