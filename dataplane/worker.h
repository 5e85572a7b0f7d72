/* One worker, from frames in to frames out. It has no device and no clock, so the same code runs on
 * a DPDK port and on a simulated wire. Thread: one, which owns the worker's lane. */
#pragma once

#include "dataplane/net/capture.h"
#include "dataplane/proxy/proxy.h"

struct worker {
    struct loop loop;
    struct view view;
    struct buffers buffers;
    struct net net;
    struct capture capture;
    struct tcp tcp;
    struct proxy proxy;
    struct settings settings;
    uint64_t settings_generation;
    uint32_t link_ups; /* as last announced */
};

struct worker_setup {
    const struct arena *arena;
    uint32_t number;
    struct carrier *const *carriers; /* one for each port */
    struct seed flow_seed;           /* the same for all workers */
    const struct rss *rss;           /* likewise; NULL if no port has it */
    uint8_t secret[16];              /* its own */
    tick_t now;
    wall_t wall;
};

struct worker *worker_create(const struct worker_setup *setup);
void worker_destroy(struct worker *worker);

/* Takes up to BURST frames, does all that they and the time call for, and sends the result. The
 * frames may be freed afterwards. Returns whether there was anything to do, or is more. */
bool worker_turn(struct worker *worker, const struct rx_frame frames[], size_t count, tick_t now,
                 wall_t wall);

/* Resets every connection, so that peers learn at once that the worker has gone. */
void worker_hang_up(struct worker *worker);
