/* ARP (RFC 826). */
#pragma once

#include "dataplane/net/net.h"

void arp_receive(struct interface *interface, struct text bytes, bool overheard);

/* Asking for one of our own addresses announces it (RFC 5227). */
void arp_request(struct interface *interface, const struct address *target);
