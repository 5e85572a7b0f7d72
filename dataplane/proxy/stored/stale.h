/* Stale responses: serving them when there is an excuse, and making them fresh again. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_follow;

/* For each of these, the reader has a stale response. */
bool stale_will_do(const struct request *request, enum excuse excuse);
enum step deliver_stale(struct request *request, const char *details);
void revalidate_in_background(const struct request *request);

/* After a 304, or a 200 to HEAD. */
enum step refresh(struct request *request);

/* Removes the reader's object if the origin's answer, which is not that object, shows it to be out
 * of date. */
bool remove_if_superseded(struct request *request);
