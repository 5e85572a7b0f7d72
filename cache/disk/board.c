#include "cache/disk/board.h"

#include "cache/base/memory.h"

#include <sys/resource.h>

static size_t size_with(uint32_t directory_count) {
    return offsetof(struct disk_board, directories) + directory_count * sizeof(struct directory);
}

static struct disk_board *map_board(uint32_t directory_count) {
    struct disk_board *board = memory_shared(size_with(directory_count));
    if (board != NULL)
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
    memory_release(board, size_with(board->directory_count));
}
