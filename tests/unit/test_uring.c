/* The real driver, with and without threads of its own. */
#include "control/disk/format.h"
#include "control/disk/uring.h"
#include "control/disk/volume.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>
#include <zlib.h>

#define PIECE_BYTES (2 * SECTOR_BYTES)
#define EACH_BYTES (2 * PIECE_BYTES)
#define COUNT 200

static const unsigned core_counts[] = {1, 2, 5};
static struct driver *driver;
static int wakeups;

static struct request {
    struct io io;
    struct iovec pieces[2];
    struct io_checksum checksum;
} requests[COUNT];

static void start_driver(unsigned cores) {
    struct error error;
    wakeups = eventfd(0, 0);
    driver = uring_driver(wakeups, cores);
    EXPECT(driver->start(driver, 1, &error));
}

static void stop_driver(void) {
    uring_driver_destroy(driver);
    close(wakeups);
}

/* The nth part of `bytes` goes to or from the nth part of the file. */
static struct io *submit(enum io_kind kind, int fd, char *bytes, size_t n) {
    struct request *request = &requests[n];
    char *own = bytes + n * EACH_BYTES;
    *request = (struct request){.io = {.kind = kind,
                                       .handle = fd,
                                       .offset = n * EACH_BYTES,
                                       .len = EACH_BYTES,
                                       .piece_count = 2,
                                       .pieces = request->pieces,
                                       .checksum_count = 1,
                                       .checksums = &request->checksum},
                                .pieces = {{own, PIECE_BYTES}, {own + PIECE_BYTES, PIECE_BYTES}},
                                .checksum = {.at = (uint32_t)n, .len = PIECE_BYTES + 1}};
    driver->submit(driver, &request->io);
    return &request->io;
}

static struct io *await_io(void) {
    for (;; eventfd_read(wakeups, &(eventfd_t){0})) {
        struct io *io = driver->reap(driver);
        driver->flush(driver);
        if (io != NULL)
            return io;
    }
}

static void transfer_all(enum io_kind kind, int fd, char *bytes) {
    for (size_t n = 0; n < COUNT; n++)
        submit(kind, fd, bytes, n);
    for (size_t n = 0; n < COUNT; n++)
        EXPECT(io_has_succeeded(await_io()));
    for (size_t n = 0; n < COUNT; n++)
        EXPECT_EQ(requests[n].checksum.crc,
                  crc32(0, (unsigned char *)bytes + n * EACH_BYTES + n, PIECE_BYTES + 1));
}

TEST(what_is_written_is_read_back_and_both_have_their_crcs) {
    char *out = sectors_allocate(COUNT * EACH_BYTES), *in = sectors_allocate(COUNT * EACH_BYTES);
    for (size_t i = 0; i < COUNT_OF(core_counts); i++) {
        struct scratch_file file = scratch_file(TEXT(""));
        for (uint64_t at = 0; at < COUNT * EACH_BYTES; at++)
            out[at] = (char)scatter(at + i);
        start_driver(core_counts[i]);
        transfer_all(IO_WRITE, file.fd, out);
        transfer_all(IO_READ, file.fd, in);
        EXPECT(memcmp(in, out, COUNT * EACH_BYTES) == 0);

        EXPECT(ftruncate(file.fd, SECTOR_BYTES + 100) == 0);
        struct io *cut = submit(IO_READ, file.fd, in, 0);
        EXPECT(await_io() == cut && cut->error == 0 && cut->moved == SECTOR_BYTES);
        stop_driver();
        close(file.fd);
    }
    free(out);
    free(in);
}

/* A pipe stands in for a device that hangs, and then gives its bytes a sector at a time. */
TEST(a_read_that_hangs_delays_no_other_and_short_ones_are_continued) {
    char *out = sectors_allocate(EACH_BYTES), *in = sectors_allocate(2 * EACH_BYTES);
    for (uint64_t at = 0; at < EACH_BYTES; at++)
        out[at] = (char)scatter(at);
    for (size_t i = 0; i < COUNT_OF(core_counts); i++) {
        struct scratch_file file = scratch_file(TEXT(""));
        int ends[2];
        EXPECT(pipe(ends) == 0 && ftruncate(file.fd, 2 * EACH_BYTES) == 0);
        start_driver(core_counts[i]);
        memset(in, 0, EACH_BYTES);
        struct io *slow = submit(IO_READ, ends[0], in, 0);
        for (size_t at = 0; at < EACH_BYTES; at += SECTOR_BYTES) {
            struct io *other = submit(IO_READ, file.fd, in, 1);
            EXPECT(await_io() == other && io_has_succeeded(other));
            EXPECT_EQ(write(ends[1], out + at, SECTOR_BYTES), SECTOR_BYTES);
        }
        EXPECT(await_io() == slow && io_has_succeeded(slow));
        EXPECT(memcmp(in, out, EACH_BYTES) == 0);
        stop_driver();
        close(ends[0]);
        close(ends[1]);
        close(file.fd);
    }
    free(out);
    free(in);
}
