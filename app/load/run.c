#include "app/load/run.h"

#include "cache/base/clock.h"
#include "control/tls/service.h"
#include "dataplane/port/eal.h"
#include "dataplane/port/port_set.h"
#include "load/generator.h"

#include <errno.h>
#include <rte_cycles.h>
#include <rte_launch.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define LOOK_PERIOD (50 * MILLISECOND)
/* A copper NIC takes seconds, and a bond longer. */
#define LINK_WAIT (30 * SECOND)
#define MEMIF_WAIT (5 * SECOND)

struct thread {
    struct generator generator;
    struct run *run;
    uint32_t number;
    uint64_t measured_cycles;
};

struct run {
    const struct options *options;
    struct port_set set;
    sigset_t stop;
    bool winding_up, leaving;
    uint32_t thread_count;
    struct thread threads[WORKERS_MAX];
};

static int poll_until_told(void *argument) {
    struct thread *thread = argument;
    struct run *run = thread->run;
    struct generator *generator = &thread->generator;
    struct stack_setup setup = port_set_join(&run->set, thread->number, &generator->stats);
    /* Our numbers then carry on from the last run's, which the server still has in TIME-WAIT. */
    memset(setup.secret, 0, sizeof setup.secret);
    generator_init(generator, &run->options->plan, &run->options->settings, &setup);
    struct receiver receiver = port_set_receiver(&run->set, &generator->stack.net);
    struct handshake_rings *rings = generator->plan->handshakes;
    struct tls_service *service =
        rings != NULL ? tls_service_create(rings, run->thread_count, thread->number) : NULL;
    if (thread->number == 0)
        net_announce(&generator->stack.net);

    /* One that is done still polls, for the others' frames and as an origin. */
    for (uint64_t began = rte_rdtsc(), ended; !load_relaxed(&run->leaving); began = ended) {
        struct rx_frame frames[BURST];
        size_t count = receiver_poll(&receiver, frames);
        if (unlikely(load_relaxed(&run->winding_up)))
            generator_wind_up(generator);
        uint64_t sent_before = generator->stats.tx_packets;
        generator_turn(generator, frames, count, clock_ticks(), clock_wall());
        receiver_release(&receiver);
        bool has_shaken_hands =
            service != NULL &&
            tls_service_turn(service, generator->stack.loop.now, generator->stack.loop.wall);
        ended = rte_rdtsc();
        if (generator->phase == PHASE_MEASURING) {
            thread->measured_cycles += ended - began;
            bool busy = count > 0 || has_shaken_hands || generator->stats.tx_packets != sent_before;
            generator->stats.busy_cycles += busy ? ended - began : 0;
        }
    }
    stack_hang_up(&generator->stack);
    return 0;
}

/* Waits a little, and says whether a signal came. */
static bool is_interrupted(const struct run *run) {
    struct timespec period = timespec_of(LOOK_PERIOD);
    return sigtimedwait(&run->stop, NULL, &period) > 0;
}

static enum phase slowest_phase(const struct run *run) {
    enum phase slowest = PHASE_DONE;
    for (uint32_t i = 0; i < run->thread_count; i++) {
        enum phase phase = load_acquire(&run->threads[i].generator.phase);
        if (phase > PHASE_DONE)
            return phase;
        slowest = min_of(slowest, phase);
    }
    return slowest;
}

static uint64_t progress(const struct run *run) {
    uint64_t total = 0;
    for (uint32_t i = 0; i < run->thread_count; i++) {
        const struct tally *tally = &run->threads[i].generator.tally;
        total +=
            load_relaxed(run->options->url != NULL ? &tally->responses : &tally->origin_requests);
    }
    return total;
}

static void watch(struct run *run) {
    static const char *const doing[] = {"connecting", "priming", "warming up", "measuring",
                                        "finishing"};
    tick_t shown_at = clock_ticks();
    uint64_t shown = 0;
    enum phase before = PHASE_DONE;
    for (enum phase phase; (phase = slowest_phase(run)) < PHASE_DONE; before = phase) {
        tick_t now = clock_ticks();
        uint64_t count = progress(run);
        const char *word = run->options->url != NULL ? doing[phase] : "serving";
        if (phase != before && phase <= PHASE_MEASURING && !run->options->quiet)
            log_line("%s", word);
        else if (now - shown_at >= SECOND && !run->options->quiet)
            log_line("%s: %lu responses, %lu a second", word, count,
                     excess(count, shown) * SECOND / (now - shown_at));
        if (phase != before || now - shown_at >= SECOND) {
            shown = count;
            shown_at = now;
        }
        if (!is_interrupted(run))
            continue;
        if (run->winding_up) /* the second signal does not wait for responses */
            return;
        store_release(&run->winding_up, true);
    }
}

static bool await_link(const struct run *run, struct error *error) {
    const struct device_settings *settings = &run->options->settings.ports.each[0].device;
    /* An origin has nothing to send until it is asked, and only polling makes a bond agree. */
    if (run->options->url == NULL || settings->driver == DRIVER_BOND)
        return true;
    bool memif = settings->driver == DRIVER_MEMIF;
    if (!run->options->quiet)
        log_line("waiting for the link");
    for (tick_t began = clock_ticks(); !device_is_up(&run->set.ports[0].device, settings);)
        if (is_interrupted(run) || clock_ticks() - began > (memif ? MEMIF_WAIT : LINK_WAIT))
            return fail(
                error, "port %s: the link did not come up%s", settings->name,
                memif ? "; a memif takes one client, with a thread for each of the server's workers"
                      : "");
    return true;
}

static bool open_ports(struct run *run, struct options *options, struct error *error) {
    struct settings *settings = &options->settings;
    strcpy(settings->state_dir, "/tmp/umbel-load-XXXXXX");
    if (mkdtemp(settings->state_dir) == NULL)
        return fail(error, "cannot make a directory in /tmp: %s", strerror(errno));
    struct payload_memory memory = {(void *)options->plan.pattern, sizeof(struct pattern),
                                    alignof(struct pattern)};
    bool opened = port_set_open(&run->set, settings, false, memory, error);
    rmdir(settings->state_dir);
    return opened;
}

static const char *why_unreachable(const struct generator *generator) {
    switch (generator->connect_error) {
    case TRANSPORT_REFUSED:
    case TRANSPORT_RESET:
        return "it refused";
    case TRANSPORT_UNREACHABLE:
        return generator->stats.tcp_no_route > 0
                   ? "there is no route to it; see --address and --gateway"
                   : "its next hop is silent";
    case TRANSPORT_OK:
        return "it does not speak HTTP/2";
    case TRANSPORT_UNTRUSTED:
        return "its certificate is not from a trusted authority; see --ca";
    case TRANSPORT_EXPIRED:
        return "its certificate has expired, or is not yet valid";
    case TRANSPORT_WRONG_NAME:
        return "its certificate is for another name; give one with -H \"Host: NAME\"";
    case TRANSPORT_HANDSHAKE_FAILED:
        return "the TLS handshake failed; is it a TLS port, and does it have the name in Host, "
               "and HTTP/2 if that was asked for?";
    default:
        return generator->stats.rx_bad_checksum > 0
                   ? "its checksums are wrong; on veth, run `ethtool -K DEVICE tx off` at its end"
                   : "it did not answer within --timeout";
    }
}

static bool collect(const struct run *run, struct outcome *outcome, struct error *error) {
    for (const struct thread *thread = run->threads; thread < run->threads + run->thread_count;
         thread++) {
        const struct generator *generator = &thread->generator;
        if (generator->phase == PHASE_UNREACHABLE)
            return fail(error, "cannot connect to %s: %s",
                        endpoint_name(&run->options->plan.server).string,
                        why_unreachable(generator));
        if (generator->phase == PHASE_INTERRUPTED)
            return fail(error, "interrupted before anything was measured");
        tally_merge(&outcome->tally, &generator->tally);
        for (size_t fault = 0; fault < FAULT_COUNT; fault++)
            outcome->faults[fault] += generator->faults[fault];
        outcome->retransmits += generator->stats.tcp_retransmits;
        outcome->busy_share += (double)generator->stats.busy_cycles /
                               (double)max_of(thread->measured_cycles, 1) / run->thread_count;
    }
    return true;
}

bool run_load(struct options *options, struct outcome *outcome, struct error *error) {
    struct run *run = memory_reserve(sizeof *run);
    run->options = options;
    run->thread_count = options->settings.workers.cores.count;
    sigemptyset(&run->stop);
    sigaddset(&run->stop, SIGINT);
    sigaddset(&run->stop, SIGTERM);
    sigprocmask(SIG_BLOCK, &run->stop, NULL);
    if (!open_ports(run, options, error))
        return false;
    bool up = await_link(run, error);
    for (uint32_t i = 0; up && i < run->thread_count; i++) {
        run->threads[i].run = run;
        run->threads[i].number = i;
        rte_eal_remote_launch(poll_until_told, &run->threads[i], lcore_of_worker(i));
    }
    if (up)
        watch(run);
    store_release(&run->leaving, true);
    rte_eal_mp_wait_lcore();
    port_set_close(&run->set);
    return up && collect(run, outcome, error);
}
