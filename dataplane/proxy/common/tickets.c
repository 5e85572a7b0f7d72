#include "dataplane/proxy/common/tickets.h"

bool ticket_issue(struct tickets *tickets, struct ticket *ticket, uint32_t number,
                  struct task *task) {
    if (*RING_AT(tickets->each, number) != NULL)
        return false;
    *ticket = (struct ticket){.task = task, .number = number};
    *RING_AT(tickets->each, number) = ticket;
    return true;
}

void ticket_cancel(struct tickets *tickets, struct ticket *ticket) {
    if (ticket->task != NULL)
        *RING_AT(tickets->each, ticket->number) = NULL;
    ticket->task = NULL;
}

static void redeem(struct tickets *tickets, struct loop *loop, const struct ticket_answer *answer) {
    struct ticket *ticket = *RING_AT(tickets->each, answer->ticket);
    if (ticket == NULL || ticket->number != answer->ticket)
        return;
    ticket->found = answer->found;
    ticket->must_check = answer->must_check;
    task_wake(loop, ticket->task);
    ticket_cancel(tickets, ticket);
}

void tickets_redeem(struct tickets *tickets, struct loop *loop, struct ticket_answers *answers) {
    for (const struct ticket_answer *answer;
         (answer = RING_OLDEST(&answers->ring, answers->each)) != NULL;
         ring_consume(&answers->ring, 1))
        redeem(tickets, loop, answer);
}
