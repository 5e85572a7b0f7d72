/* Fetching what `umbelctl prefetch` names, as a transaction that has no client. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_prefetch;

/* Starts those that have been asked for. Only the first worker does. */
void prefetches_follow(struct transactions *all);

/* In place of delivery. */
enum step begin_prefetch_reading(struct transaction *transaction);

/* Keeps the first reason. */
void prefetch_fail(struct transaction *transaction, const char *why);

/* Hands the outcome to the control plane. */
void prefetch_end(struct transaction *transaction);
