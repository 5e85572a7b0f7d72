/* Asking the control plane to bring something from a disk into memory. Thread: one worker. */
#pragma once

#include "cache/disk/board.h"
#include "dataplane/core/loop.h"

/* Zeroed to begin with. */
struct recall_wait {
    struct task *task; /* NULL unless an answer is awaited */
    uint32_t ticket;
    bool found;
};

struct recalls {
    struct loop *loop;
    struct view *view;
    uint32_t streams; /* requests that are reading ahead */
    struct recall_wait *waits[4 * RECALLS_MAX];
};

/* False if too many are waiting. If `wait` is given, `task` is woken with the answer. That may
 * never come, so end with recall_cancel(). */
bool recall_post(struct recalls *recalls, struct recall recall, struct recall_wait *wait,
                 struct task *task);
void recall_cancel(struct recalls *recalls, struct recall_wait *wait);

/* Takes in the control plane's answers. */
void recalls_collect(struct recalls *recalls);
