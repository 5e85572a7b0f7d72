/* ICMP (RFC 792): echo. */
#pragma once

#include "dataplane/net/net.h"

void icmp_receive(const struct packet *packet);
