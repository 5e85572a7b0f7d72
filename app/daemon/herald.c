#include "app/daemon/herald.h"

#include "dataplane/port/kernel_link.h"

#include <inttypes.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* For the kernel to free a large arena. */
#define STOP_MARGIN (60 * SECOND)

bool herald_open(struct herald *herald, struct board *board, const char *beacon,
                 struct error *error) {
    uint64_t watchdog = 0;
    sd_watchdog_enabled(false, &watchdog);
    *herald = (struct herald){.board = board, .beacon_fd = -1, .watchdog_every = watchdog / 4};
    if (beacon[0] == '\0')
        return true;
    herald->beacon = beacon;
    herald->beacon_fd = kernel_link_make_tun(beacon, error);
    return herald->beacon_fd >= 0 || fail(error, "service.beacon: %s", error->message);
}

void herald_disown(const struct herald *herald) {
    if (herald->beacon != NULL)
        close(herald->beacon_fd);
    unsetenv("NOTIFY_SOCKET");
}

/* Hits need no control plane, so its restarts withdraw nothing. NULL if all is well. */
static const char *reason_to_withdraw(const struct board *board, struct health health) {
    if (health.is_stopping)
        return "umbeld is stopping";
    if (!health.has_been_ready || !health.workers_run)
        return "the workers are not running";
    if (load_relaxed(&board->is_draining))
        return "it is being drained";
    return board->ports[0].up ? NULL : "the first port's link is down";
}

/* The kernel is asked, as somebody may have changed it. */
static void tend_beacon(const struct herald *herald, const char *reason) {
    if (kernel_link_is_up(herald->beacon) != (reason == NULL) &&
        kernel_link_set_up(herald->beacon, reason == NULL))
        log_line("the beacon is %s%s", reason == NULL ? "up" : "down, as ",
                 reason == NULL ? "" : reason);
    store_relaxed(&herald->board->is_announced, kernel_link_is_up(herald->beacon));
}

/* timeouts.stop may be longer than the unit's TimeoutStopSec. */
static void say_stopping(tick_t within) {
    sd_notify(false, "STOPPING=1");
    sd_notifyf(false, "EXTEND_TIMEOUT_USEC=%" PRIu64, within + STOP_MARGIN);
}

void herald_tell(struct herald *herald, struct health health, tick_t now) {
    if (herald->beacon != NULL)
        tend_beacon(herald, reason_to_withdraw(herald->board, health));
    if (health.has_been_ready && !herald->has_said_ready)
        sd_notify(false, "READY=1");
    if (health.is_stopping && !herald->has_said_stopping)
        say_stopping(excess(health.stop_by, now));
    herald->has_said_ready = health.has_been_ready;
    herald->has_said_stopping = health.is_stopping;
    if (herald->watchdog_every != 0 && now >= herald->watchdog_at) {
        sd_notify(false, "WATCHDOG=1");
        herald->watchdog_at = now + herald->watchdog_every;
    }
}
