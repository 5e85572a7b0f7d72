#include "control/disk/io_queue.h"

#include "control/disk/driver.h"

#include <sched.h>

bool io_queue_open(struct io_queue *queue, int eventfd, struct error *error) {
    int result = io_uring_queue_init(IOS_MAX, &queue->ring, 0);
    if (result == 0 && (result = io_uring_register_eventfd(&queue->ring, eventfd)) != 0)
        io_queue_close(queue);
    return result == 0 ||
           fail(error, "cannot use io_uring: %s; see the sysctl kernel.io_uring_disabled",
                strerror(-result));
}

void io_queue_adopt(struct io_queue *queue) {
    /* Each thread has its own helpers in the kernel. This creates their pool, for the calls below.
     */
    io_uring_register_ring_fd(&queue->ring);
    /* They do not inherit our CPUs, and would run on the workers'. */
    cpu_set_t own;
    if (sched_getaffinity(0, sizeof own, &own) == 0)
        io_uring_register_iowq_aff(&queue->ring, sizeof own, &own);
    /* With the usual few of them, one disk that hangs could take them all. */
    io_uring_register_iowq_max_workers(&queue->ring, (unsigned[]){IOS_MAX, IOS_MAX});
}

void io_queue_close(struct io_queue *queue) {
    io_uring_queue_exit(&queue->ring);
}

void io_queue_add(struct io_queue *queue, struct io *io) {
    struct io_uring_sqe *entry = io_uring_get_sqe(&queue->ring);
    struct io_attempt next = io_next_attempt(io);
    ASSERT(entry != NULL);
    if (io->kind == IO_READ)
        io_uring_prep_readv(entry, io->handle, next.pieces, next.piece_count, next.offset);
    else if (io->kind == IO_WRITE)
        io_uring_prep_writev(entry, io->handle, next.pieces, next.piece_count, next.offset);
    else
        io_uring_prep_fsync(entry, io->handle, IORING_FSYNC_DATASYNC);
    /* These go straight to a helper, which may wait. On our thread a write would wait for a frozen
     * file system, and a retry would find the device's queue full again. */
    if (io->kind == IO_WRITE || io->retries > 0)
        io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
    io_uring_sqe_set_data(entry, io);
}

bool io_queue_flush(struct io_queue *queue) {
    if (io_uring_sq_ready(&queue->ring) > 0)
        io_uring_submit(&queue->ring);
    return io_uring_sq_ready(&queue->ring) == 0;
}

struct io *io_queue_reap(struct io_queue *queue) {
    for (struct io_uring_cqe *entry; io_uring_peek_cqe(&queue->ring, &entry) == 0;) {
        struct io *io = io_uring_cqe_get_data(entry);
        int result = entry->res;
        io_uring_cqe_seen(&queue->ring, entry);
        if (io_take_result(io, result))
            return io;
        io_queue_add(queue, io);
    }
    return NULL;
}
