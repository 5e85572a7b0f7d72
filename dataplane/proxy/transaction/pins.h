/* Charging transactions for the bodies that their readers keep in memory, and taking that back from
 * those that have stalled. The readers of one body divide it among them. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

/* Call when it begins to read a body in slices, and at its end. */
void pins_follow(struct transaction *transaction);
void pins_forget(struct transaction *transaction);

/* Whether its reader may go on to hold the body that it has opened. */
bool may_hold_body(const struct transaction *transaction);

/* For one that has been told to give way. False if it cannot go on without what it pins. */
bool pins_let_go(struct transaction *transaction);

/* Call in each turn. */
void pins_review(struct transactions *all);
