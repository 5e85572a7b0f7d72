/* Fetching what `umbelctl prefetch` names, as a request whose client discards the body. */
#pragma once

#include "dataplane/proxy/steps.h"

step_fn on_warm;

/* Starts those that have been asked for. Only the first worker does. */
void warmings_follow(struct proxy *proxy);

/* In place of delivery. */
enum step begin_warming(struct request *request);

/* Keeps the first reason. Does nothing to any other kind of request. */
void warming_fail(struct request *request, const char *why);

/* Hands the outcome to the control plane. */
void warming_end(struct request *request);
