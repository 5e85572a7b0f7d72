#include "control/overlay/dht_process.h"

#include "cache/base/memory.h"
#include "control/jobs/job.h"
#include "control/net/socket_address.h"
#include "control/net/socket_options.h"
#include "control/overlay/dht_wire.h"
#include "host/programs.h"

#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define PROGRAM "umbel-dht"
#define SOCKET_BYTES (4 << 20)
#define HUNG_AFTER (10 * SECOND)
#define RESTART_DELAY_MIN (100 * MILLISECOND)
#define RESTART_DELAY_MAX (10 * SECOND)
#define PAUSE (10 * MILLISECOND)
#define PREDECESSOR_WAIT SECOND

struct operation {
    bool is_running;
    struct dht_event ending;
};

/* One run of the program. Starting it and reaping it can both block, so a job does them. */
struct child {
    struct job job;
    uint16_t port;
    int socket; /* its end; -1 once the job has closed that */
    pid_t pid;  /* 0 until it runs */
    bool is_unwanted;
};

struct dht_process {
    struct dht dht;
    struct dht_setup setup;
    struct child *child; /* NULL while it is down */
    int socket;
    tick_t looked_at, silent_for, lived_for, restart_at, delay;
    uint32_t running, cursor;
    struct dht_message received; /* the last event's value points into this */
    struct operation operations[DHT_OPERATIONS_MAX];
};

static struct dht_process *process_of(struct dht *dht) {
    return CONTAINER_OF(dht, struct dht_process, dht);
}

bool dht_is_installed(struct error *error) {
    return program_path(PROGRAM).string[0] != '\0' ||
           fail(error, "overlay: it needs the program " PROGRAM "; install the package " PROGRAM
                       ", or take the overlay out of the configuration");
}

/* The child inherits only its socket and the standard outputs. */
static int spawn(pid_t *pid, int socket) {
    struct fact path = program_path(PROGRAM);
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, socket, STDIN_FILENO);
    posix_spawn_file_actions_addclosefrom_np(&actions, STDERR_FILENO + 1);
    int problem = posix_spawn(pid, path.string, &actions, NULL, (char *[]){PROGRAM, NULL}, environ);
    posix_spawn_file_actions_destroy(&actions);
    return problem;
}

static bool await_port(uint16_t port, tick_t wait_max, struct error *error) {
    for (tick_t waited = 0; !dht_may_listen(port, error); waited += PAUSE) {
        if (waited >= wait_max)
            return false;
        usleep(PAUSE);
    }
    return true;
}

/* The job lasts as long as the program, which dies with the thread that started it. It leaves the
 * reaping to release_child(), so that stop() never kills a process id that has been reused. */
static void run_child(struct job *job) {
    struct child *child = CONTAINER_OF(job, struct child, job);
    struct error error;
    pid_t pid = 0;
    bool may_start = dht_is_installed(&error) && await_port(child->port, PREDECESSOR_WAIT, &error);
    int problem = may_start ? spawn(&pid, child->socket) : 0;
    close(child->socket);
    child->socket = -1;
    if (!may_start || problem != 0) {
        log_line("cannot start " PROGRAM ": %s", may_start ? strerror(problem) : error.message);
        return;
    }
    store_relaxed(&child->pid, pid);
    full_fence(); /* either stop() sees the id, or we see that it has been called */
    if (load_relaxed(&child->is_unwanted))
        kill(pid, SIGKILL);
    waitid(P_PID, (id_t)pid, &(siginfo_t){0}, WEXITED | WNOWAIT);
}

static void release_child(struct job *job) {
    struct child *child = CONTAINER_OF(job, struct child, job);
    if (child->pid != 0)
        waitpid(child->pid, NULL, WNOHANG);
    if (child->socket >= 0)
        close(child->socket);
    free(child);
}

/* Requests wait in the socket until the program runs. */
static bool start(struct dht_process *process, struct error *error) {
    const struct dht_greeting greeting = {DHT_WIRE_VERSION, process->setup};
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(error, "cannot start " PROGRAM ": %s", strerror(errno));
    for (size_t i = 0; i < COUNT_OF(ends); i++)
        set_socket_option(ends[i], SOL_SOCKET, SO_SNDBUF, SOCKET_BYTES);
    send(ends[0], &greeting, sizeof greeting, MSG_NOSIGNAL);
    process->socket = ends[0];
    process->silent_for = process->lived_for = 0;
    process->child = memory_zeroed(1, sizeof *process->child);
    *process->child = (struct child){
        .job.shares_descriptors = true, .port = process->setup.port, .socket = ends[1]};
    job_start(&process->child->job, run_child);
    return true;
}

/* SIGKILL is safe, as the child has nothing to save. */
static void stop(struct dht_process *process) {
    struct child *child = process->child;
    if (child == NULL)
        return;
    store_relaxed(&child->is_unwanted, true);
    full_fence();
    pid_t pid = load_relaxed(&child->pid);
    if (pid != 0)
        kill(pid, SIGKILL);
    job_abandon(&child->job, release_child);
    close(process->socket);
    process->child = NULL;
}

static void restart_later(struct dht_process *process, const char *why, tick_t now) {
    log_line("overlay: %s; starting " PROGRAM " again", why);
    stop(process);
    process->delay = clamp(process->lived_for > RESTART_DELAY_MAX ? 0 : 2 * process->delay,
                           RESTART_DELAY_MIN, RESTART_DELAY_MAX);
    process->lived_for = 0;
    process->restart_at = now + process->delay;
}

static bool begin(struct dht_process *process, struct dht_message *request, size_t value_len,
                  struct dht_event ending) {
    if (process->child == NULL || process->running == DHT_OPERATIONS_MAX)
        return false;
    while (process->operations[process->cursor].is_running)
        process->cursor = (process->cursor + 1) % DHT_OPERATIONS_MAX;
    request->operation = process->cursor;
    if (send(process->socket, request, DHT_HEADER_BYTES + value_len, MSG_DONTWAIT | MSG_NOSIGNAL) <
        0)
        return false;
    process->operations[process->cursor] = (struct operation){true, ending};
    process->running++;
    return true;
}

static bool get(struct dht *dht, const struct group_name *name) {
    return begin(process_of(dht), &(struct dht_message){DHT_GET, .name = *name}, 0,
                 (struct dht_event){DHT_GET_ENDED, .name = *name});
}

static bool put_value(struct dht *dht, const struct group_name *name, struct text value,
                      uint64_t tag) {
    struct dht_message request = {DHT_PUT, .name = *name};
    ASSERT(value.len <= sizeof request.value);
    memcpy(request.value, value.data, value.len);
    return begin(process_of(dht), &request, value.len,
                 (struct dht_event){DHT_PUT_ENDED, .name = *name, .tag = tag});
}

static void ping(struct dht *dht, const struct endpoint *node) {
    begin(process_of(dht), &(struct dht_message){DHT_PING, .node = *node}, 0,
          (struct dht_event){.kind = DHT_PING_ENDED});
}

static struct dht_event end(struct dht_process *process, uint32_t number, bool succeeded) {
    struct operation *operation = &process->operations[number];
    operation->is_running = false;
    operation->ending.succeeded = succeeded;
    process->running--;
    return operation->ending;
}

/* Validates each message, because the child is exposed to the network. */
static bool understand(struct dht_process *process, size_t len, struct dht_event *event) {
    const struct dht_message *message = &process->received;
    if (len < DHT_HEADER_BYTES || message->operation >= DHT_OPERATIONS_MAX)
        return false;
    const struct operation *operation = &process->operations[message->operation];
    struct text value = {message->value, len - DHT_HEADER_BYTES};
    if (message->kind == DHT_TOPIC)
        *event = (struct dht_event){DHT_HEARD, .name = process->setup.topic, .value = value};
    else if (message->kind == DHT_VALUE && operation->is_running)
        *event = (struct dht_event){DHT_FOUND, .name = operation->ending.name, .value = value};
    else if (message->kind == DHT_ENDED && operation->is_running)
        *event = end(process, message->operation, message->succeeded != 0);
    else
        return false;
    return true;
}

static bool receive(struct dht_process *process, struct dht_event *event, tick_t now) {
    ssize_t len;
    while ((len = recv(process->socket, &process->received, sizeof process->received,
                       MSG_DONTWAIT)) > 0) {
        process->silent_for = 0;
        if (understand(process, (size_t)len, event))
            return true;
    }
    if (len == 0 || errno != EAGAIN)
        restart_later(process, PROGRAM " has died", now);
    else if (process->silent_for > HUNG_AFTER)
        restart_later(process, PROGRAM " has stopped responding", now);
    return false;
}

static bool next(struct dht *dht, struct dht_event *event, tick_t now) {
    struct dht_process *process = process_of(dht);
    struct error error;
    /* Counts at most a second: if the whole machine was paused, the child has not hung. */
    tick_t passed = min_of(excess(now, process->looked_at), SECOND);
    process->looked_at = now;
    if (process->child != NULL) {
        process->silent_for += passed;
        process->lived_for += passed;
        return receive(process, event, now);
    }
    for (; process->running > 0; process->cursor = (process->cursor + 1) % DHT_OPERATIONS_MAX)
        if (process->operations[process->cursor].is_running) {
            *event = end(process, process->cursor, false);
            return true;
        }
    if (now < process->restart_at)
        return false;
    if (!start(process, &error)) {
        restart_later(process, error.message, now);
        return false;
    }
    *event = (struct dht_event){.kind = DHT_RESTARTED};
    return true;
}

static void destroy(struct dht *dht) {
    stop(process_of(dht));
    free(process_of(dht));
}

/* We test the port ourselves: OpenDHT starts if either address family binds, and gives no reason
 * when it fails. */
bool dht_may_listen(uint16_t port, struct error *error) {
    struct sockaddr_in any = {.sin_family = AF_INET, .sin_port = htons(port)};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    bool is_free = bind(fd, (struct sockaddr *)&any, sizeof any) == 0 ||
                   fail(error, "overlay.port: cannot listen on the kernel's UDP port %u: %s", port,
                        strerror(errno));
    close(fd);
    return is_free;
}

struct dht *dht_process_take_over(const struct dht_setup *setup) {
    struct dht_process *process = memory_zeroed(1, sizeof *process);
    struct error error;
    process->dht = (struct dht){get, put_value, ping, next, destroy};
    process->setup = *setup;
    if (!start(process, &error))
        restart_later(process, error.message, 0);
    return &process->dht;
}

struct dht *dht_process_open(const struct dht_setup *setup, tick_t wait_max, struct error *error) {
    return await_port(setup->port, wait_max, error) ? dht_process_take_over(setup) : NULL;
}
