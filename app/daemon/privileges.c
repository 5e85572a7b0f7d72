#include "app/daemon/privileges.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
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

bool privileges_share(const struct account_ids *ids, const char *directory, const char *socket,
                      struct error *error) {
    return ids->name == NULL ||
           (lchown(socket, (uid_t)-1, ids->group) == 0 &&
            chown(directory, ids->user, ids->group) == 0) ||
           fail(error, "cannot give %s to %s: %s", directory, ids->name, strerror(errno));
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
