#include "dataplane/proxy/common/waiting.h"

void waiting_init(struct waiting_lists *lists, struct loop *loop, struct store_handle *store) {
    lists->loop = loop;
    lists->store = store;
    for (size_t i = 0; i < WAKEUP_CHANNELS; i++)
        list_init(&lists->each[i]);
}

bool waiting_join(struct waiting_lists *lists, struct waiter *waiter, channel_t channel,
                  struct task *task) {
    if (is_linked(&waiter->link) && waiter->channel == channel)
        return false;
    waiter->task = task;
    waiter->channel = channel;
    list_move_to_end(&lists->each[channel], &waiter->link);
    wakeup_subscribe(lists->store, channel);
    return true;
}

void waiting_wake_posted(struct waiting_lists *lists) {
    struct wakeup_batch batch = {0};
    for (channel_t channel; wakeup_next(lists->store, &batch, &channel);) {
        LIST_EACH(waiter, &lists->each[channel], struct waiter, link) {
            waiting_leave(waiter);
            task_wake(lists->loop, waiter->task);
        }
    }
}
