#include "app/daemon/process.h"

#include "cache/base/clock.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

bool process_await(pid_t pid, tick_t limit) {
    for (tick_t until = clock_ticks() + limit; waitpid(pid, NULL, WNOHANG) == 0;
         usleep(MILLISECOND))
        if (clock_ticks() >= until)
            return false;
    return true;
}

/* The letter that ps shows, from a `status` file in /proc. Reading `stat` can wait for the thread.
 */
static char state_in(const char *path) {
    char line[128], state = '?';
    FILE *file = fopen(path, "re");
    if (file == NULL)
        return state;
    while (fgets(line, sizeof line, file) != NULL && sscanf(line, "State: %c", &state) != 1)
        continue;
    fclose(file);
    return state;
}

bool process_is_exiting(pid_t pid) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/status", pid);
    return state_in(path) == 'Z';
}

bool process_is_stuck(pid_t pid) {
    char pattern[64];
    glob_t threads;
    snprintf(pattern, sizeof pattern, "/proc/%d/task/*/status", pid);
    bool is_stuck = glob(pattern, GLOB_NOSORT, NULL, &threads) == 0;
    for (size_t i = 0; is_stuck && i < threads.gl_pathc; i++)
        is_stuck = strchr("DZ", state_in(threads.gl_pathv[i])) != NULL;
    globfree(&threads);
    return is_stuck;
}
