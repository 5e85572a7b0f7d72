/* Work that may block, as on a file, done off its owner's thread. The owner looks for the end, so
 * what follows happens on the owner's thread and needs no lock.
 *
 * Each running job has a thread to itself, so one that is stuck holds up no other. There is no
 * queue: a job runs once at a time, and its owner decides what becomes of work that comes up
 * meanwhile. Past JOB_THREADS_MAX in a process, a job starts when its owner finds a thread free.
 *
 * Thread: one owner for each job. Until the job has been collected, the owner must keep it in place
 * and leave alone all that `work` uses. Only job_await() blocks. */
#pragma once

#include "cache/base/base.h"

#define JOB_THREADS_MAX 256

struct job;
typedef void job_fn(struct job *job);

/* Stands in for the threads, so that a simulation can choose when each job runs. */
struct job_runner {
    void (*take)(struct job_runner *runner, struct job *job); /* and later call job_run() */
};

/* The owner embeds it, zeroed, and may set the first three fields. */
struct job {
    struct job_runner *runner;
    const char *path; /* of the file that it may wait for, by which a runner knows it */
    /* Without this it has only the standard streams of the process's descriptors. If it is stuck
     * when the process is killed, it then keeps no socket or lock from the next one. */
    bool shares_descriptors;

    job_fn *work, *release;
    uint32_t state; /* a futex */
};

/* It must not be busy. */
void job_start(struct job *job, job_fn *work);

/* From job_start() until it has been collected. */
bool job_is_busy(const struct job *job);

/* For a job that its owner will not keep looking at. */
bool job_has_thread(const struct job *job);

/* True once for each start, when `work` has returned. */
bool job_collect(struct job *job);

/* As job_collect(), but it waits for up to `limit`. It is not for an event loop. */
bool job_await(struct job *job, tick_t limit);

/* Gives the job up. `release` is called now, or on the job's thread once `work` has returned. */
void job_abandon(struct job *job, job_fn *release);

/* For a runner. */
void job_run(struct job *job);
