/* The PURGE method, for a URL or a prefix. */
#pragma once

#include "dataplane/proxy/transaction/state.h"

transaction_step on_purge, on_await_disk_purge;
