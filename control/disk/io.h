/* One read, write or sync, and what every driver does with the kernel's answers to it.
 * Thread: the tier's until the I/O is submitted and once it is reaped; the driver's in between. */
#pragma once

#include "cache/base/list.h"

#include <sys/uio.h>

#define IO_RETRIES_MAX 8 /* in a row that move nothing */

enum io_kind { IO_READ, IO_WRITE, IO_SYNC };

/* A range of an I/O's bytes, whose CRC the driver computes once they have all been moved. */
struct io_checksum {
    uint32_t at, len, crc;
};

/* The struct and its buffers must stay valid until the driver's `reap` returns it. */
struct io {
    enum io_kind kind;
    int handle;
    uint64_t offset;
    size_t len, piece_count, checksum_count;
    struct iovec *pieces;
    struct io_checksum *checksums; /* in order, and not overlapping */

    size_t moved; /* these start zeroed, and are the driver's */
    int error;    /* an errno, or 0 */
    unsigned retries;
    struct iovec rest_of_piece;

    struct link link; /* the driver does not use the fields from here on */
    struct volume *volume;
    tick_t since;
    void (*done)(struct io *io, bool succeeded);
};

struct io_attempt {
    uint64_t offset;
    const struct iovec *pieces;
    size_t piece_count;
};

/* What to ask of the kernel next. At first that is all of the I/O. */
struct io_attempt io_next_attempt(struct io *io);

/* Takes an attempt's bytes or -errno. Returns whether the I/O has ended; if not, attempt it again.
 */
bool io_take_result(struct io *io, int result);

static inline bool io_has_succeeded(const struct io *io) {
    return io->error == 0 && io->moved == io->len;
}
