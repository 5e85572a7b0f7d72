/* The overlay as a next hop. The control plane finds holders, and has couriers bring the object
 * into the store. The request only waits, and then looks there again. */
#pragma once

#include "dataplane/proxy/hop/finder.h"

finder_fn find_in_overlay;
step_fn on_await_overlay;

/* Takes in the overlay's answers, and runs its trips. */
void overlay_collect(struct proxy *proxy);

void note_origins_distance(const struct request *request);
enum step deliver_from_overlay(struct request *request);

/* Whether the reader has a holder's copy, to be served unless the origin contradicts it. */
bool is_checking_copy(const struct request *request);
void report_check(struct request *request);
