/* TIME-WAIT, in entries of its own: a sixth of a connection's size, and one timer for them all. */
#pragma once

#include "dataplane/tcp/segment.h"

struct time_wait {
    struct time_wait *next_in_bucket;
    struct link by_age;
    struct endpoint remote, local;
    tick_t since;
    seq_t snd_nxt, rcv_nxt;
    uint32_t ts_recent, ts_offset;
    bool timestamps;
    bool challenged; /* a SYN that seemed old has been answered */
};

struct time_waits {
    struct pool pool;

    struct list by_age;
    struct timer timer;
};

void time_waits_init(struct tcp *tcp);
void time_waits_destroy(struct tcp *tcp);

/* Remembers the connection, which the caller then ends. The oldest entry makes way if need be. */
void time_wait_enter(struct tcp_conn *conn);

struct time_wait *time_wait_find(struct tcp *tcp, const struct endpoint *remote,
                                 const struct endpoint *local);
void time_wait_remove(struct tcp *tcp, struct time_wait *entry);

/* Whether this is a SYN that is newer than anything of the old connection (RFC 6191). */
bool time_wait_outdated_by(const struct time_wait *entry, const struct segment *segment);

/* Acknowledges a repeated FIN, or a SYN that seems old. A reset is ignored (RFC 1337) unless it
 * answers the latter: behind a NAT, the port may well have passed to another host. */
void time_wait_answer(struct tcp *tcp, struct time_wait *entry, const struct segment *segment);
