/* Passing bytes between a fetch and its client, without the store. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_relay, on_relay_part, on_tunnel;

/* Each sends the fetch's head. */
enum step begin_relay(struct transaction *transaction);
enum step begin_tunnel(struct transaction *transaction);

/* The fetch has the bytes from where the stored ones end. */
enum step relay_the_rest(struct transaction *transaction);
