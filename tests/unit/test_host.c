/* Where the arena is mapped, what a NIC's limits allow, and giving up root. */
#include "host/arena_file.h"
#include "host/nic.h"
#include "host/privileges.h"
#include "tests/support/check.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

TEST(an_arena_lies_within_39_bits_if_it_can_and_never_in_amds_hole) {
    for (uint64_t size = 2 * MIB; size <= 9 * TIB; size += size / 3) {
        uint64_t start = arena_address(size), end = start + round_up(size, GIB);
        EXPECT(start % GIB == 0 && start >= 256 * GIB && end <= UINT64_C(1) << 46);
        EXPECT(size <= 256 * GIB ? end <= UINT64_C(1) << 39 : start >= TIB);
    }
}

TEST(workers_are_fitted_to_a_nics_queues) {
    const struct port_limits any = {6, 1500, false}, powers = {16, 9000, true};
    struct error why;
    EXPECT(port_limits_fit(any, 5) == 5 && port_limits_fit(any, 8) == 6);
    EXPECT(port_limits_fit(powers, 1) == 1 && port_limits_fit(powers, 7) == 4);
    EXPECT(port_limits_fit(powers, 8) == 8 && port_limits_fit(powers, 64) == 16);
    EXPECT(port_limits_allow(any, 6, 1500, &why) && !port_limits_allow(any, 6, 1501, &why));
    EXPECT_WITHIN(text_of(why.message), "at most 1500");
}

static void *idle(void *unused) {
    for (;;)
        pause();
    return unused;
}

static unsigned threads_with(const char *wanted) {
    char line[256];
    unsigned count = 0;
    glob_t threads;
    paths_matching(&threads, "/proc/self/task/*/status");
    for (size_t i = 0; i < threads.gl_pathc; i++) {
        FILE *status = fopen(threads.gl_pathv[i], "re");
        while (fgets(line, sizeof line, status) != NULL)
            count += strcmp(line, wanted) == 0;
        fclose(status);
    }
    return count;
}

static bool drops_to(enum kept_capability kept, const char *permitted, const char *effective) {
    struct account_ids ids;
    struct error error;
    pthread_t thread;
    int how;
    pid_t pid = fork();
    if (pid == 0)
        _exit(!(pthread_create(&thread, NULL, idle, NULL) == 0 &&
                privileges_find("nobody", &ids, &error) && privileges_drop(&ids, kept, &error) &&
                getuid() != 0 && threads_with("NoNewPrivs:\t1\n") == 2 &&
                threads_with(permitted) == 2 && threads_with(effective) == 2));
    return waitpid(pid, &how, 0) == pid && how == 0;
}

TEST(a_thread_that_runs_already_keeps_just_the_capability_that_is_named) {
    if (geteuid() != 0)
        skip();
    EXPECT(drops_to(KEEP_NONE, "CapPrm:\t0000000000000000\n", "CapEff:\t0000000000000000\n"));
    EXPECT(drops_to(KEEP_NET_RAW, "CapPrm:\t0000000000002000\n", "CapEff:\t0000000000002000\n"));
}
