/* The state that the files of the overlay share. overlay.h is the interface for everyone else. */
#pragma once

#include "cache/base/random.h"
#include "cache/base/rate.h"
#include "control/overlay/checks.h"
#include "control/overlay/download.h"
#include "control/overlay/groups.h"
#include "control/overlay/invalidation.h"
#include "control/overlay/queries.h"
#include "control/replacement/reclaimer.h"

/* A few milliseconds' work. */
#define HASHED_PER_TICK (2 * MIB)

struct overlay {
    struct reclaimer *reclaimer;
    struct overlay_shared *shared;
    const struct settings *settings; /* the running ones */
    struct dht *dht;                 /* NULL while the overlay is off */
    struct credentials credentials;
    struct notary notary;
    struct group_name topic, own_name;
    struct random random;
    struct rate lookup_rate, join_rate, notice_rate;
    tick_t now, ticked_at;
    wall_t wall;
    uint64_t hashed_bytes; /* in this tick */
    bool wants_pages;      /* in this tick */

    bool is_joined; /* other members answer */
    tick_t joined_at, answered_at, heartbeat_at, bootstrap_at, catch_up_at, measured_at;

    uint32_t revocations_told; /* of those that this node knows */

    struct holders holders;
    struct holder_requests requests;
    struct group_lookups lookups;
    struct downloads downloads;
    struct queries queries;
    struct overlay_groups groups;
    struct checks checks;
    struct invalidations invalidations;
};

static inline struct stats *overlay_stats(const struct overlay *overlay) {
    return &overlay->reclaimer->store.area->stats;
}

static inline uint64_t overlay_id(const struct overlay *overlay) {
    return credentials_id(&overlay->credentials);
}

/* Borrows enough free pages to store `bytes`. False if there are too few for now. */
static inline bool overlay_borrow_pages(struct overlay *overlay, uint64_t bytes) {
    overlay->wants_pages = true;
    return overlay->reclaimer->rescan.has_ended &&
           pages_borrow(&overlay->reclaimer->inventory.pages, (uint32_t)(bytes / PAGE_BYTES) + 4);
}
