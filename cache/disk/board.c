#include "cache/disk/board.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

static size_t size_with(uint32_t directory_count) {
    return offsetof(struct disk_board, directories) + directory_count * sizeof(struct directory);
}

/* Unlike anonymous memory, a file is not counted against the kernel's limit until it is touched. */
static struct disk_board *map_board(uint32_t directory_count) {
    size_t size = size_with(directory_count);
    int fd = memfd_create("umbel-disks", MFD_CLOEXEC);
    struct disk_board *board = MAP_FAILED;
    if (fd >= 0 && ftruncate(fd, (off_t)size) == 0)
        board = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (fd >= 0)
        close(fd);
    if (board == MAP_FAILED)
        return NULL;
    madvise(board, size, MADV_DONTDUMP);
    board->directory_count = directory_count;
    return board;
}

static bool is_within(int resource, size_t size) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur / 2 >= size;
}

struct disk_board *disk_board_create(void) {
    uint32_t count = DISKS_MAX;
    while (count > 0 && !(is_within(RLIMIT_AS, 2 * size_with(count)) &&
                          is_within(RLIMIT_FSIZE, size_with(count))))
        count--;
    return map_board(count);
}

void disk_board_destroy(struct disk_board *board) {
    munmap(board, size_with(board->directory_count));
}
