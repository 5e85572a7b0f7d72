#include "app/daemon/backing.h"

#include "app/host/hugepages.h"
#include "cache/arena/boards.h"
#include "control/disk/driver.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <linux/memfd.h>
#include <sodium.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define ORDINARY_DIRECTORY "/dev/shm"

struct backing {
    const struct settings *settings;
    size_t size;
    int fd;
    bool huge;
    char path[PATH_MAX]; /* empty if it has no name */
};

static bool name_file(struct backing *backing, bool huge) {
    char directory[PATH_MAX / 2] = ORDINARY_DIRECTORY;
    if (huge && !hugepages_mount(directory, sizeof directory))
        return false;
    snprintf(backing->path, sizeof backing->path, "%s/umbel-%s.arena", directory,
             backing->settings->name);
    return true;
}

static void discard(struct backing *backing) {
    if (backing->fd >= 0 && backing->path[0] != '\0')
        unlink(backing->path);
    if (backing->fd >= 0)
        close(backing->fd);
    backing->fd = -1;
}

/* Every page is allocated now, so that running out is an error here and not a SIGBUS later. */
static bool allocate(struct backing *backing, struct error *error) {
    struct stat status;
    fstat(backing->fd, &status);
    uint64_t growth = excess(backing->size, (uint64_t)status.st_blocks * 512);
    struct hugepage_loan loan;
    bool enough = backing->huge ? hugepages_borrow(&loan, growth, false, error)
                                : growth < memory_available() ||
                                      fail(error,
                                           "the arena needs %zu MiB, and only %" PRIu64
                                           " MiB of memory are available; lower cache.memory",
                                           backing->size / MIB, memory_available() / MIB);
    if (enough && (ftruncate(backing->fd, (off_t)backing->size) != 0 ||
                   fallocate(backing->fd, 0, 0, (off_t)backing->size) != 0))
        enough = fail(error, "cannot allocate %zu MiB for the arena %s: %s", backing->size / MIB,
                      backing->path, strerror(errno));
    if (backing->huge)
        hugepages_settle(&loan);
    return enough;
}

static bool create(struct backing *backing, bool huge, struct error *error) {
    backing->huge = huge;
    backing->path[0] = '\0';
    if (!backing->settings->cache.keep)
        backing->fd =
            memfd_create("umbel-arena", MFD_CLOEXEC | (huge ? MFD_HUGETLB | MFD_HUGE_2MB : 0));
    else if (name_file(backing, huge))
        backing->fd = open(backing->path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    else
        return fail(error, "cache.keep needs a hugetlbfs mount; run "
                           "`mkdir -p /dev/hugepages && mount -t hugetlbfs none /dev/hugepages`");
    if (backing->fd < 0)
        return fail(error, "cannot create the arena %s: %s", backing->path, strerror(errno));
    flock(backing->fd, LOCK_EX);
    if (allocate(backing, error))
        return true;
    discard(backing);
    return false;
}

static bool create_on_best_pages(struct backing *backing, struct error *error) {
    uint64_t use = backing->settings->cache.hugepages;
    if (use != HUGEPAGES_OFF && create(backing, true, error))
        return true;
    if (use == HUGEPAGES_REQUIRE)
        return fail(error, "cache.hugepages is \"require\", but %s", error->message);
    if (use == HUGEPAGES_AUTO)
        log_line("using ordinary shared memory, which is slower than hugepages: %s",
                 error->message);
    return create(backing, false, error);
}

/* Leaves `fd` at -1 if there is none to use. Fails if there is a file that must not be touched. */
static bool find_kept(struct backing *backing, bool huge, struct error *error) {
    const struct settings *settings = backing->settings;
    if (!name_file(backing, huge) ||
        (backing->fd = open(backing->path, O_RDWR | O_NOFOLLOW | O_CLOEXEC)) < 0)
        return true;
    backing->huge = huge;
    struct stat status;
    if (fstat(backing->fd, &status) != 0 || status.st_uid != geteuid() || status.st_nlink != 1)
        return fail(error, "%s is not ours; remove it, or choose another name", backing->path);
    if (flock(backing->fd, LOCK_EX | LOCK_NB) != 0)
        return fail(error, "another umbeld has the name \"%s\", and is using %s", settings->name,
                    backing->path);
    struct arena_header header = {0};
    const struct arena_header unwritten = {0};
    if (pread(backing->fd, &header, sizeof header, 0) < 0)
        return fail(error, "cannot read %s: %s", backing->path, strerror(errno));
    bool blank = memcmp(&header, &unwritten, sizeof header) == 0;
    if (!blank && !arena_readable(&header, error))
        return fail(error, "cannot use %s: %s; remove it to start with an empty cache",
                    backing->path, error->message);
    bool right_pages = settings->cache.hugepages != (huge ? HUGEPAGES_OFF : HUGEPAGES_REQUIRE);
    if (header.heap_bytes != settings->cache.memory || !right_pages ||
        (uint64_t)status.st_size < settings->cache.memory) {
        log_line("starting empty, as %s was made with another cache.memory or cache.hugepages",
                 backing->path);
        discard(backing);
    }
    return true;
}

static uint64_t shelf_bytes(const struct settings *settings) {
    if (settings->digest.memory != 0)
        return settings->digest.memory;
    return settings->peers.count > 0
               ? clamp(settings->cache.memory / 128, 64 * MIB, SHELF_BYTES_MAX)
               : 4 * MIB;
}

static uint64_t mirror_bytes(const struct settings *settings) {
    if (settings->community.memory != 0)
        return settings->community.memory;
    return settings->trust.identity[0] != '\0'
               ? clamp(settings->cache.memory / 32, 32 * MIB, MIRROR_BYTES_MAX)
               : 2 * MIB;
}

bool backing_open(struct arena *arena, const struct settings *settings, struct error *error) {
    const struct arena_shape shape = {settings->cache.memory, settings->workers.cores.count,
                                      shelf_bytes(settings), mirror_bytes(settings)};
    struct backing backing = {settings, arena_size(shape), .fd = -1};
    if (!find_kept(&backing, true, error) || (backing.fd < 0 && !find_kept(&backing, false, error)))
        return false;
    if (!disks_await_release(settings) && backing.fd >= 0) {
        log_line(
            "starting with empty memory, as the last umbeld's reads from a disk may yet land in %s",
            backing.path);
        discard(&backing);
    }
    bool warm = backing.fd >= 0;
    if (!(warm ? allocate(&backing, error) : create_on_best_pages(&backing, error)))
        return false;
    if (warm && !settings->cache.keep)
        unlink(backing.path);

    /* The descriptor stays open in every process, and with it the lock. */
    void *memory = mmap(NULL, backing.size, PROT_READ | PROT_WRITE, MAP_SHARED, backing.fd, 0);
    if (memory == MAP_FAILED)
        return fail(error, "cannot map the arena: %s", strerror(errno));
    struct seed seed;
    randombytes_buf(&seed, sizeof seed);
    arena_attach(arena, memory, shape, &seed);
    if (!arena_add_boards(arena))
        return fail(error, "cannot reserve address space for the disks and the overlay: %s",
                    strerror(errno));
    arena->board->on_hugepages = backing.huge;
    log_line("%s an arena of %zu MiB on %s%s%s", warm ? "re-attached" : "made", backing.size / MIB,
             backing.huge ? "hugepages" : "ordinary pages",
             settings->cache.keep ? ", kept in " : "", settings->cache.keep ? backing.path : "");
    return true;
}
