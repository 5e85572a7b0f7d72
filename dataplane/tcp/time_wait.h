/* TIME-WAIT, in entries of its own: a sixth of a connection's size, and one timer for them all.
 *
 * They lie in a ring, and are numbered in the order that they came. A bucket's chain runs from its
 * newest entry, and ends at the first number that has left the ring. So the oldest entry goes with
 * no search for its place, and a new connection seldom reads any entry. */
#pragma once

#include "dataplane/tcp/segment.h"

struct time_wait {
    uint64_t older; /* in its bucket */
    struct endpoint remote, local;
    tick_t since;
    seq_t snd_nxt, rcv_nxt;
    uint32_t ts_recent, ts_offset;
    bool is_removed, timestamps;
    bool challenged; /* a SYN that seemed old has been answered */
};

struct time_wait_chain {
    uint64_t newest : 48;
    uint64_t filter : 16; /* each entry has set a bit, by its hash */
};

struct time_waits {
    struct time_wait *ring;
    uint64_t oldest, next; /* numbers, from 1 */
    uint32_t count;        /* without those that were removed early */
    struct timer timer;
};

void time_waits_init(struct tcp *tcp);
void time_waits_destroy(struct tcp *tcp);

/* Remembers the connection, which the caller then ends. The oldest entry makes way if need be. */
void time_wait_enter(struct tcp_conn *conn);

struct time_wait *time_wait_find(struct tcp *tcp, const struct endpoint *remote,
                                 const struct endpoint *local);
void time_wait_prefetch(const struct tcp *tcp, uint64_t hash);
void time_wait_remove(struct tcp *tcp, struct time_wait *entry);

/* Whether this is a SYN that is newer than anything of the old connection (RFC 6191). */
bool time_wait_outdated_by(const struct time_wait *entry, const struct segment *segment);

/* Acknowledges a repeated FIN, or a SYN that seems old. A reset is ignored (RFC 1337) unless it
 * answers the latter: behind a NAT, the port may well have passed to another host. */
void time_wait_answer(struct tcp *tcp, struct time_wait *entry, const struct segment *segment);
