#include "cache/disk/board.h"

#include <sys/mman.h>
#include <unistd.h>

/* Unlike anonymous memory, a file is not counted against the kernel's limit until it is touched. */
struct disk_board *disk_board_create(void) {
    int fd = memfd_create("umbel-disks", MFD_CLOEXEC);
    void *memory = MAP_FAILED;
    if (fd >= 0 && ftruncate(fd, sizeof(struct disk_board)) == 0)
        memory = mmap(NULL, sizeof(struct disk_board), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (fd >= 0)
        close(fd);
    if (memory == MAP_FAILED)
        return NULL;
    madvise(memory, sizeof(struct disk_board), MADV_DONTDUMP);
    return memory;
}

void disk_board_destroy(struct disk_board *board) {
    munmap(board, sizeof *board);
}
