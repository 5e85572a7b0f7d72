#include "app/host/privileges.h"

#include <errno.h>
#include <grp.h>
#include <libgen.h>
#include <limits.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

bool privileges_find(const char *name, struct account_ids *ids, struct error *error) {
    const struct passwd *entry = name[0] != '\0' ? getpwnam(name) : NULL;
    *ids = (struct account_ids){0};
    if (entry != NULL && entry->pw_uid != geteuid())
        *ids = (struct account_ids){name, entry->pw_uid, entry->pw_gid};
    return entry != NULL || name[0] == '\0' ||
           fail(error, "privileges.user: there is no user \"%1$s\"; run: useradd --system %1$s",
                name);
}

static bool may_use(const char *path, int mode) {
    char copy[PATH_MAX];
    snprintf(copy, sizeof copy, "%s", path);
    return access(path, mode) == 0 ||
           (errno == ENOENT && mode & W_OK && access(dirname(copy), W_OK | X_OK) == 0);
}

bool privileges_allow(const struct account_ids *ids, const char *path, int mode) {
    struct error error;
    int how = 0;
    pid_t trial = ids->name != NULL ? fork() : -1;
    if (trial == 0)
        _exit(privileges_drop(ids, &error) && !may_use(path, mode));
    return trial < 0 || waitpid(trial, &how, 0) < 0 || how == 0;
}

bool privileges_drop(const struct account_ids *ids, struct error *error) {
    pid_t supervisor = getppid();
    if (ids->name == NULL)
        return true;
    if (initgroups(ids->name, ids->group) != 0 ||
        setresgid(ids->group, ids->group, ids->group) != 0 ||
        setresuid(ids->user, ids->user, ids->user) != 0 ||
        prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0)
        return fail(error, "privileges.user: cannot become %s: %s", ids->name, strerror(errno));
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* which a change of user clears */
    return getppid() == supervisor || fail(error, "umbeld has gone");
}
