/* The numbers that an outsider must not be able to guess. */
#pragma once

#include "dataplane/tcp/segment.h"

struct first_numbers {
    seq_t seq;
    uint32_t ts_offset;
};

/* RFC 6528. A connection that reuses the addresses carries on both clocks of the one before. */
struct first_numbers first_numbers(const struct tcp *tcp, const struct endpoint *remote,
                                   const struct endpoint *local);

/* For choosing a local port (RFC 6056, 3.3.4). A peer sees them advance by small random steps from
 * a place of its own, so none comes again while the peer may still hold it in TIME-WAIT. */
uint32_t next_port_number(struct tcp *tcp, const struct endpoint *remote);

/* A SYN cookie (RFC 4987, 3.6) is an initial sequence number that holds the SYN's options and a
 * 24-bit MAC, so that nothing need be kept until the peer has answered. */
#define COOKIE_PERIOD (32 * SECOND)
#define COOKIE_LIFETIME (2 * COOKIE_PERIOD)

seq_t cookie_make(const struct tcp *tcp, const struct segment *syn);

/* If `ack` answers a cookie, rebuilds the SYN that drew it. */
bool cookie_open(const struct tcp *tcp, const struct segment *ack, struct segment *syn);
