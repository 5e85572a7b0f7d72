#include "tests/sim/harness/drives.h"

#include "cache/base/pool.h"
#include "control/disk/format.h"
#include "tests/support/check.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define TEARS_AT 512

struct operation {
    struct link link;
    struct io *io;
    struct io_attempt attempt;
    size_t len; /* of the attempt */
    struct drive *drive;
    tick_t due;
    uint64_t writes_before;
};

struct held_job {
    struct link link;
    struct job *job;
    tick_t due;
};

struct cached_write {
    struct link link;
    uint64_t serial, offset, len;
    char bytes[];
};

static struct drives *drives_of(struct driver *driver) {
    return CONTAINER_OF(driver, struct drives, driver);
}

static void release_memory(struct drive *drive) {
    LIST_EACH(write, &drive->unsynced, struct cached_write, link)
        free(write);
    list_init(&drive->unsynced);
    if (drive->size != 0)
        memory_release(drive->seen, 2 * drive->size);
}

static bool start(struct driver *driver, uint32_t disk_count, struct error *error) {
    (void)driver, (void)disk_count, (void)error;
    return true;
}

static bool open_drive(struct driver *driver, const struct disk_settings *settings, bool claim,
                       struct device *device, struct error *error) {
    int number = settings->path[1] - 'a';
    struct drive *drive = &drives_of(driver)->each[number];
    if (drive->is_missing || drive->is_open)
        return fail(error, "it is not there");
    bool is_blank = claim || drive->size == 0 || (word_at(drive->seen) == 0 && drive->writes <= 1);
    if (is_blank) {
        release_memory(drive);
        drive->size = settings->size;
        drive->seen = memory_reserve(2 * drive->size);
        drive->lasting = drive->seen + drive->size;
        drive->writes = 0;
    }
    drive->is_open = true;
    *device = (struct device){number, drive->size, .is_blank = is_blank};
    return true;
}

static void close_drive(struct driver *driver, int handle) {
    drives_of(driver)->each[handle].is_open = false;
}

static uint64_t size_of(struct driver *driver, int handle) {
    return drives_of(driver)->each[handle].size;
}

static void submit(struct driver *driver, struct io *io) {
    struct drives *drives = drives_of(driver);
    struct drive *drive = &drives->each[io->handle];
    struct io_attempt attempt = io_next_attempt(io);
    const struct iovec *pieces = attempt.pieces;
    size_t len = 0;
    for (size_t i = 0; i < attempt.piece_count; len += pieces[i++].iov_len)
        EXPECT(((uintptr_t)pieces[i].iov_base | pieces[i].iov_len) % SECTOR_BYTES == 0);
    EXPECT(io->moved > 0 ? io->moved + len <= io->len : len == io->len);
    EXPECT(attempt.offset % SECTOR_BYTES == 0 && attempt.offset + len <= drive->size);
    struct operation *operation = memory_zeroed(1, sizeof *operation);
    *operation = (struct operation){.io = io,
                                    .attempt = attempt,
                                    .len = len,
                                    .drive = drive,
                                    .writes_before = drive->writes,
                                    .due = *drives->now + drive->delay +
                                           random_below(&drives->random, 3 * MILLISECOND)};
    list_append(&drives->under_way, &operation->link);
}

static void flush(struct driver *driver) {
    (void)driver;
}

/* Between the attempt's first `len` bytes and `flat`. */
static void copy_pieces(const struct operation *operation, char *flat, size_t len) {
    for (const struct iovec *piece = operation->attempt.pieces; len > 0; piece++) {
        size_t part = min_of(piece->iov_len, len);
        if (operation->io->kind == IO_READ)
            memcpy(piece->iov_base, flat, part);
        else
            memcpy(flat, piece->iov_base, part);
        flat += part;
        len -= part;
    }
}

static struct cached_write *gather(const struct operation *operation, size_t len) {
    struct drive *drive = operation->drive;
    struct cached_write *write = malloc(sizeof *write + len);
    *write = (struct cached_write){
        .serial = drive->writes++, .offset = operation->attempt.offset, .len = len};
    copy_pieces(operation, write->bytes, len);
    list_append(&drive->unsynced, &write->link);
    drive->written_bytes += len;
    return write;
}

static int perform(struct drives *drives, const struct operation *operation) {
    const struct io *io = operation->io;
    struct drive *drive = operation->drive;
    int error = io->kind == IO_READ ? drive->read_error : drive->write_error;
    size_t len = operation->len;
    if (error != 0)
        return -error;
    if (drive->is_fitful && io->retries < 2 && random_below(&drives->random, 3) == 0)
        return io->retries == 0 ? -EAGAIN : -EINTR;
    if (drive->is_fitful && len > SECTOR_BYTES && random_below(&drives->random, 2) == 0)
        len = SECTOR_BYTES +
              random_below(&drives->random, (len - SECTOR_BYTES) / TEARS_AT) * TEARS_AT;
    char *place = drive->seen + operation->attempt.offset;
    if (io->kind == IO_WRITE)
        memcpy(place, gather(operation, len)->bytes, len);
    if (io->kind == IO_READ)
        copy_pieces(operation, place, len);
    drive->read_bytes += io->kind == IO_READ ? len : 0;
    LIST_EACH(write, &drive->unsynced, struct cached_write, link)
        if (io->kind == IO_SYNC && write->serial < operation->writes_before) {
            memcpy(drive->lasting + write->offset, write->bytes, write->len);
            list_remove(&write->link);
            free(write);
        }
    return (int)len;
}

static void take_job(struct job_runner *runner, struct job *job) {
    struct drives *drives = CONTAINER_OF(runner, struct drives, runner);
    struct held_job *held = memory_zeroed(1, sizeof *held);
    held->job = job;
    held->due = *drives->now + random_below(&drives->random, 2 * MILLISECOND);
    list_append(&drives->jobs, &held->link);
}

static bool hangs(const struct drives *drives, const char *path) {
    return text_starts(text_of(path), text_of(drives->state_dir))
               ? drives->state_dir_hangs
               : drives->each[path[1] - 'a'].hangs;
}

static void run_jobs(struct drives *drives) {
    LIST_EACH(held, &drives->jobs, struct held_job, link)
        if (held->due <= *drives->now && !hangs(drives, held->job->path)) {
            job_run(held->job);
            list_remove(&held->link);
            free(held);
        }
}

static struct io *reap(struct driver *driver) {
    struct drives *drives = drives_of(driver);
    run_jobs(drives);
    LIST_EACH(operation, &drives->under_way, struct operation, link) {
        struct io *io = operation->io;
        bool is_large_read = io->kind == IO_READ && io->len >= PAGE_BYTES;
        if (operation->due > *drives->now || operation->drive->hangs ||
            (is_large_read && operation->drive->hangs_on_large_reads))
            continue;
        int result = perform(drives, operation);
        list_remove(&operation->link);
        free(operation);
        if (io_take_result(io, result))
            return io;
        submit(driver, io);
    }
    return NULL;
}

/* Puts back what `under` has, in place of each sector that does not land. */
static void tear(struct drives *drives, struct cached_write *write, const char *under) {
    uint64_t chance = random_below(&drives->random, 3);
    for (uint64_t at = 0; at < write->len; at += TEARS_AT)
        if (random_below(&drives->random, 2) >= chance)
            memcpy(write->bytes + at, under + write->offset + at, TEARS_AT);
}

void drives_lose_owner(struct drives *drives) {
    drives->left_at = *drives->now;
    LIST_EACH(operation, &drives->under_way, struct operation, link) {
        struct drive *drive = operation->drive;
        if (operation->io->kind == IO_WRITE && drive->write_error == 0) {
            struct cached_write *write = gather(operation, operation->len);
            tear(drives, write, drive->seen);
            memcpy(drive->seen + write->offset, write->bytes, write->len);
        }
        free(operation);
    }
    list_init(&drives->under_way);
    LIST_EACH(held, &drives->jobs, struct held_job, link)
        free(held);
    list_init(&drives->jobs);
    for (size_t i = 0; i < DRIVE_COUNT; i++)
        drives->each[i].is_open = false;
}

static void cut_power(struct drives *drives, struct drive *drive) {
    struct list shuffled;
    list_init(&shuffled);
    LIST_EACH(write, &drive->unsynced, struct cached_write, link) {
        list_remove(&write->link);
        link_before(random_below(&drives->random, 2) ? shuffled.ends.next : &shuffled.ends,
                    &write->link);
    }
    LIST_EACH(write, &shuffled, struct cached_write, link) {
        tear(drives, write, drive->lasting);
        memcpy(drive->lasting + write->offset, write->bytes, write->len);
        memcpy(drive->seen + write->offset, write->bytes, write->len);
        free(write);
    }
}

void drives_cut_power(struct drives *drives) {
    for (size_t i = 0; i < DRIVE_COUNT; i++)
        cut_power(drives, &drives->each[i]);
}

void drive_flip_bit(struct drive *drive, uint64_t offset, unsigned bit) {
    drive->seen[offset] = (char)(drive->seen[offset] ^ 1 << bit);
    drive->lasting[offset] = (char)(drive->lasting[offset] ^ 1 << bit);
}

struct drives *drives_create(uint64_t seed) {
    struct drives *drives = memory_zeroed(1, sizeof *drives);
    *drives = (struct drives){
        .driver = {&drives->runner, start, open_drive, close_drive, size_of, submit, flush, reap},
        .runner = {take_job},
        .random = {seed},
        .state_dir = "/dev/shm/umbel-test-XXXXXX"};
    EXPECT(mkdtemp(drives->state_dir) != NULL);
    list_init(&drives->under_way);
    list_init(&drives->jobs);
    for (size_t i = 0; i < DRIVE_COUNT; i++)
        list_init(&drives->each[i].unsynced);
    return drives;
}

void drives_destroy(struct drives *drives) {
    char registry[sizeof drives->state_dir + 8];
    snprintf(registry, sizeof registry, "%s/disks", drives->state_dir);
    unlink(registry);
    rmdir(drives->state_dir);
    for (size_t i = 0; i < DRIVE_COUNT; i++)
        release_memory(&drives->each[i]);
    free(drives);
}
