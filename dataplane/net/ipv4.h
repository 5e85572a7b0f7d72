/* IPv4 headers (RFC 791). Options are skipped; fragments are dropped, and none is ever sent. */
#pragma once

#include "dataplane/net/net.h"

/* Fills in the rest of `packet`, whose interface is set. False if it was dropped. */
bool ipv4_receive(struct text bytes, struct packet *packet);

void ipv4_write(void *header, const struct path *path, uint8_t protocol, size_t payload_len);
