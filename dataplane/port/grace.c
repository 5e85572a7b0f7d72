#include "dataplane/port/grace.h"

#include "cache/base/clock.h"

#include <rte_interrupts.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define GRACE_MAX (250 * MILLISECOND) /* the threads may have stopped */

struct poll_count poll_counts[WORKERS_MAX];

static void await_turns(void) {
    tick_t deadline = clock_ticks() + GRACE_MAX;
    full_fence();
    for (const struct poll_count *count = poll_counts; count < poll_counts + WORKERS_MAX; count++) {
        uint64_t before = load_acquire(&count->value);
        while (before != 0 && load_acquire(&count->value) == before && clock_ticks() < deadline)
            usleep(100);
    }
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int munmap(void *address, size_t len) {
    if (rte_thread_is_intr())
        await_turns();
    return (int)syscall(SYS_munmap, address, len);
}
