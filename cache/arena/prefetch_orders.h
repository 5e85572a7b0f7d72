/* URLs that `umbelctl prefetch` wants stored. The first worker fetches them. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/key/key.h"

#define PREFETCHES_MAX 16

/* The control plane owns it while it is idle or done, and the worker in between. */
enum prefetch_order_state { PREFETCH_IDLE, PREFETCH_ASKED, PREFETCH_RUNNING, PREFETCH_DONE };

struct prefetch_order {
    uint32_t state;
    uint32_t incarnation;      /* of the data plane that runs it */
    bool cancelled;            /* the control plane may set it at any time */
    uint64_t bytes_per_second; /* for all that are running; 0 for no limit */
    uint16_t port;             /* of a listener with sites, or 0 to fetch as a forward proxy */
    uint32_t url_len;
    char url[URL_MAX];

    struct key key; /* these two tell the control plane what to admit to the disks */
    uint64_t body_id;
    bool was_stored;
    uint64_t fetched_bytes;
    char fault[200]; /* empty if it is stored */
};

struct prefetch_orders {
    alignas(CACHE_LINE) uint32_t asked; /* changes when one has been */
    struct prefetch_order each[PREFETCHES_MAX];
};
