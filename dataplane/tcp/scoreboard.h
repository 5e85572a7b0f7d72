/* What became of each segment sent: SACK (RFC 2018), and loss detection by time (RFC 8985). */
#pragma once

#include "dataplane/tcp/rate.h"
#include "dataplane/tcp/segment.h"

#define DUPLICATE_THRESHOLD 3

void scoreboard_init(struct scoreboard *scoreboard, seq_t first);
void scoreboard_clear(struct tcp_conn *conn);

/* For a first transmission and a repeat alike. */
void scoreboard_sent(struct tcp_conn *conn, struct sent *sent);

/* Leaves no more than `len` bytes in one that is in a queue, and the rest in the next. False if
 * there is no entry for that. */
bool scoreboard_split(struct tcp_conn *conn, struct sent *sent, uint32_t len);

/* The last that was sent only once and is in flight, cut from its run; or NULL. */
struct sent *scoreboard_last_segment(struct tcp_conn *conn);

/* Call after snd_una and the outgoing chain have advanced. */
void scoreboard_acknowledge(struct tcp_conn *conn, struct delivery *delivery);
void scoreboard_sack(struct tcp_conn *conn, struct sack_block block, struct delivery *delivery);

/* Marks what has had time to arrive and has not. Returns how long until the next suspect has, or 0
 * if there is none. */
tick_t scoreboard_detect_losses(struct tcp_conn *conn);

/* The first is for all of a run. The second is for its first segment, and tells congestion control.
 */
void scoreboard_mark_lost(struct scoreboard *scoreboard, struct sent *sent);
void scoreboard_lose(struct tcp_conn *conn, struct sent *sent);

/* After a timeout. SACKs are kept unless the peer has shown that it took one back. */
void scoreboard_lose_all(struct tcp_conn *conn);

/* The wait for a segment that has been overtaken grows when that has proved too short, and falls
 * back after some recoveries in which it has not (RFC 8985, 6.2). */
void scoreboard_widen_reordering(struct scoreboard *scoreboard);
void scoreboard_note_recovery(struct scoreboard *scoreboard);

/* Counts those marked lost as in flight again. */
void scoreboard_forgive(struct scoreboard *scoreboard);

static inline struct sent *scoreboard_oldest(const struct scoreboard *scoreboard) {
    return LIST_HEAD_ITEM(&scoreboard->sequence, struct sent, in_sequence);
}
