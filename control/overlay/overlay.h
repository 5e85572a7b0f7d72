/* This node's part in the overlay (Černý et al., "Cooperative Web Cache").
 *
 *     a miss       queries.c > lookup.c > anycast.c > download.c > requests.c > landing.c
 *     a page       also preload.c
 *     what is held groups.c > review.c > publishing.c
 *     validity     checks.c, invalidation.c
 *
 * All that it knows is soft, and is found out again after a restart. Thread: the control plane's.
 */
#pragma once

#include "cache/base/random.h"
#include "cache/base/rate.h"
#include "control/overlay/checks.h"
#include "control/overlay/download.h"
#include "control/overlay/groups.h"
#include "control/overlay/invalidation.h"
#include "control/overlay/queries.h"
#include "control/replacement/keeper.h"

/* A few milliseconds' work. */
#define HASHED_PER_TICK (2 * MIB)

struct overlay {
    struct keeper *keeper;
    struct overlay_board *board;
    const struct settings *settings; /* the running ones */
    struct dht *dht;                 /* NULL while it takes no part */
    struct credentials credentials;
    struct notary notary;
    struct group_name topic, own_name;
    struct random random;
    struct rate lookup_rate, join_rate, notice_rate;
    tick_t now, ticked_at;
    wall_t wall;
    uint64_t hashed_bytes; /* in this tick */
    bool wants_pages;      /* likewise */

    bool is_joined; /* other members answer */
    tick_t joined_at, answered_at, heartbeat_at, bootstrap_at, catch_up_at, measured_at;

    struct holders holders;
    struct holder_requests requests;
    struct group_lookups lookups;
    struct downloads downloads;
    struct queries queries;
    struct overlay_groups groups;
    struct checks checks;
    struct invalidations invalidations;
};

/* It takes no part until it is started. */
struct overlay *overlay_create(struct keeper *keeper, const struct settings *settings,
                               uint64_t seed);
void overlay_destroy(struct overlay *overlay);

/* What a table needs to be this identity's, in the overlay of these settings. */
struct dht_setup overlay_dht_setup(const struct identity *identity,
                                   const struct overlay_settings *settings);

/* It takes over the table, and reads `credentials`, which the caller has filled in. */
void overlay_start(struct overlay *overlay, struct dht *dht);
void overlay_stop(struct overlay *overlay);

/* Does a bounded amount of work. Returns whether it wants the next tick soon. */
bool overlay_tick(struct overlay *overlay, tick_t now, wall_t wall);

/* The rest is for this folder. */

static inline struct stats *overlay_stats(const struct overlay *overlay) {
    return &overlay->keeper->view.lane->stats;
}

static inline uint64_t overlay_id(const struct overlay *overlay) {
    return credentials_id(&overlay->credentials);
}

/* Enough for an object or a slice of that size. False if there are too few for now. */
bool overlay_borrow_pages(struct overlay *overlay, uint64_t bytes);
