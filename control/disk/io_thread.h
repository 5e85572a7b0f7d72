/* A thread that runs an io_queue, so that its system calls and CRCs are off the loop. I/Os go to it
 * and come back through two rings of IOS_MAX, which is as many as the tier ever has under way.
 * Thread: these calls are all its one owner's, and only the last waits. */
#pragma once

#include "cache/base/log.h"
#include "control/disk/io.h"

struct io_thread;

/* It signals `eventfd` when there is an I/O to reap. NULL if it cannot be started. */
struct io_thread *io_thread_start(int eventfd, struct error *error);

/* It may not notice the I/O until the next flush. */
void io_thread_submit(struct io_thread *thread, struct io *io);
void io_thread_flush(struct io_thread *thread);

/* An I/O that has ended, or NULL. */
struct io *io_thread_reap(struct io_thread *thread);

/* The bytes of the I/Os that have been submitted and not reaped. */
uint64_t io_thread_load(const struct io_thread *thread);

/* Every I/O must have been reaped. */
void io_thread_stop(struct io_thread *thread);
