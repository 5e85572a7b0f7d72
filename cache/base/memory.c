#include "cache/base/memory.h"

#include "cache/base/log.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static void *or_exit(void *memory, size_t size) {
    if (memory != NULL && memory != MAP_FAILED)
        return memory;
    log_line("cannot reserve %zu bytes of memory: %s", size, strerror(errno));
    exit(EXIT_FAILURE);
}

void *memory_zeroed(size_t count, size_t size) {
    return or_exit(calloc(count, size), count * size);
}

void *memory_grown(void *items, size_t item_size, uint64_t *capacity, uint64_t wanted) {
    *capacity = max_of(2 * *capacity, max_of(wanted, 16));
    return or_exit(realloc(items, *capacity * item_size), *capacity * item_size);
}

void *memory_reserve(size_t size) {
    void *memory = or_exit(mmap(NULL, size, PROT_READ | PROT_WRITE,
                                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0),
                           size);
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

void *memory_reserve_sparse(size_t size) {
    void *memory = memory_reserve(size);
    madvise(memory, size, MADV_NOHUGEPAGE);
    return memory;
}

/* Unlike anonymous memory, a file is not counted against the kernel's limit until it is touched. */
void *memory_shared(size_t size) {
    int fd = memfd_create("umbel-shared", MFD_CLOEXEC);
    void *memory = MAP_FAILED;
    if (fd >= 0 && ftruncate(fd, (off_t)size) == 0)
        memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (fd >= 0)
        close(fd);
    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, size, MADV_DONTDUMP);
    return memory;
}

void memory_hide(void *memory, size_t size) {
    madvise(memory, size, MADV_DONTDUMP);
}

void memory_release(void *memory, size_t size) {
    munmap(memory, size);
}
