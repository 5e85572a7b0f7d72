#include "app/daemon/process.h"

#include "cache/base/clock.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* See proc_pid_stat(5), and the kernel's sched.h. */
#define FIELDS_TO_FLAGS 6 /* from the state */
#define PF_EXITING 0x4
#define PF_DUMPCORE 0x200
#define PF_SIGNALED 0x400

bool process_await(pid_t pid, tick_t limit) {
    for (tick_t until = clock_ticks() + limit; waitpid(pid, NULL, WNOHANG) == 0;
         usleep(MILLISECOND))
        if (clock_ticks() >= until)
            return false;
    return true;
}

struct task_status {
    char state; /* the letter that ps shows */
    unsigned long flags;
};

/* From a `stat` file in /proc, whose fields follow the name in brackets. */
static struct task_status status_in(const char *path) {
    char line[512];
    FILE *file = fopen(path, "re");
    char *at = file != NULL && fgets(line, sizeof line, file) != NULL ? strrchr(line, ')') : NULL;
    if (file != NULL)
        fclose(file);
    if (at == NULL || strlen(at) < strlen(") S "))
        return (struct task_status){'?', 0};
    struct task_status status = {at[2], 0};
    at += strlen(") S ");
    for (unsigned field = 0; field < FIELDS_TO_FLAGS; field++)
        status.flags = strtoul(at, &at, 10);
    return status;
}

static bool every_thread(pid_t pid, bool (*holds)(struct task_status status)) {
    char pattern[64];
    glob_t threads;
    snprintf(pattern, sizeof pattern, "/proc/%d/task/*/stat", pid);
    bool all = glob(pattern, GLOB_NOSORT, NULL, &threads) == 0;
    for (size_t i = 0; all && i < threads.gl_pathc; i++)
        all = holds(status_in(threads.gl_pathv[i]));
    globfree(&threads);
    return all;
}

static bool dumps_no_core(struct task_status status) {
    return (status.flags & (PF_DUMPCORE | PF_EXITING)) != PF_DUMPCORE;
}

/* A killed thread waits for its io_uring's requests before it counts as exiting. */
bool process_is_exiting(pid_t pid) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/stat", pid, pid);
    return status_in(path).flags & (PF_SIGNALED | PF_EXITING) && every_thread(pid, dumps_no_core);
}

static bool cannot_run(struct task_status status) {
    return status.state == 'D' || status.state == 'Z';
}

bool process_is_stuck(pid_t pid) {
    return every_thread(pid, cannot_run);
}
