#include "control/control.h"

#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "control/cli/handlers.h"
#include "control/cli/server.h"
#include "control/community/membership.h"
#include "control/disk/device.h"
#include "control/disk/uring.h"
#include "control/dns/dns.h"
#include "control/log/writer.h"
#include "control/plane/apply.h"

#include <event2/event.h>
#include <sched.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Workers make no system call to ask for anything, so we look: often while they are active. */
#define BUSY_TICK MILLISECOND
#define IDLE_TICK (10 * MILLISECOND)
#define BUSY_FOR SECOND
/* How long a start may wait for the trust files. After a restart, the cache is waiting for us. */
#define FIRST_FILE_WAIT (60 * SECOND)
#define LATER_FILE_WAIT (2 * SECOND)

static void stop_if_due(struct control *control, tick_t now) {
    bool has_stopped = tier_has_stopped(&control->tier);
    if (!has_stopped && now >= control->stop_by)
        log_line("not all that was in memory is on the disks, as timeouts.stop has passed");
    if (has_stopped || now >= control->stop_by)
        event_base_loopbreak(control->events);
}

static void on_tick(evutil_socket_t unused, short what, void *argument) {
    struct control *control = argument;
    struct shared_state *shared = control->arena.shared;
    (void)unused, (void)what;
    tick_t now = clock_ticks();
    bool busy = reclaimer_tick(&control->reclaimer, now);
    busy |= tier_tick(&control->tier, now);
    busy |= changes_tick(control);
    busy |= purge_log_tick(&control->purge_log, now);
    busy |= followers_tick(&control->followers, now);
    busy |= purges_tick(&control->purges);
    busy |= site_purger_tick(&control->site_purger, clock_wall());
    cli_tick(control);
    busy |= publisher_tick(&control->publisher, &control->settings, now, clock_wall());
    busy |= membership_tick(control->membership);
    busy |= multicast_tick(&control->multicast, clock_ticks(), clock_wall());
    busy |= overlay_tick(control->overlay, clock_ticks(), clock_wall());
    busy |= revoking_tick(control, now);
    apply_found_parents(control);
    puller_tick(&control->puller);
    top_hosts_tick(&control->top_hosts, &control->arena, now);
    if (dns_tick(control->dns) || busy || !shared->control.ready)
        control->busy_at = now;
    if (!control->reclaimer.rescan.running && !control->arena.disks->loading)
        store_release(&shared->control.ready, true);
    if (control->stop_by != 0)
        stop_if_due(control, now);
    control->reclaimer.store.area->heartbeat++;

    tick_t wait = now - control->busy_at < BUSY_FOR ? BUSY_TICK : IDLE_TICK;
    evtimer_add(control->tick, (&(struct timeval){.tv_usec = (long)wait}));
}

static void reload(struct control *control) {
    struct error error;
    struct change *change = change_reload(control, &error);
    if (change != NULL)
        change_unwatch(change);
    else
        log_line("reload failed, and nothing has changed: %s", error.message);
}

static void on_signal(evutil_socket_t number, short what, void *argument) {
    struct control *control = argument;
    (void)what;
    if (number == SIGHUP) {
        reload(control);
    } else if (control->stop_by == 0) {
        control->stop_by = clock_ticks() + control->settings.timeouts.stop;
        tier_begin_stopping(&control->tier);
        on_tick(-1, 0, control);
    }
}

static void on_io(evutil_socket_t fd, short what, void *control) {
    eventfd_read(fd, &(eventfd_t){0});
    on_tick(-1, what, control);
}

/* umbeld has kept us off the workers' cores, if there are others. */
static unsigned usable_cores(void) {
    cpu_set_t own;
    return sched_getaffinity(0, sizeof own, &own) == 0 ? (unsigned)CPU_COUNT(&own) : 1;
}

/* A dead control plane's reads can still land in the arena, so its pages wait for them. */
static void start_store(struct control *control) {
    struct shared_state *shared = control->arena.shared;
    shared->reads_outstanding |=
        shared->control.restarts > 0 &&
        (!disks_await_release(&control->settings) || control->arena.disks->reads_astray);
    reclaimer_init(&control->reclaimer, &control->arena);
    int fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    event_add(event_new(control->events, fd, EV_READ | EV_PERSIST, on_io, control), NULL);
    tier_init(&control->tier, &control->reclaimer, uring_driver(fd, usable_cores()),
              &control->settings, clock_ticks());
}

static bool start_multicast(struct control *control, struct error *error) {
    struct multicast_node *multicast = &control->multicast;
    struct multicast_change change;
    if (!multicast_prepare(multicast, control->events, &control->settings,
                           &control->changes.credentials, &change, error))
        return false;
    multicast_commit(multicast, &change);
    multicast->chain = control->chain;
    return true;
}

static bool start_overlay(struct control *control, struct error *error) {
    struct overlay_change change;
    if (!overlay_prepare(control->overlay, &control->settings, &control->changes.credentials,
                         &change, error))
        return false;
    overlay_commit(control->overlay, &change);
    return true;
}

static bool start_community(struct control *control, struct error *error) {
    return membership_configure(control->membership, &control->settings,
                                &control->changes.credentials, error);
}

static json_t *overview_of(struct monitor_source *source) {
    return handle_overview(CONTAINER_OF(source, struct control, monitor_source), NULL, NULL);
}

static bool start_monitor(struct control *control, struct error *error) {
    control->monitor_source =
        (struct monitor_source){control->events, &control->arena, &control->settings, overview_of};
    return monitor_open(&control->monitor_source, &control->settings, &control->monitor, error);
}

/* After a restart, the cache needs us more than it needs any of these. */
static bool start_extras(struct control *control, struct error *error) {
    static const struct {
        const char *name;
        bool (*start)(struct control *control, struct error *error);
        bool needs_credentials;
    } extras[] = {{"community", start_community, true},
                  {"multicast", start_multicast, true},
                  {"overlay", start_overlay, true},
                  {"metrics", start_monitor, false}};
    bool is_first = control->arena.shared->control.restarts == 0;
    bool has_credentials =
        changes_start(control, is_first ? FIRST_FILE_WAIT : LATER_FILE_WAIT, error);
    control->membership = membership_create(control->events, &control->reclaimer);
    control->multicast.reclaimer = &control->reclaimer;
    control->multicast.settings = &control->settings;
    control->overlay =
        overlay_create(&control->reclaimer, &control->settings, randombytes_random());
    for (size_t i = 0; i < COUNT_OF(extras); i++) {
        if ((has_credentials || !extras[i].needs_credentials) && extras[i].start(control, error))
            continue;
        if (is_first)
            return false;
        log_line("%s: off until a reload, as %s", extras[i].name, error->message);
    }
    return true;
}

/* Only the first control plane has to read the file, so a restart does not depend on state_dir. */
static struct journal *start_journal(const struct control *control, struct error *error) {
    const struct arena *arena = &control->arena;
    return arena->shared->control.restarts > 0 && !arena->tombstones->is_loading
               ? journal_resume(arena, control->settings.state_dir)
               : journal_open(arena, control->settings.state_dir, error);
}

static void handle_signal(struct control *control, int number) {
    evsignal_add(evsignal_new(control->events, number, on_signal, control), NULL);
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, number);
    sigprocmask(SIG_UNBLOCK, &one, NULL);
}

static struct event_base *create_loop(void) {
    struct event_config *config = event_config_new();
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
    struct event_base *events = event_base_new_with_config(config);
    event_config_free(config);
    return events;
}

bool control_run(const struct arena *arena, const char *config_path, int cli_socket,
                 struct error *error) {
    static struct control
        control; /* lasts as long as the process, and much of it is never touched */
    control.arena = *arena;
    control.config_path = config_path;
    control.events = create_loop();
    if (control.events == NULL)
        return fail(error, "cannot create an event loop");
    settings_copy(&control.settings_buffer, snapshot_current(arena));
    control.chain = chain_take_from(&control.settings);
    control.dns = dns_create(control.events, arena, &control.settings, error);
    if (control.dns == NULL || !log_start(arena, usable_cores(), error))
        return false;
    struct journal *journal = start_journal(&control, error);
    if (journal == NULL)
        return false;
    start_store(&control);
    site_purger_init(&control.site_purger, &control.reclaimer.store, journal);
    purges_init(&control.purges, &control.reclaimer.store, &control.settings);
    purge_log_open(&control.purge_log, &control.purges);
    followers_init(&control.followers, &control.purge_log);
    control.publisher.reclaimer = &control.reclaimer;
    puller_init(&control.puller, arena, &control.settings, http_client_create(control.events));
    revoking_start(&control);
    if (!start_extras(&control, error))
        return false;
    cli_serve(&control, cli_socket);
    handle_signal(&control, SIGTERM);
    handle_signal(&control, SIGHUP);
    control.tick = evtimer_new(control.events, on_tick, &control);
    on_tick(-1, 0, &control);
    bool stopped = event_base_dispatch(control.events) == 0;
    membership_destroy(control.membership);
    multicast_stop(&control.multicast);
    overlay_stop(control.overlay);
    publisher_stop(&control.publisher);
    puller_stop(&control.puller);
    revoking_stop(&control);
    purge_log_close(&control.purge_log);
    journal_close(journal);
    log_stop();
    return stopped || fail(error, "the event loop failed");
}
