/* Asking the control plane to bring something from a disk into memory. Thread: one worker. */
#pragma once

#include "cache/disk/board.h"
#include "dataplane/proxy/common/tickets.h"

struct recalls {
    struct loop *loop;
    struct view *view;
    uint32_t streams; /* requests that are reading ahead */
    struct tickets tickets;
};

/* False if too many are waiting. If `ticket` is given, `task` is woken with the answer. */
bool recall_post(struct recalls *recalls, struct recall recall, struct ticket *ticket,
                 struct task *task);

/* Takes in the control plane's answers. */
void recalls_collect(struct recalls *recalls);
