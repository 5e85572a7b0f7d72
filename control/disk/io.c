#include "control/disk/io.h"

#include "control/disk/format.h"

#include <errno.h>

struct io_attempt io_next_attempt(struct io *io) {
    size_t first = 0, skipped = io->moved;
    for (; skipped > 0 && skipped >= io->pieces[first].iov_len; first++)
        skipped -= io->pieces[first].iov_len;
    if (skipped == 0)
        return (struct io_attempt){io->offset + io->moved, io->pieces + first,
                                   io->piece_count - first};
    io->rest_of_piece = (struct iovec){(char *)io->pieces[first].iov_base + skipped,
                                       io->pieces[first].iov_len - skipped};
    return (struct io_attempt){io->offset + io->moved, &io->rest_of_piece, 1};
}

static void compute_checksums(struct io *io) {
    const struct iovec *piece = io->pieces;
    size_t piece_at = 0;
    for (size_t i = 0; i < io->checksum_count; i++) {
        struct io_checksum *checksum = &io->checksums[i];
        checksum->crc = 0;
        for (size_t at = checksum->at, end = at + checksum->len; at < end;) {
            while (at >= piece_at + piece->iov_len)
                piece_at += piece++->iov_len;
            struct text whole = {piece->iov_base, piece->iov_len};
            struct text bytes = text_first(text_after(whole, at - piece_at), end - at);
            checksum->crc = crc_continue(checksum->crc, bytes);
            at += bytes.len;
        }
    }
}

/* io_uring does not finish every request by itself. It passes on a short count from a request that
 * the device had queued, and an error after some progress also comes as a short count. EAGAIN gets
 * through when a full device queue is noticed in an interrupt, and EINTR stands for a restart. */
bool io_take_result(struct io *io, int result) {
    if ((result == -EAGAIN || result == -EINTR) && ++io->retries <= IO_RETRIES_MAX)
        return false;
    if (result < 0) {
        io->error = -result;
        return true;
    }
    /* Direct I/O can go on only from the start of a sector. */
    size_t moved = (size_t)result / SECTOR_BYTES * SECTOR_BYTES;
    io->moved += moved;
    io->retries = 0;
    if (io->moved < io->len)
        return moved == 0;
    compute_checksums(io);
    return true;
}
