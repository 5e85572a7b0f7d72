#include "control/jobs/job.h"

#include "cache/base/clock.h"

#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { IDLE, LACKS_THREAD, RUNNING, ENDED, ABANDONED };

static uint32_t thread_count;

void job_run(struct job *job) {
    job->work(job);
    /* The owner may free it from here on, which does not trouble the futex. */
    if (__atomic_exchange_n(&job->state, ENDED, __ATOMIC_ACQ_REL) == ABANDONED)
        job->release(job);
    else
        syscall(SYS_futex, &job->state, FUTEX_WAKE_PRIVATE, 1, NULL, NULL, 0);
}

static void *run_on_thread(void *argument) {
    struct job *job = argument;
    if (!job->shares_descriptors)
        close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE);
    job_run(job);
    __atomic_sub_fetch(&thread_count, 1, __ATOMIC_RELAXED);
    return NULL;
}

/* It takes no signals, as their handlers use the owner's descriptors. */
static bool create_thread(struct job *job) {
    pthread_attr_t attributes;
    sigset_t all;
    sigfillset(&all);
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    bool is_created = pthread_attr_setsigmask_np(&attributes, &all) == 0 &&
                      pthread_create(&(pthread_t){0}, &attributes, run_on_thread, job) == 0;
    pthread_attr_destroy(&attributes);
    return is_created;
}

static void launch(struct job *job) {
    job->state = RUNNING;
    if (job->runner != NULL) {
        job->runner->take(job->runner, job);
    } else if (__atomic_add_fetch(&thread_count, 1, __ATOMIC_RELAXED) > JOB_THREADS_MAX ||
               !create_thread(job)) {
        __atomic_sub_fetch(&thread_count, 1, __ATOMIC_RELAXED);
        job->state = LACKS_THREAD;
    }
}

void job_start(struct job *job, job_fn *work) {
    ASSERT(!job_is_busy(job));
    job->work = work;
    launch(job);
}

bool job_is_busy(const struct job *job) {
    return load_relaxed(&job->state) != IDLE;
}

bool job_has_thread(const struct job *job) {
    return load_relaxed(&job->state) >= RUNNING;
}

bool job_collect(struct job *job) {
    uint32_t state = load_acquire(&job->state);
    if (state == LACKS_THREAD)
        launch(job);
    else if (state == ENDED)
        job->state = IDLE;
    return state == ENDED;
}

bool job_await(struct job *job, tick_t limit) {
    for (tick_t until = clock_ticks() + limit; !job_collect(job);) {
        uint32_t state = load_relaxed(&job->state);
        tick_t left = excess(until, clock_ticks());
        if (left == 0 || state == IDLE)
            return false;
        struct timespec wait = timespec_of(state == RUNNING ? left : MILLISECOND);
        if (state != ENDED)
            syscall(SYS_futex, &job->state, FUTEX_WAIT_PRIVATE, state, &wait, NULL, 0);
    }
    return true;
}

void job_abandon(struct job *job, job_fn *release) {
    job->release = release;
    if (__atomic_exchange_n(&job->state, ABANDONED, __ATOMIC_ACQ_REL) != RUNNING)
        release(job);
}
