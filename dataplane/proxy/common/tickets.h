/* Requests that wait for the control plane to answer what they have put in one ring. Thread: one
 * worker. */
#pragma once

#include "cache/arena/answer.h"
#include "dataplane/core/loop.h"

/* Zeroed to begin with. */
struct ticket {
    struct task *task; /* NULL unless an answer is awaited */
    uint32_t number;
    bool found, must_check;
};

struct tickets {
    struct ticket *each[65536];
};

/* False if too many are waiting. The answer may never come, so end with ticket_cancel(). */
bool ticket_issue(struct tickets *tickets, struct ticket *ticket, uint32_t number,
                  struct task *task);
void ticket_cancel(struct tickets *tickets, struct ticket *ticket);

/* Takes every answer, and wakes the tasks that still wait. */
void tickets_redeem(struct tickets *tickets, struct loop *loop, struct ticket_answers *answers);
