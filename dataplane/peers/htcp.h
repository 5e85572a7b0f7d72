/* Obeying other caches' purges by HTCP. Thread: one worker. */
#pragma once

#include "dataplane/peers/peers.h"

/* Takes its own from the datagrams, and returns how many are left. */
size_t htcp_receive(struct peers *peers, struct packet datagrams[], size_t count);
