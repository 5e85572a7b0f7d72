#include "app/daemon/notifier.h"

#include "dataplane/port/kernel_link.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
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

/* As sd_notify(), which waits while systemd's queue is full. False if it must be said again. */
static bool notify(const char *message) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un to = {.sun_family = AF_UNIX};
    size_t len = path != NULL ? strlen(path) : 0;
    if (len == 0 || len > sizeof to.sun_path)
        return true;
    memcpy(to.sun_path, path, len);
    if (path[0] == '@')
        to.sun_path[0] = '\0';
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool is_full = sendto(fd, message, strlen(message), MSG_NOSIGNAL, (struct sockaddr *)&to,
                          (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len)) < 0 &&
                   errno == EAGAIN;
    close(fd);
    return !is_full;
}

/* timeouts.stop may be longer than the unit's TimeoutStopSec. */
static bool say_stopping(tick_t within) {
    char extension[64];
    snprintf(extension, sizeof extension, "EXTEND_TIMEOUT_USEC=%" PRIu64, within + STOP_MARGIN);
    return notify("STOPPING=1") && notify(extension);
}

void notifier_tell(struct notifier *notifier, struct health health, tick_t now) {
    if (notifier->beacon != NULL)
        tend_beacon(notifier, reason_to_withdraw(notifier->shared, health));
    if (health.has_been_ready && !notifier->has_said_ready)
        notifier->has_said_ready = notify("READY=1");
    if (health.is_stopping && !notifier->has_said_stopping)
        notifier->has_said_stopping = say_stopping(excess(health.stop_by, now));
    if (notifier->watchdog_every != 0 && now >= notifier->watchdog_at && notify("WATCHDOG=1"))
        notifier->watchdog_at = now + notifier->watchdog_every;
}
