/* Segments for a shared address whose connection is not ours. When a router's set of next hops
 * changes, it moves open connections too. So such a segment is passed to all the other nodes, and
 * the one that has the connection answers the client directly. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/rate.h"

struct tcp;
struct segment;

struct strays {
    struct service_neighbours neighbours;
    struct rate rate;
    struct stray {
        uint32_t tag, first_seen_ms;
    } seen[4096];
};

/* False if it is to be refused as usual. */
bool strays_pass_on(struct tcp *tcp, const struct segment *segment);
