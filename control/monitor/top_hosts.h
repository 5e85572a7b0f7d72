/* The hosts that have lately had the most requests, from the workers' samples. A newcomer takes the
 * place of the least, so those with a share above 1 in 256 are sure to be found. */
#pragma once

#include "cache/arena/arena.h"

struct top_hosts {
    struct top_host {
        uint64_t hash;
        double requests, inherited; /* both fade; the latter is from the host that it replaced */
        char name[sizeof((struct host_sample *)0)->host];
    } each[256];
    double requests;
    tick_t faded_at;
};

void top_hosts_tick(struct top_hosts *top, const struct arena *arena, tick_t now);

/* Most requests first. It changes their places. */
void top_hosts_sort(struct top_hosts *top);

/* Of recent requests, at least. */
static inline double top_host_share(const struct top_hosts *top, const struct top_host *host) {
    return top->requests > 0 ? (host->requests - host->inherited) / top->requests : 0;
}
