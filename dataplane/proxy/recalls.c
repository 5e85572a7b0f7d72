#include "dataplane/proxy/recalls.h"

bool recall_post(struct recalls *recalls, struct recall recall, struct recall_wait *wait,
                 struct task *task) {
    struct disk_orders *orders = orders_of(recalls->view);
    struct recall *slot = RING_VACANT(&orders->recalled, orders->recalls);
    uint32_t ticket = orders->recalled.produced;
    if (slot == NULL || (wait != NULL && *RING_AT(recalls->waits, ticket) != NULL))
        return DROP(&recalls->view->lane->stats, disk_reads_refused);
    if (wait != NULL) {
        *wait = (struct recall_wait){.task = task, .ticket = ticket};
        *RING_AT(recalls->waits, ticket) = wait;
    }
    recall.wants_answer = wait != NULL;
    *slot = recall;
    ring_produce(&orders->recalled);
    return true;
}

void recall_cancel(struct recalls *recalls, struct recall_wait *wait) {
    if (wait->task != NULL)
        *RING_AT(recalls->waits, wait->ticket) = NULL;
    wait->task = NULL;
}

void recalls_collect(struct recalls *recalls) {
    struct disk_orders *orders = orders_of(recalls->view);
    for (const struct recall_answer *answer;
         (answer = RING_OLDEST(&orders->answered, orders->answers)) != NULL;
         ring_consume(&orders->answered, 1)) {
        struct recall_wait *wait = *RING_AT(recalls->waits, answer->ticket);
        if (wait == NULL || wait->ticket != answer->ticket)
            continue;
        wait->found = answer->found;
        task_wake(recalls->loop, wait->task);
        recall_cancel(recalls, wait);
    }
}
