#include "control/disk/io_thread.h"

#include "cache/base/memory.h"
#include "cache/base/ring.h"
#include "control/disk/driver.h"
#include "control/disk/io_queue.h"

#include <errno.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* A long run of CRCs must not keep the device idle, or the loop from what has ended. */
#define REAPED_BYTES_AT_ONCE MIB

_Static_assert((IOS_MAX & (IOS_MAX - 1)) == 0, "a ring's size is a power of two");

struct io_thread {
    struct ring submitted, ended;
    struct io *submitted_ios[IOS_MAX], *ended_ios[IOS_MAX];
    struct job job;
    int own_eventfd, owners_eventfd;
    bool stopping;
    struct io_queue queue; /* the thread's */

    alignas(CACHE_LINE) uint64_t load; /* these are the owner's */
    bool needs_waking;
};

static void take_submitted(struct io_thread *thread) {
    for (struct io **io; (io = RING_OLDEST(&thread->submitted, thread->submitted_ios)) != NULL;) {
        io_queue_add(&thread->queue, *io);
        ring_consume(&thread->submitted, 1);
    }
}

/* Returns whether any had ended. */
static bool hand_back_some(struct io_thread *thread) {
    uint64_t bytes = 0, count = 0;
    for (struct io *io;
         bytes < REAPED_BYTES_AT_ONCE && (io = io_queue_reap(&thread->queue)) != NULL; count++) {
        struct io **slot = RING_VACANT(&thread->ended, thread->ended_ios);
        ASSERT(slot != NULL);
        bytes += io->len;
        *slot = io;
        ring_produce(&thread->ended);
    }
    if (count > 0)
        eventfd_write(thread->owners_eventfd, 1);
    return count > 0;
}

/* Both the owner and the kernel signal the eventfd, after what they have done can be seen. */
static void run(struct job *job) {
    struct io_thread *thread = CONTAINER_OF(job, struct io_thread, job);
    pthread_setname_np(pthread_self(), "umbel-disk");
    io_queue_adopt(&thread->queue);
    while (!load_acquire(&thread->stopping)) {
        bool any = hand_back_some(thread);
        take_submitted(thread);
        if (!io_queue_flush(&thread->queue))
            usleep(MILLISECOND);
        else if (!any)
            eventfd_read(thread->own_eventfd, &(eventfd_t){0});
    }
    io_queue_close(&thread->queue);
}

static bool launch(struct io_thread *thread, struct error *error) {
    if (thread->own_eventfd < 0)
        return fail(error, "cannot create an eventfd: %s", strerror(errno));
    if (!io_queue_open(&thread->queue, thread->own_eventfd, error))
        return false;
    job_start(&thread->job, run);
    if (job_has_thread(&thread->job))
        return true;
    io_queue_close(&thread->queue);
    return fail(error, "cannot start a thread for it");
}

static void release(struct io_thread *thread) {
    if (thread->own_eventfd >= 0)
        close(thread->own_eventfd);
    memory_release(thread, sizeof *thread);
}

struct io_thread *io_thread_start(int owners_eventfd, struct error *error) {
    struct io_thread *thread = memory_reserve_sparse(sizeof *thread);
    thread->job.shares_descriptors = true;
    thread->owners_eventfd = owners_eventfd;
    thread->own_eventfd = eventfd(0, EFD_CLOEXEC);
    if (launch(thread, error))
        return thread;
    release(thread);
    return NULL;
}

void io_thread_submit(struct io_thread *thread, struct io *io) {
    struct io **slot = RING_VACANT(&thread->submitted, thread->submitted_ios);
    ASSERT(slot != NULL);
    thread->load += io->len;
    thread->needs_waking = true;
    *slot = io;
    ring_produce(&thread->submitted);
}

void io_thread_flush(struct io_thread *thread) {
    if (thread->needs_waking)
        eventfd_write(thread->own_eventfd, 1);
    thread->needs_waking = false;
}

struct io *io_thread_reap(struct io_thread *thread) {
    struct io **slot = RING_OLDEST(&thread->ended, thread->ended_ios);
    if (slot == NULL)
        return NULL;
    struct io *io = *slot;
    ring_consume(&thread->ended, 1);
    thread->load -= io->len;
    return io;
}

uint64_t io_thread_load(const struct io_thread *thread) {
    return thread->load;
}

void io_thread_stop(struct io_thread *thread) {
    store_release(&thread->stopping, true);
    eventfd_write(thread->own_eventfd, 1);
    while (!job_await(&thread->job, SECOND))
        continue;
    release(thread);
}
