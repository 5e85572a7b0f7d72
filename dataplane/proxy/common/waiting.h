/* Tasks that wait for something in the store to change, on any worker or in the control plane. A
 * task joins the list of a channel (cache/store/wakeup.h), and is woken once when something is
 * posted there. Channels are shared, so it may be woken for nothing. Thread: one worker. */
#pragma once

#include "cache/store/wakeup.h"
#include "dataplane/core/loop.h"

/* Zeroed, it is in no list. */
struct waiter {
    struct link link;
    struct task *task;
    channel_t channel;
};

struct waiting_lists {
    struct loop *loop;
    struct store_handle *store;
    struct list each[WAKEUP_CHANNELS];
};

void waiting_init(struct waiting_lists *lists, struct loop *loop, struct store_handle *store);

/* Returns true if it was not in that list yet. The caller must then look once more at what it waits
 * for, as that may have happened just before. */
bool waiting_join(struct waiting_lists *lists, struct waiter *waiter, channel_t channel,
                  struct task *task);

static inline void waiting_leave(struct waiter *waiter) {
    list_remove(&waiter->link);
}

/* Wakes the tasks whose channels have been posted to. */
void waiting_wake_posted(struct waiting_lists *lists);
