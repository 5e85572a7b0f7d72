#include "control/disk/uring.h"

#include "cache/base/memory.h"
#include "control/disk/device.h"
#include "control/disk/io_queue.h"
#include "control/disk/io_thread.h"

#include <stdlib.h>

/* Queues are set up as disks come, so that a diskless cache needs no io_uring. */
struct uring {
    struct driver driver;
    int eventfd;
    size_t threads_allowed, thread_count;
    struct io_thread *threads[DISK_THREADS_MAX];
    bool has_own_queue;
    struct io_queue own_queue;
};

static struct uring *uring_of(struct driver *driver) {
    return CONTAINER_OF(driver, struct uring, driver);
}

static bool start(struct driver *driver, uint32_t disk_count, struct error *error) {
    struct uring *uring = uring_of(driver);
    size_t wanted = min_of(uring->threads_allowed, (uint64_t)disk_count * THREADS_PER_DISK);
    while (uring->thread_count < wanted &&
           (uring->threads[uring->thread_count] = io_thread_start(uring->eventfd, error)) != NULL)
        uring->thread_count++;
    if (uring->threads_allowed == 0 && !uring->has_own_queue &&
        io_queue_open(&uring->own_queue, uring->eventfd, error)) {
        io_queue_adopt(&uring->own_queue);
        uring->has_own_queue = true;
    }
    return uring->thread_count > 0 || uring->has_own_queue;
}

static struct io_thread *least_loaded(const struct uring *uring) {
    struct io_thread *least = uring->threads[0];
    for (size_t i = 1; i < uring->thread_count; i++)
        if (io_thread_load(uring->threads[i]) < io_thread_load(least))
            least = uring->threads[i];
    return least;
}

static void submit(struct driver *driver, struct io *io) {
    struct uring *uring = uring_of(driver);
    if (uring->has_own_queue)
        io_queue_add(&uring->own_queue, io);
    else
        io_thread_submit(least_loaded(uring), io);
}

static void flush(struct driver *driver) {
    struct uring *uring = uring_of(driver);
    if (uring->has_own_queue)
        io_queue_flush(&uring->own_queue);
    for (size_t i = 0; i < uring->thread_count; i++)
        io_thread_flush(uring->threads[i]);
}

static struct io *reap(struct driver *driver) {
    struct uring *uring = uring_of(driver);
    struct io *io = uring->has_own_queue ? io_queue_reap(&uring->own_queue) : NULL;
    for (size_t i = 0; io == NULL && i < uring->thread_count; i++)
        io = io_thread_reap(uring->threads[i]);
    return io;
}

struct driver *uring_driver(int eventfd, unsigned cores) {
    struct uring *uring = memory_zeroed(1, sizeof *uring);
    uring->driver =
        (struct driver){NULL, start, device_open, device_close, device_size, submit, flush, reap};
    uring->eventfd = eventfd;
    uring->threads_allowed = min_of(excess(cores, 1), DISK_THREADS_MAX);
    return &uring->driver;
}

void uring_driver_destroy(struct driver *driver) {
    struct uring *uring = uring_of(driver);
    if (uring->has_own_queue)
        io_queue_close(&uring->own_queue);
    for (size_t i = 0; i < uring->thread_count; i++)
        io_thread_stop(uring->threads[i]);
    free(uring);
}
