/* Congestion control. Slow start and loss recovery are common; an algorithm says how far to back
 * off and how to grow after that. */
#pragma once

#include "dataplane/tcp/connection.h"

#define CONGESTION_WINDOW_MAX (16 * MIB)

/* RFC 6928: ten segments, or fewer jumbo ones. */
static inline uint32_t initial_window(const struct tcp_conn *conn) {
    return (uint32_t)clamp(14600, 2 * (uint64_t)conn->mss, 10 * (uint64_t)conn->mss);
}

struct congestion_control {
    /* Grows the window, which is at or above the threshold, for newly delivered bytes. */
    void (*avoid)(struct tcp_conn *conn, uint32_t delivered, tick_t now);
    /* In place of that, when it was not the window that held the sender back. */
    void (*pause)(struct tcp_conn *conn);
    /* The threshold after a loss. */
    uint32_t (*back_off)(struct tcp_conn *conn);
    /* After a timeout or an idle spell, when what was learnt of the path is out of date. */
    void (*restart)(struct tcp_conn *conn);
};

extern const struct congestion_control cubic;
