/* One io_uring, which takes I/Os to their end. It holds up to IOS_MAX. Nothing here waits.
 * Thread: any may open it. After that, only the one that has called io_queue_adopt(). */
#pragma once

#include "cache/base/log.h"
#include "control/disk/io.h"

#include <liburing.h>

struct io_queue {
    struct io_uring ring;
};

/* The kernel signals `eventfd` when there may be an I/O to reap. */
bool io_queue_open(struct io_queue *queue, int eventfd, struct error *error);
void io_queue_adopt(struct io_queue *queue);

/* It must be empty. */
void io_queue_close(struct io_queue *queue);

/* The I/O starts with the next flush. */
void io_queue_add(struct io_queue *queue, struct io *io);

/* False if the kernel is short of memory, and has left some for another flush. */
bool io_queue_flush(struct io_queue *queue);

/* An I/O that has ended, or NULL. One that has to be attempted again is added, so flush afterwards.
 */
struct io *io_queue_reap(struct io_queue *queue);
