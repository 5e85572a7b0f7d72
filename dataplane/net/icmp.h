/* Ping, in both families (RFC 792, RFC 4443). Errors are for dissect.h, and we send none. */
#pragma once

#include "dataplane/net/net.h"

void icmp_receive(const struct packet *packet);
