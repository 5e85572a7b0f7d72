#include "dataplane/port/dataplane.h"

#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/port_set.h"
#include "dataplane/port/watchdog.h"
#include "dataplane/worker.h"

#include <rte_cycles.h>
#include <rte_launch.h>
#include <signal.h>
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
};

struct dataplane {
    struct arena arena;
    struct settings settings; /* as they were at the start */
    struct port_set set;
    struct poller pollers[WORKERS_MAX];
    struct watchdog watchdogs[PORTS_MAX];
    struct settings present;
    bool hints_distrusted, has_told_of_headers;
    uint32_t running;
    tick_t stop_by; /* 0 until it is to stop */
};

static void rest(struct poller *poller, const struct worker *worker, tick_t idle_for) {
    if (worker->stack.loop.now >= poller->reclaim_at) {
        for (uint32_t i = 0; i < worker->stack.net.interface_count; i++)
            sender_reclaim(&poller->dataplane->set.senders[poller->number][i]);
        poller->reclaim_at = worker->stack.loop.now + RECLAIM_PERIOD;
    }
    if (worker->settings->workers.poll == POLL_ADAPTIVE && idle_for > SPIN_FOR) {
        struct timespec nap = timespec_of(min_of(idle_for / 8, SLEEP_MAX));
        nanosleep(&nap, NULL);
    }
}

static bool may_stop(const struct dataplane *dataplane, struct worker *worker) {
    tick_t stop_by = load_relaxed(&dataplane->stop_by);
    return unlikely(stop_by != 0) &&
           (worker_wind_down(worker) || worker->stack.loop.now >= stop_by);
}

static int poll_forever(void *argument) {
    struct poller *poller = argument;
    struct dataplane *dataplane = poller->dataplane;
    struct stats *stats = &arena_thread_area(&dataplane->arena, poller->number)->stats;
    struct stack_setup setup = port_set_join(&dataplane->set, poller->number, stats);
    struct worker *worker = worker_create(&dataplane->arena, &setup); /* here, near its core */
    struct receiver receiver = port_set_receiver(&dataplane->set, &worker->stack.net);
    prctl(PR_SET_TIMERSLACK, 1000);
    __atomic_add_fetch(&dataplane->running, 1, __ATOMIC_RELEASE);

    tick_t busy_at = clock_ticks();
    while (!may_stop(dataplane, worker)) {
        struct rx_frame frames[BURST];
        uint64_t began = rte_rdtsc(), sent_before = stats->tx_packets;
        size_t count = receiver_poll(&receiver, frames);
        tick_t now = clock_ticks();
        bool busy = worker_turn(worker, frames, count, now, clock_wall());
        receiver_release(&receiver);
        if (receiver.saw_any ||
            stats->tx_packets != sent_before) /* and not only waiting for the port */
            stats->busy_cycles += rte_rdtsc() - began;
        if (busy || receiver.saw_any)
            busy_at = now;
        else
            rest(poller, worker, now - busy_at);
    }
    stack_hang_up(&worker->stack);
    return 0;
}

static void publish_port(struct port_status *status, const struct port *port) {
    *status = (struct port_status){
        .mtu = port->device.mtu,
        .zero_copy = port->zero_copy,
        .checksum_offload = port->sums,
        .tso = port->splits,
        .rss = port->hashes,
        .firmware = (uint8_t)port->device.firmware.place,
        .limits = device_limits(&port->device),
    };
    snprintf(status->why_no_zero_copy, sizeof status->why_no_zero_copy, "%s",
             port->zero_copy ? "" : port->why_no_zero_copy);
    snprintf(status->why_no_tso, sizeof status->why_no_tso, "%s",
             port->splits ? "" : port->why_no_tso);
    snprintf(status->firmware_fault, sizeof status->firmware_fault, "%.255s",
             port->device.firmware_fault.message);
    memcpy(status->mac, port->mac.bytes, sizeof status->mac);
}

struct dataplane *dataplane_open(const struct arena *arena, const struct settings *settings,
                                 struct error *error) {
    struct dataplane *dataplane = memory_reserve(sizeof *dataplane);
    dataplane->arena = *arena;
    settings_copy_fixed_part(&dataplane->settings, settings);
    arena_begin_incarnation(arena);
    struct payload_memory memory = {arena->header, arena->size,
                                    arena->shared->on_hugepages ? ARENA_ALIGNMENT
                                                                : (size_t)getpagesize()};
    /* The program stays for as long as umbeld runs, so that hashing.engine can go back to it. */
    arena->shared->wants_firmware = settings->hashing.engine == MD5_NIC;
    bool is_restart = arena->shared->dataplane.restarts > 0;
    if (!port_set_open(&dataplane->set, &dataplane->settings, is_restart, memory, error)) {
        for (uint32_t i = 0; i < dataplane->settings.ports.count; i++)
            if (dataplane->set.ports[i].device.firmware_fault.message[0] != '\0')
                log_line("port %s: %s", dataplane->settings.ports.each[i].device.name,
                         dataplane->set.ports[i].device.firmware_fault.message);
        return NULL;
    }
    for (uint32_t i = 0; i < dataplane->settings.ports.count; i++) {
        if (!dataplane->set.ports[i].started)
            continue;
        publish_port(&arena->shared->ports[i], &dataplane->set.ports[i]);
        if (arena->shared->ports[i].firmware_fault[0] != '\0')
            log_line("port %s: the CPU will hash its requests, as %s",
                     dataplane->settings.ports.each[i].device.name,
                     arena->shared->ports[i].firmware_fault);
    }
    return dataplane;
}

static void watch_link(struct dataplane *dataplane, uint32_t number) {
    const struct device_settings *settings = &dataplane->settings.ports.each[number].device;
    struct shared_state *shared = dataplane->arena.shared;
    bool up = device_is_up(&dataplane->set.ports[number].device, settings);
    if (up == shared->ports[number].up)
        return;
    shared->ports[number].up = up;
    store_release(&shared->link_changes, shared->link_changes + 1);
    arena_thread_area(&dataplane->arena, 0)->stats.link_losses += !up;
    log_line("port %s: the link is %s", settings->name, up ? "up" : "down");
}

static void watch_firmware(struct dataplane *dataplane) {
    const struct shared_state *shared = dataplane->arena.shared;
    const struct settings *settings = &dataplane->present;
    bool distrusted = load_relaxed(&shared->hints_distrusted);
    if (!dataplane->has_told_of_headers && ARENA_STAT(&dataplane->arena, hints_missing) > 0) {
        log_line("%s", HEADER_FAULT);
        dataplane->has_told_of_headers = true;
    }
    if (!snapshot_refresh_copy(&dataplane->arena, &dataplane->present) &&
        distrusted == dataplane->hints_distrusted)
        return;
    if (distrusted && !dataplane->hints_distrusted)
        log_line("the NIC has given a wrong key, so the CPU hashes from now on; to try again: "
                 "umbelctl set hashing.engine nic");
    dataplane->hints_distrusted = distrusted;
    for (uint32_t i = 0; i < settings->ports.count; i++)
        firmware_follow(&dataplane->set.ports[i].device.firmware, settings,
                        settings->hashing.engine == MD5_NIC && !distrusted);
}

static struct tx_progress progress_of(const struct dataplane *dataplane, uint32_t number) {
    struct tx_progress all = {.sent = dataplane->set.ports[number].sent};
    for (uint32_t i = 0; i < dataplane->arena.worker_count; i++) {
        const struct sender *sender = &dataplane->set.senders[i][number];
        tick_t at = load_acquire(&sender->refused_at), since = load_relaxed(&sender->refused_since);
        all.taken += load_relaxed(&sender->taken);
        if (since != 0 && excess(at, since) > all.refused_at - all.refused_since) {
            all.refused_since = since;
            all.refused_at = at;
        }
    }
    return all;
}

/* It uses the first thread area's counters, but only those that no worker writes. */
static bool watch_ports(struct dataplane *dataplane, struct error *error) {
    struct stats *stats = &arena_thread_area(&dataplane->arena, 0)->stats;
    for (uint32_t i = 0; i < dataplane->settings.ports.count; i++) {
        struct port *port = &dataplane->set.ports[i];
        if (!port->started)
            continue;
        watch_link(dataplane, i);
        uint64_t missed = port->missed;
        port_read_counters(port);
        stats->rx_missed += excess(port->missed, missed);
        if (port->physical &&
            watchdog_sees_stall(&dataplane->watchdogs[i], progress_of(dataplane, i),
                                dataplane->arena.shared->ports[i].up, clock_ticks())) {
            stats->tx_stalls++;
            return fail(error, "port %s has sent nothing for %d s although its link is up",
                        dataplane->settings.ports.each[i].device.name, (int)(STALL_LIMIT / SECOND));
        }
    }
    return true;
}

bool dataplane_run(struct dataplane *dataplane, struct error *error) {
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
    bool sends;
    do {
        sends = watch_ports(dataplane, error);
        watch_firmware(dataplane);
        bool ready = load_acquire(&dataplane->running) == arena->worker_count;
        store_release(&arena->shared->dataplane.ready, ready);
        period = timespec_of(ready ? HOUSEKEEPING_PERIOD : MILLISECOND);
    } while (sends && sigtimedwait(&stop, NULL, &period) != SIGTERM);

    snapshot_refresh_copy(arena, &dataplane->present);
    store_release(&dataplane->stop_by,
                  clock_ticks() + (sends ? dataplane->present.timeouts.stop : 0));
    rte_eal_mp_wait_lcore();
    watch_firmware(dataplane);
    port_set_close(&dataplane->set);
    for (uint32_t i = 0; i < dataplane->settings.ports.count; i++)
        arena->shared->ports[i].up = false;
    return sends;
}
