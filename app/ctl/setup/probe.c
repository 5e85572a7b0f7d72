#include "app/ctl/setup/probe.h"

#include "app/ctl/print/members.h"
#include "control/cli/port_limits.h"
#include "host/programs.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

/* DPDK's own messages go to our standard error. NULL if there is no answer. */
static json_t *run_probe(char *nic) {
    struct fact umbeld = program_path("umbeld");
    posix_spawn_file_actions_t actions;
    int ends[2];
    pid_t pid;
    if (pipe2(ends, O_CLOEXEC) != 0)
        return NULL;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    int problem = posix_spawn(&pid, umbeld.string, &actions, NULL,
                              (char *[]){"umbeld", "--probe", nic, NULL}, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    json_t *answer = json_loadfd(ends[0], 0, NULL);
    close(ends[0]);
    if (problem == 0)
        waitpid(pid, NULL, 0);
    return answer;
}

enum probe_result probe_nic(const char *address, const char *options, struct port_limits *limits,
                            struct error *error) {
    char nic[512];
    snprintf(nic, sizeof nic, "%.107s,%s", address, options);
    json_t *answer = run_probe(nic);
    const char *message = string_at(answer, "error");
    enum probe_result result = PROBE_FOUND;
    if (!port_limits_from(json_object_get(answer, "limits"), limits)) {
        result = is_true_at(answer, "lacks_driver") ? PROBE_LACKS_DRIVER : PROBE_FAILED;
        fail(error, "%s", message != NULL ? message : "`umbeld --probe` gave no answer");
    }
    json_decref(answer);
    return result;
}
