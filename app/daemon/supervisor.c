#include "app/daemon/supervisor.h"

#include "app/daemon/process.h"
#include "app/daemon/pulse.h"
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define WATCH_PERIOD (20 * MILLISECOND)
#define HUNG_AFTER (10 * SECOND)
#define WITHDRAWN_AFTER (2 * SECOND)
#define START_LIMIT (120 * SECOND)
#define STOP_LIMIT (5 * SECOND)
/* A child that keeps failing before it is ready is restarted ever less often. */
#define RESTART_DELAY_MIN (50 * MILLISECOND)
#define RESTART_DELAY_MAX (2 * SECOND)
/* A dead child that cannot be reaped for this long is left behind, if there are not too many. */
#define STUCK_AFTER (500 * MILLISECOND)
#define LEFT_BEHIND_MAX 16

struct child {
    const struct child_role *role;
    pid_t pid; /* 0 while it is down */
    tick_t started_at, restart_at, delay;
    tick_t silent_for; /* the longest of its threads */
    tick_t dead_since; /* when it was killed, or seen to be exiting; else 0 */
    struct pulse pulses[WORKERS_MAX];
};

struct supervisor {
    const struct arena *arena;
    void *context;
    struct notifier *notifier;
    struct child children[CHILD_COUNT];
    pid_t left_behind[LEFT_BEHIND_MAX]; /* 0 where there is none */
    bool served, stopping, failed;
    tick_t stop_by, wind_down_by; /* the second is 0 once all children have been told to stop */
};

static sigset_t handled_signals(void) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGUSR1);
    sigaddset(&set, SIGCHLD);
    return set;
}

void supervisor_block_signals(void) {
    sigset_t set = handled_signals();
    sigprocmask(SIG_BLOCK, &set, NULL);
    signal(SIGPIPE, SIG_IGN);
}

static _Noreturn void become(const struct child_role *role, void *context, pid_t parent) {
    struct error error;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    prctl(PR_SET_NAME, role->process);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    if (role->run(context, &error))
        _exit(EXIT_SUCCESS);
    log_line("%s: %s", role->name, error.message);
    _exit(EXIT_FAILURE);
}

static void start(struct supervisor *supervisor, struct child *child, tick_t now) {
    pid_t parent = getpid(), pid = fork();
    if (pid == 0) {
        notifier_disown(supervisor->notifier);
        become(child->role, supervisor->context, parent);
    }
    if (pid < 0) {
        log_line("cannot start the %s: %s", child->role->name, strerror(errno));
        child->restart_at = now + RESTART_DELAY_MAX;
        return;
    }
    child->role->status->restarts += child->started_at != 0;
    child->pid = child->role->status->pid = pid;
    child->started_at = now;
}

static void signal_child(const struct child *child, int number) {
    if (child->pid != 0)
        kill(child->pid, number);
}

static void kill_child(struct child *child, tick_t now) {
    signal_child(child, SIGKILL);
    if (child->pid != 0 && child->dead_since == 0)
        child->dead_since = now;
}

static void tell_health(const struct supervisor *supervisor, tick_t now) {
    const struct child *data = &supervisor->children[DATA_PLANE];
    bool workers_run =
        load_acquire(&data->role->status->ready) && data->silent_for < WITHDRAWN_AFTER;
    notifier_tell(
        supervisor->notifier,
        (struct health){supervisor->served, supervisor->stopping, workers_run, supervisor->stop_by},
        now);
}

static void begin_stopping(struct supervisor *supervisor, tick_t now) {
    if (supervisor->stopping)
        return;
    supervisor->stopping = true;
    static struct settings settings;
    snapshot_refresh_copy(supervisor->arena, &settings);
    tick_t wait = min_of(settings.timeouts.stop, DAY);
    supervisor->wind_down_by = now + (ARENA_STAT(supervisor->arena, h2_connections) > 0 ? wait : 0);
    supervisor->stop_by =
        supervisor->wind_down_by + STOP_LIMIT + (settings.disk.count > 0 ? wait : 0);
    tell_health(supervisor, now);
    signal_child(&supervisor->children[DATA_PLANE], SIGTERM);
}

/* While HTTP/2 clients finish their requests, the workers still need the other children. */
static void stop_the_rest(struct supervisor *supervisor, tick_t now) {
    if (supervisor->wind_down_by == 0 ||
        (now < supervisor->wind_down_by && supervisor->children[DATA_PLANE].pid != 0))
        return;
    supervisor->wind_down_by = 0;
    for (size_t i = 0; i < CHILD_COUNT; i++)
        if (i != DATA_PLANE)
            signal_child(&supervisor->children[i], SIGTERM);
}

static void note_gone(struct child *child, tick_t now) {
    struct child_status *status = child->role->status;
    child->delay =
        status->ready ? 0 : clamp(2 * child->delay, RESTART_DELAY_MIN, RESTART_DELAY_MAX);
    child->restart_at = max_of(now + child->delay, child->started_at + RESTART_DELAY_MIN);
    store_release(&status->ready, false);
    child->pid = status->pid = 0;
    child->dead_since = 0;
}

/* Returns a vacant place among them, or NULL. */
static pid_t *reap_left_behind(struct supervisor *supervisor) {
    pid_t *vacant = NULL;
    for (pid_t *pid = supervisor->left_behind; pid < supervisor->left_behind + LEFT_BEHIND_MAX;
         pid++)
        if (*pid == 0 || waitpid(*pid, NULL, WNOHANG) != 0)
            *(vacant = pid) = 0;
    return vacant;
}

/* It runs none of our code again, so a successor may take its place in the arena. */
static void leave_behind_if_stuck(struct supervisor *supervisor, struct child *child, tick_t now) {
    bool is_suspect = supervisor->stopping || child->silent_for > 5 * WATCH_PERIOD;
    if (child->pid != 0 && child->dead_since == 0 && is_suspect && process_is_exiting(child->pid))
        child->dead_since = now;
    if (child->dead_since == 0 || now - child->dead_since < STUCK_AFTER ||
        !process_is_stuck(child->pid))
        return;
    pid_t *place = reap_left_behind(supervisor);
    if (!supervisor->stopping && (child->role->owns_ports || place == NULL))
        return;
    log_line(
        "the %s is dead, but process %d is stuck in the kernel, as on a frozen file system; %s",
        child->role->name, child->pid,
        supervisor->stopping ? "leaving it behind" : "starting another");
    if (place != NULL)
        *place = child->pid;
    note_gone(child, now);
}

static void reap(struct supervisor *supervisor, struct child *child, tick_t now) {
    int how;
    if (child->pid == 0 || waitpid(child->pid, &how, WNOHANG) <= 0)
        return;
    note_gone(child, now);
    if (supervisor->stopping)
        return;
    /* A child that says why it cannot start will say the same again. */
    supervisor->failed = !supervisor->served && !(WIFSIGNALED(how) && WTERMSIG(how) == SIGKILL);
    const char *next = supervisor->failed ? "giving up" : "restarting it";
    if (WIFSIGNALED(how))
        log_line("the %s died of SIG%s; %s", child->role->name, sigabbrev_np(WTERMSIG(how)), next);
    else
        log_line("the %s exited with status %d; %s", child->role->name, WEXITSTATUS(how), next);
    if (supervisor->failed)
        begin_stopping(supervisor, now);
}

static bool is_hung(const struct arena *arena, struct child *child, tick_t now) {
    const struct child_role *role = child->role;
    bool is_ready = load_acquire(&role->status->ready);
    child->silent_for = 0;
    for (uint32_t i = 0; i < role->thread_count; i++) {
        uint64_t beat = load_relaxed(role->heartbeat(arena, i));
        child->silent_for =
            max_of(child->silent_for,
                   pulse_silence(&child->pulses[i], beat, is_ready, child->started_at, now));
    }
    return child->silent_for > (is_ready ? HUNG_AFTER : START_LIMIT);
}

static bool is_wanted(const struct child_role *role) {
    return role->is_wanted == NULL || load_relaxed(role->is_wanted);
}

static void tend(struct supervisor *supervisor, struct child *child, tick_t now) {
    reap(supervisor, child, now);
    leave_behind_if_stuck(supervisor, child, now);
    if (supervisor->stopping) {
        if (now >= supervisor->stop_by)
            kill_child(child, now);
    } else if (child->pid == 0) {
        if (now >= child->restart_at && is_wanted(child->role))
            start(supervisor, child, now);
    } else if (is_hung(supervisor->arena, child, now)) {
        log_line("the %s has stopped responding; killing it", child->role->name);
        kill_child(child, now);
        child->started_at = now;
    }
}

static void await_signal(struct supervisor *supervisor) {
    sigset_t set = handled_signals();
    struct timespec period = timespec_of(WATCH_PERIOD);
    int number = sigtimedwait(&set, NULL, &period);
    if (number == SIGTERM || number == SIGINT)
        begin_stopping(supervisor, clock_ticks());
    if (number == SIGUSR1)
        __atomic_add_fetch(&supervisor->arena->shared->log_reopens, 1, __ATOMIC_RELEASE);
    for (size_t i = 0; number == SIGHUP && i < CHILD_COUNT; i++)
        if (supervisor->children[i].role->takes_sighup)
            signal_child(&supervisor->children[i], SIGHUP);
}

bool supervise(const struct arena *arena, const struct child_role roles[CHILD_COUNT],
               struct notifier *notifier, struct log_relay *relay, void *context) {
    struct supervisor supervisor = {.arena = arena, .context = context, .notifier = notifier};
    for (size_t i = 0; i < CHILD_COUNT; i++)
        supervisor.children[i].role = &roles[i];
    for (tick_t looked_at = clock_ticks();;) {
        bool all_ready = true, any_running = false;
        /* If we were stopped ourselves, as when a machine is paused, so were they. */
        bool overslept = clock_ticks() - looked_at > HUNG_AFTER / 2;
        looked_at = clock_ticks();
        for (size_t i = 0; i < CHILD_COUNT; i++) {
            if (overslept)
                memset(supervisor.children[i].pulses, 0, sizeof supervisor.children[i].pulses);
            tend(&supervisor, &supervisor.children[i], clock_ticks());
            all_ready &= load_acquire(&roles[i].status->ready) != 0 || !is_wanted(&roles[i]);
            any_running |= supervisor.children[i].pid != 0;
        }
        reap_left_behind(&supervisor);
        log_relay_tend(relay, clock_ticks());
        stop_the_rest(&supervisor, clock_ticks());
        if (supervisor.stopping && !any_running)
            return !supervisor.failed;
        if (all_ready && !supervisor.served) {
            supervisor.served = true;
            log_line("ready");
        }
        tell_health(&supervisor, clock_ticks());
        await_signal(&supervisor);
    }
}
