/* One worker, from frames in to frames out. It has no device and no clock, so the same code runs on
 * a DPDK port and on a simulated wire. Thread: one, which owns the worker's thread area. */
#pragma once

#include "dataplane/net/capture.h"
#include "dataplane/proxy/layers.h"
#include "dataplane/sessions.h"
#include "dataplane/stack.h"

struct worker {
    struct stack stack;
    struct store_handle store;
    struct capture capture;
    struct transports transports;
    struct sessions sessions;
    struct proxy_layers proxy;
    const struct settings *settings; /* the snapshot that it holds */
    uint32_t link_changes;           /* as last followed */
    tick_t report_at;
};

struct worker *worker_create(const struct arena *arena, const struct stack_setup *setup);
void worker_destroy(struct worker *worker);

/* Takes up to BURST frames, does all that they and the time call for, and sends the result. The
 * frames may be freed afterwards. Returns whether there was anything to do, or is more. */
bool worker_turn(struct worker *worker, const struct rx_frame frames[], size_t count, tick_t now,
                 wall_t wall);

/* Takes no new clients, and asks those of HTTP/2 to leave. Returns whether they all have. */
bool worker_wind_down(struct worker *worker);
