#include "control/tls/process.h"

#include "cache/arena/handshakes.h"
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/base/memory.h"
#include "control/tls/service.h"
#include "control/tls/tickets.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>

#define HEARTBEAT_EVERY (500 * MILLISECOND)

struct thread {
    const struct arena *arena;
    uint32_t number;
    pthread_t id;
};

static void *serve(void *argument) {
    const struct thread *thread = argument;
    const struct arena *arena = thread->arena;
    struct settings *settings = memory_zeroed(1, sizeof *settings);
    struct tls_service *service =
        tls_service_create(arena->handshakes, arena->worker_count, thread->number);
    for (;;) {
        if (snapshot_refresh_copy(arena, settings))
            tls_service_configure(service, settings, clock_ticks());
        if (!tls_service_turn(service, clock_ticks(), clock_wall()))
            handshake_thread_sleep(arena->handshakes, arena->worker_count, thread->number,
                                   HEARTBEAT_EVERY);
    }
    return NULL;
}

static void await_sigterm(void) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    while (sigwaitinfo(&set, NULL) != SIGTERM)
        continue;
}

bool handshake_service_run(const struct arena *arena, struct error *error) {
    static struct settings settings;
    static struct thread threads[WORKERS_MAX];
    cpu_set_t allowed;
    prctl(PR_SET_DUMPABLE, 0);
    snapshot_refresh_copy(arena, &settings);
    ticket_key_provide(&settings);
    sched_getaffinity(0, sizeof allowed, &allowed);
    uint32_t count = (uint32_t)clamp((uint64_t)CPU_COUNT(&allowed), 1, arena->worker_count);
    for (uint32_t i = 0; i < arena->worker_count; i++)
        store_relaxed(&arena->handshakes->of_worker[i].thread, i % count);
    for (uint32_t i = 0; i < count; i++) {
        threads[i] = (struct thread){.arena = arena, .number = i};
        int problem = pthread_create(&threads[i].id, NULL, serve, &threads[i]);
        if (problem != 0)
            return fail(error, "cannot start a thread: %s", strerror(problem));
    }
    store_release(&arena->shared->handshake_service.ready, true);
    await_sigterm();
    return true;
}
