/* A worker's side of `umbelctl capture`: copies of the frames that pass a filter. */
#pragma once

#include "cache/arena/inspection.h"
#include "dataplane/net/net.h"

struct capture {
    struct capture_order order;
    struct capture_exchange *exchange;
    uint64_t seen_generation;
    tick_t lapses_at;
};

/* Starts, renews or ends the capture, as the control plane has ordered. Call at each turn. */
void capture_follow(struct capture *capture, struct net *net);

void capture_frame(struct net *net, struct text frame);
void capture_outgoing(struct net *net, const struct tx_frame *frame);
