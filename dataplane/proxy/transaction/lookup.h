/* Whether a request is answered from the store, waits for another's fetch, or starts its own. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_lookup;
