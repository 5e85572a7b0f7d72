#include "app/daemon/log_relay.h"

#include "app/daemon/process.h"
#include "cache/base/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define PIPE_BYTES (256 * KIB)
#define RESTART_EVERY SECOND
#define STOP_WAIT SECOND

/* What standard error refuses for good, as when its reader has gone, is dropped. */
static void pass_on(const char *bytes, size_t len) {
    while (len > 0) {
        ssize_t done = write(STDERR_FILENO, bytes, len);
        if (done < 0 && errno != EAGAIN)
            return;
        if (done < 0)
            poll(&(struct pollfd){STDERR_FILENO, POLLOUT, 0}, 1, -1);
        else
            bytes += done, len -= (size_t)done;
    }
}

/* It keeps no other descriptor, such as the lock on state_dir. */
static _Noreturn void run(const struct log_relay *relay) {
    static char bytes[PIPE_BYTES];
    prctl(PR_SET_NAME, "umbel-log");
    dup2(relay->from, STDIN_FILENO);
    dup2(relay->to, STDOUT_FILENO);
    dup2(relay->to, STDERR_FILENO);
    closefrom(STDERR_FILENO + 1);
    for (ssize_t len; (len = read(STDIN_FILENO, bytes, sizeof bytes)) > 0;)
        pass_on(bytes, (size_t)len);
    _exit(EXIT_SUCCESS);
}

static bool launch(struct log_relay *relay, tick_t now) {
    pid_t pid = fork();
    if (pid == 0)
        run(relay);
    relay->pid = pid > 0 ? pid : 0;
    relay->started_at = now;
    return pid > 0;
}

bool log_relay_start(struct log_relay *relay, struct error *error) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return fail(error, "cannot make a pipe for the log: %s", strerror(errno));
    fcntl(ends[1], F_SETPIPE_SZ, (int)PIPE_BYTES);
    fcntl(ends[1], F_SETFL, O_NONBLOCK);
    *relay = (struct log_relay){.from = ends[0], .to = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)};
    if (!launch(relay, clock_ticks()))
        return fail(error, "cannot start the log's process: %s", strerror(errno));
    dup2(ends[1], STDOUT_FILENO);
    dup2(ends[1], STDERR_FILENO);
    close(ends[1]);
    return true;
}

void log_relay_tend(struct log_relay *relay, tick_t now) {
    if (relay->pid != 0 && waitpid(relay->pid, NULL, WNOHANG) > 0)
        relay->pid = 0;
    if (relay->pid == 0 && now - relay->started_at >= RESTART_EVERY)
        launch(relay, now);
}

void log_relay_stop(struct log_relay *relay) {
    if (relay->pid == 0)
        launch(relay, clock_ticks());
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    if (relay->pid != 0)
        process_await(relay->pid, STOP_WAIT);
}
