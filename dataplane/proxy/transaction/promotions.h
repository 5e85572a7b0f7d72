/* Asking the control plane to bring something from a disk into memory. Thread: one worker. */
#pragma once

#include "cache/disk/shared.h"
#include "dataplane/proxy/common/tickets.h"

/* Of transactions. The rest of the ring is for reading ahead. */
#define DISK_WAITS_MAX (PROMOTIONS_MAX / 2)
#define DISK_WAITS_LEAST_SHARE 64

struct promotions {
    struct loop *loop;
    struct store_handle *store;
    uint32_t streams; /* requests that are reading ahead */
    struct tickets tickets;
};

/* False if too many are waiting. If `ticket` is given, `task` is woken with the answer. */
bool promotion_post(struct promotions *promotions, struct promotion promotion,
                    struct ticket *ticket, struct task *task);

/* Takes in the control plane's answers. */
void promotions_collect(struct promotions *promotions);
