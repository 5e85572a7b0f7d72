#include "cache/disk/shared.h"

#include "cache/base/memory.h"

#include <sys/resource.h>

static size_t size_with(uint32_t directory_count) {
    return offsetof(struct disk_shared, directories) + directory_count * sizeof(struct directory);
}

static struct disk_shared *map_shared(uint32_t directory_count) {
    struct disk_shared *shared = memory_shared(size_with(directory_count));
    if (shared != NULL)
        shared->directory_count = directory_count;
    return shared;
}

static bool is_within(int resource, size_t size) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur / 2 >= size;
}

struct disk_shared *disk_shared_create(void) {
    uint32_t count = DISKS_MAX;
    while (count > 0 && !(is_within(RLIMIT_AS, 2 * size_with(count)) &&
                          is_within(RLIMIT_FSIZE, size_with(count))))
        count--;
    return map_shared(count);
}

void disk_shared_destroy(struct disk_shared *shared) {
    memory_release(shared, size_with(shared->directory_count));
}
