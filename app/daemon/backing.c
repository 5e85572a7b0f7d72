#include "app/daemon/backing.h"

#include "cache/mappings.h"
#include "cache/store/upgrade.h"
#include "control/disk/device.h"
#include "dataplane/port/eal.h"
#include "host/arena_file.h"
#include "host/buffers.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/memfd.h>
#include <sodium.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

struct backing {
    const struct settings *settings;
    size_t size;
    int fd;
    struct arena_file file; /* its path is empty if it has no name */
};

static bool is_huge(const struct backing *backing) {
    return backing->file.page_bytes != ORDINARY_PAGES;
}

static size_t file_size(const struct backing *backing) {
    return round_up(backing->size, max_of(backing->file.page_bytes, ARENA_ALIGNMENT));
}

static void discard(struct backing *backing) {
    if (backing->fd >= 0 && backing->file.path[0] != '\0')
        unlink(backing->file.path);
    if (backing->fd >= 0)
        close(backing->fd);
    backing->fd = -1;
}

/* Every page is allocated now, so that running out is an error here and not a SIGBUS later. */
static bool fill(const struct backing *backing, struct error *error) {
    off_t size = (off_t)file_size(backing);
    return (ftruncate(backing->fd, size) == 0 && fallocate(backing->fd, 0, 0, size) == 0) ||
           fail(error, "cannot allocate %zu MiB for the arena %s: %s", backing->size / MIB,
                backing->file.path, strerror(errno));
}

/* The packet buffers must be on their NIC's node, and the arena only prefers to be. So their pages
 * are kept from it. */
static bool fill_from_pool(const struct backing *backing, uint64_t growth, struct error *error) {
    struct hugepage_loan loan = hugepages_begin(false);
    struct node_pages buffers = eal_pages_needed(backing->settings);
    int node = device_node(&backing->settings->ports.each[0].device, ANY_NODE);
    if (node_count() > 1)
        hugepages_hold(&loan, &buffers);
    bool filled = hugepages_borrow(&loan, hugepages_for(growth, HUGEPAGE_BYTES), node, error) &&
                  fill(backing, error);
    hugepages_settle(&loan);
    return filled;
}

static bool allocate(const struct backing *backing, struct error *error) {
    struct stat status;
    fstat(backing->fd, &status);
    uint64_t growth = excess(file_size(backing), (uint64_t)status.st_blocks * 512),
             available = meminfo_bytes(ANY_NODE, "MemAvailable");
    if (backing->file.page_bytes == HUGEPAGE_BYTES && growth > 0)
        return fill_from_pool(backing, growth, error);
    if (!is_huge(backing) && growth >= available)
        return fail(error,
                    "the arena needs %zu MiB, and only %" PRIu64
                    " MiB of memory are available; lower cache.memory",
                    backing->size / MIB, available / MIB);
    return fill(backing, error);
}

static unsigned memfd_flags(uint64_t page_bytes) {
    if (page_bytes == ORDINARY_PAGES)
        return MFD_CLOEXEC;
    return MFD_CLOEXEC | MFD_HUGETLB | (page_bytes == GIB ? MFD_HUGE_1GB : MFD_HUGE_2MB);
}

static bool create(struct backing *backing, uint64_t page_bytes, struct error *error) {
    backing->file = (struct arena_file){.page_bytes = page_bytes};
    if (!backing->settings->cache.keep)
        backing->fd = memfd_create("umbel-arena", memfd_flags(page_bytes));
    else if (arena_file_place(backing->settings->name, page_bytes, &backing->file))
        backing->fd = open(backing->file.path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    else
        return fail(error, "cache.keep needs a hugetlbfs mount; run `mkdir -p /dev/hugepages2M && "
                           "mount -t hugetlbfs -o pagesize=2M none /dev/hugepages2M`");
    if (backing->fd < 0)
        return fail(error, "cannot create the arena %s: %s", backing->file.path, strerror(errno));
    flock(backing->fd, LOCK_EX);
    if (allocate(backing, error))
        return true;
    discard(backing);
    return false;
}

static bool create_on_hugepages(struct backing *backing, struct error *error) {
    bool has_gigantic = hugepages_unclaimed(ANY_NODE, GIB) >= hugepages_for(backing->size, GIB);
    return (has_gigantic && create(backing, GIB, error)) || create(backing, HUGEPAGE_BYTES, error);
}

static bool create_on_best_pages(struct backing *backing, struct error *error) {
    uint64_t use = backing->settings->cache.hugepages;
    if (use != HUGEPAGES_OFF && create_on_hugepages(backing, error))
        return true;
    if (use == HUGEPAGES_REQUIRE)
        return fail(error, "cache.hugepages is \"require\", but %s", error->message);
    if (use == HUGEPAGES_AUTO)
        log_line("using ordinary shared memory, which is slower than hugepages: %s",
                 error->message);
    return create(backing, ORDINARY_PAGES, error);
}

/* Leaves `fd` at -1 if there is none to use. Fails if there is a file that must not be touched. */
static bool find_kept(struct backing *backing, struct error *error) {
    const struct settings *settings = backing->settings;
    const char *path = backing->file.path;
    struct arena_header header;
    struct stat status;
    if (!arena_file_find(settings->name, &backing->file) ||
        (backing->fd = open(path, O_RDWR | O_NOFOLLOW | O_CLOEXEC)) < 0)
        return true;
    if (!arena_file_check(&backing->file, backing->fd, &header, error))
        return false;
    if (flock(backing->fd, LOCK_EX | LOCK_NB) != 0)
        return fail(error, "another umbeld has the name \"%s\", and is using %s", settings->name,
                    path);
    bool right_pages =
        settings->cache.hugepages != (is_huge(backing) ? HUGEPAGES_OFF : HUGEPAGES_REQUIRE);
    if (header.heap_bytes != settings->cache.memory || !right_pages ||
        fstat(backing->fd, &status) != 0 || (uint64_t)status.st_size < settings->cache.memory) {
        log_line("starting empty, as %s was made with another cache.memory or cache.hugepages",
                 path);
        discard(backing);
    }
    return true;
}

static void *wanted_address(const struct backing *backing) {
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    return has_physical_port(backing->settings) ? (void *)arena_address(backing->size) : NULL;
}

static const char *pages_name(const struct backing *backing) {
    if (backing->file.page_bytes == GIB)
        return "hugepages of 1 GiB";
    return is_huge(backing) ? "hugepages" : "ordinary pages";
}

bool backing_open(struct arena *arena, const struct settings *settings, struct error *error) {
    const struct arena_shape shape = arena_shape_for(settings);
    struct backing backing = {settings, arena_size(shape), .fd = -1};
    const char *path = backing.file.path;
    if (!find_kept(&backing, error))
        return false;
    if (!disks_await_release(settings) && backing.fd >= 0) {
        log_line(
            "starting with empty memory, as the last umbeld's reads from a disk may yet land in %s",
            path);
        discard(&backing);
    }
    bool warm = backing.fd >= 0;
    if (!(warm ? allocate(&backing, error) : create_on_best_pages(&backing, error)))
        return false;
    if (warm && !settings->cache.keep)
        unlink(path);

    /* The descriptor stays open in every process, and with it the lock. */
    void *memory = mmap(wanted_address(&backing), file_size(&backing), PROT_READ | PROT_WRITE,
                        MAP_SHARED, backing.fd, 0);
    if (memory == MAP_FAILED)
        return fail(error, "cannot map the arena: %s", strerror(errno));
    struct seed seed;
    randombytes_buf(&seed, sizeof seed);
    arena_attach(arena, memory, shape, &seed);
    store_upgrade(arena);
    if (!arena_add_mappings(arena))
        return fail(error, "cannot reserve address space for settings, disks and the overlay: %s",
                    strerror(errno));
    arena->shared->on_hugepages = is_huge(&backing);
    log_line("%s an arena of %zu MiB on %s%s%s", warm ? "re-attached" : "made", backing.size / MIB,
             pages_name(&backing), settings->cache.keep ? ", kept in " : "",
             settings->cache.keep ? path : "");
    return true;
}
