#include "dataplane/proxy/transaction/promotions.h"

bool promotion_post(struct promotions *promotions, struct promotion promotion,
                    struct ticket *ticket, struct task *task) {
    struct disk_orders *orders = orders_of(promotions->store);
    struct promotion *slot = RING_VACANT(&orders->promoted, orders->promotions);
    if (slot == NULL || (ticket != NULL && !ticket_issue(&promotions->tickets, ticket,
                                                         orders->promoted.produced, task)))
        return DROP(&promotions->store->area->stats, disk_reads_refused);
    promotion.wants_answer = ticket != NULL;
    *slot = promotion;
    ring_produce(&orders->promoted);
    return true;
}

void promotions_collect(struct promotions *promotions) {
    tickets_redeem(&promotions->tickets, promotions->loop, &orders_of(promotions->store)->answers);
}
