#include "host/privileges.h"

#include <dirent.h>
#include <errno.h>
#include <grp.h>
#include <libgen.h>
#include <limits.h>
#include <linux/capability.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define THREADS_PATIENCE (10 * SECOND)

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
    if (ids->name == NULL)
        return may_use(path, mode);
    pid_t trial = fork();
    if (trial == 0)
        _exit(privileges_drop(ids, KEEP_NONE, &error) && !may_use(path, mode));
    return trial < 0 || waitpid(trial, &how, 0) < 0 || how == 0;
}

/* Linux keeps capabilities for each thread, and lets a thread change only its own. */
static struct {
    bool (*step)(void);
    unsigned done;
    int failure;
} broadcast;

static void take_step(int signal) {
    int saved = errno;
    (void)signal;
    if (!broadcast.step())
        store_relaxed(&broadcast.failure, errno);
    __atomic_add_fetch(&broadcast.done, 1, __ATOMIC_RELEASE);
    errno = saved;
}

static bool in_every_thread(bool (*step)(void)) {
    DIR *threads = opendir("/proc/self/task");
    unsigned asked = 1;
    if (threads == NULL)
        return false;
    broadcast.step = step;
    broadcast.done = 0;
    sigaction(SIGRTMIN, &(struct sigaction){.sa_handler = take_step, .sa_flags = SA_RESTART}, NULL);
    for (const struct dirent *entry; (entry = readdir(threads)) != NULL;) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);
        asked += thread > 0 && thread != gettid() && tgkill(getpid(), thread, SIGRTMIN) == 0;
    }
    closedir(threads);
    take_step(0);
    for (tick_t waited = 0; load_acquire(&broadcast.done) < asked; waited += MILLISECOND) {
        if (waited > THREADS_PATIENCE) {
            errno = ETIMEDOUT;
            return false;
        }
        usleep(MILLISECOND);
    }
    errno = broadcast.failure;
    return errno == 0;
}

static bool forbid_new_privileges(void) {
    return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0;
}

static bool keep_capabilities(void) {
    return prctl(PR_SET_KEEPCAPS, 1, 0, 0, 0) == 0;
}

static bool keep_only_net_raw(void) {
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct sets[2] = {
        {.effective = CAP_TO_MASK(CAP_NET_RAW), .permitted = CAP_TO_MASK(CAP_NET_RAW)}};
    return syscall(SYS_capset, &header, sets) == 0;
}

bool privileges_drop(const struct account_ids *ids, enum kept_capability kept,
                     struct error *error) {
    pid_t supervisor = getppid();
    if (ids->name == NULL)
        return true;
    if (!in_every_thread(forbid_new_privileges) ||
        (kept == KEEP_NET_RAW && !in_every_thread(keep_capabilities)) ||
        initgroups(ids->name, ids->group) != 0 ||
        setresgid(ids->group, ids->group, ids->group) != 0 ||
        setresuid(ids->user, ids->user, ids->user) != 0 ||
        (kept == KEEP_NET_RAW && !in_every_thread(keep_only_net_raw)))
        return fail(error, "privileges.user: cannot become %s: %s", ids->name, strerror(errno));
    prctl(PR_SET_PDEATHSIG, SIGKILL); /* which a change of user clears */
    return getppid() == supervisor || fail(error, "umbeld has gone");
}
