#include "dataplane/proxy/transaction/recalls.h"

bool recall_post(struct recalls *recalls, struct recall recall, struct ticket *ticket,
                 struct task *task) {
    struct disk_orders *orders = orders_of(recalls->view);
    struct recall *slot = RING_VACANT(&orders->recalled, orders->recalls);
    if (slot == NULL || (ticket != NULL &&
                         !ticket_issue(&recalls->tickets, ticket, orders->recalled.produced, task)))
        return DROP(&recalls->view->lane->stats, disk_reads_refused);
    recall.wants_answer = ticket != NULL;
    *slot = recall;
    ring_produce(&orders->recalled);
    return true;
}

void recalls_collect(struct recalls *recalls) {
    tickets_redeem(&recalls->tickets, recalls->loop, &orders_of(recalls->view)->answers);
}
