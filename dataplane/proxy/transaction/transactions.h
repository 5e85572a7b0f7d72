/* The service that answers clients' requests. Plain hits are answered a burst at a time, and every
 * other request becomes a transaction. Thread: one worker. */
#pragma once

#include "cache/base/rate.h"
#include "dataplane/proxy/fetch/fetch.h"
#include "dataplane/proxy/transaction/log_space.h"
#include "dataplane/proxy/transaction/promotions.h"

struct burst_entry {
    struct session *session;
    const struct http_request *request;
    const struct site *site; /* NULL if it is for none */
    const struct ruling *ruling;
};

/* The offers that are waiting to be looked up together. */
struct burst {
    size_t count, key_bytes, unsited_count;
    bool were_misses;                  /* most of the last burst */
    struct burst_entry unsited[BURST]; /* whose sites are still to be found */
    struct burst_entry offers[BURST];
    struct text key_inputs[BURST]; /* the method byte and the URL */
    struct url_source sources[BURST];
    char key_room[2 * URL_MAX];
};

/* How often requests are sampled for the control plane. A rate of 0 stands for never. */
struct sampling {
    struct rate demands, referrals;
    uint32_t unsampled;
    int32_t host_skips, host_skips_left;
    tick_t host_sampled_at;
};

/* See limiting.h. */
struct limiting {
    bool is_on;
    uint32_t site_tokens[SITE_SLOTS];
};

struct transactions {
    struct http_service service;
    uint32_t revocations_seen;
    bool may_lack_purges; /* as of this burst */
    struct proxy *proxy;
    struct fetches *fetches;
    struct routers *routers;
    struct pool pool;
    /* Our Cache-Status line up to its parameters, and the whole line for a plain hit. */
    struct text cache_status, cache_status_of_hit;
    char cache_status_room[NODE_NAME_MAX + 40];
    struct sampling sampling;
    uint32_t prefetches_seen;
    tick_t prefetch_paid_until;
    struct list pinning; /* see pins.h */
    tick_t pins_due;
    struct log_space log_space;
    struct burst burst;
    struct limiting limiting;
    struct promotions promotions;
};

/* It starts zeroed. Call transactions_reconfigure() next, and after each change of the settings. */
void transactions_init(struct transactions *transactions, struct fetches *fetches);
void transactions_reconfigure(struct transactions *transactions);
void transactions_destroy(struct transactions *transactions);

/* Takes up what the control plane has answered or asked. */
void transactions_follow(struct transactions *transactions);
