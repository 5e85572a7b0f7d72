#include "app/daemon/state_dir.h"

#include "app/daemon/process.h"
#include "control/cli/protocol.h"
#include "control/cli/server.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* The children of an umbeld that was killed take a moment to follow it. */
#define LOCK_TRIES 100
#define LOCK_PAUSE (10 * MILLISECOND)
#define RELEASE_WAIT SECOND

static bool make_directories(struct state_dir *state) {
    char partial[sizeof state->path];
    for (size_t len = 1; len <= strlen(state->path); len++) {
        if (state->path[len] != '/' && state->path[len] != '\0')
            continue;
        snprintf(partial, len + 1, "%s", state->path);
        if (mkdir(partial, 0755) == 0)
            state->levels_made++;
        else if (errno != EEXIST)
            return false;
    }
    return true;
}

static bool lock(int directory) {
    for (unsigned tries = 0; tries < LOCK_TRIES; tries++) {
        if (flock(directory, LOCK_EX | LOCK_NB) == 0)
            return true;
        usleep(LOCK_PAUSE);
    }
    return false;
}

bool state_dir_claim(struct state_dir *state, const char *path, struct error *error) {
    *state = (struct state_dir){0};
    size_t len = strlen(path);
    while (len > 1 && path[len - 1] == '/')
        len--;
    memcpy(state->path, path, len);
    int directory = make_directories(state) ? open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (directory < 0)
        return fail(error, "cannot use the state_dir %s: %s", path, strerror(errno));
    state->lock = directory;
    if (!lock(directory))
        return fail(error, "another umbeld is running with the state_dir %s", path);
    snprintf(state->socket_path, sizeof state->socket_path, "%s/" CLI_SOCKET_NAME, state->path);
    state->cli_socket = cli_listen(state->socket_path, error);
    return state->cli_socket >= 0;
}

bool state_dir_share(const struct state_dir *state, const struct account_ids *ids,
                     struct error *error) {
    if (ids->name == NULL)
        return true;
    if (lchown(state->socket_path, (uid_t)-1, ids->group) != 0 ||
        (state->levels_made > 0 && chown(state->path, ids->user, ids->group) != 0))
        return fail(error, "cannot give %s to %s: %s", state->path, ids->name, strerror(errno));
    return privileges_allow(ids, state->path, W_OK | X_OK) ||
           fail(error,
                "%1$s cannot write in the state_dir; if it is Umbel's alone, run: chown -R %1$s: "
                "%2$s",
                ids->name, state->path);
}

static void remove_ours(struct state_dir *state) {
    unlink(state->socket_path);
    for (; state->levels_made > 0 && rmdir(state->path) == 0; state->levels_made--)
        *strrchr(state->path, '/') = '\0';
}

/* On a frozen file system, whoever does this cannot exit. So a child does it, and keeps only the
 * lock, by which it never removes a later umbeld's socket. */
void state_dir_release(struct state_dir *state) {
    pid_t pid = fork();
    if (pid == 0) {
        dup2(state->lock, STDIN_FILENO);
        closefrom(STDIN_FILENO + 1);
        remove_ours(state);
        _exit(EXIT_SUCCESS);
    }
    if (pid < 0)
        remove_ours(state);
    else if (!process_await(pid, RELEASE_WAIT))
        log_line("%s is not answering; the socket is removed once it does", state->path);
}
