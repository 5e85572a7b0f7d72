#include "cache/arena/boards.h"

#include "cache/base/memory.h"
#include "cache/disk/board.h"
#include "cache/overlay/board.h"

bool arena_add_boards(struct arena *arena) {
    arena->overlay = memory_shared(overlay_board_size(arena->worker_count));
    arena->disks = arena->overlay != NULL ? disk_board_create() : NULL;
    return arena->disks != NULL;
}

void arena_drop_boards(struct arena *arena) {
    disk_board_destroy(arena->disks);
    memory_release(arena->overlay, overlay_board_size(arena->worker_count));
}
