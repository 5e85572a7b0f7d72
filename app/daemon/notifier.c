#include "app/daemon/notifier.h"

#include "dataplane/port/kernel_link.h"

#include <inttypes.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

/* For the kernel to free a large arena. */
#define STOP_MARGIN (60 * SECOND)

bool notifier_open(struct notifier *notifier, struct shared_state *shared, const char *beacon,
                   struct error *error) {
    uint64_t watchdog = 0;
    sd_watchdog_enabled(false, &watchdog);
    *notifier =
        (struct notifier){.shared = shared, .beacon_fd = -1, .watchdog_every = watchdog / 4};
    if (beacon[0] == '\0')
        return true;
    notifier->beacon = beacon;
    notifier->beacon_fd = kernel_link_make_tun(beacon, error);
    return notifier->beacon_fd >= 0 || fail(error, "service.beacon: %s", error->message);
}

void notifier_disown(const struct notifier *notifier) {
    if (notifier->beacon != NULL)
        close(notifier->beacon_fd);
    unsetenv("NOTIFY_SOCKET");
}

/* Hits need no control plane, so its restarts withdraw nothing. NULL if all is well. */
static const char *reason_to_withdraw(const struct shared_state *shared, struct health health) {
    if (health.is_stopping)
        return "umbeld is stopping";
    if (!health.has_been_ready || !health.workers_run)
        return "the workers are not running";
    if (load_relaxed(&shared->is_draining))
        return "it is being drained";
    return shared->ports[0].up ? NULL : "the first port's link is down";
}

/* The kernel is asked, as somebody may have changed it. */
static void tend_beacon(const struct notifier *notifier, const char *reason) {
    if (kernel_link_is_up(notifier->beacon) != (reason == NULL) &&
        kernel_link_set_up(notifier->beacon, reason == NULL))
        log_line("the beacon is %s%s", reason == NULL ? "up" : "down, as ",
                 reason == NULL ? "" : reason);
    store_relaxed(&notifier->shared->is_announced, kernel_link_is_up(notifier->beacon));
}

/* timeouts.stop may be longer than the unit's TimeoutStopSec. */
static void say_stopping(tick_t within) {
    sd_notify(false, "STOPPING=1");
    sd_notifyf(false, "EXTEND_TIMEOUT_USEC=%" PRIu64, within + STOP_MARGIN);
}

void notifier_tell(struct notifier *notifier, struct health health, tick_t now) {
    if (notifier->beacon != NULL)
        tend_beacon(notifier, reason_to_withdraw(notifier->shared, health));
    if (health.has_been_ready && !notifier->has_said_ready)
        sd_notify(false, "READY=1");
    if (health.is_stopping && !notifier->has_said_stopping)
        say_stopping(excess(health.stop_by, now));
    notifier->has_said_ready = health.has_been_ready;
    notifier->has_said_stopping = health.is_stopping;
    if (notifier->watchdog_every != 0 && now >= notifier->watchdog_at) {
        sd_notify(false, "WATCHDOG=1");
        notifier->watchdog_at = now + notifier->watchdog_every;
    }
}
