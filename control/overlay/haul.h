/* Bringing one article from its holders into the store. Nothing is stored before its hash has been
 * checked. A sparse one is fetched a window at a time, from where its reader is. */
#pragma once

#include "control/overlay/dossier.h"

#define HAULS_MAX 1024

struct haul {
    struct link link;
    struct dossier *dossier;
    struct manifest *manifest;
    const struct article *article;
    struct object_spec spec; /* as it is to be stored, but for our own fields */
    bool is_sparse, is_preload;
    bool is_over; /* it then stays only for its waiters */
    unsigned waiter_count;
    uint32_t rtt_limit;

    uint64_t first, end; /* slices. Those before `first` are stored or read. */
    struct list trips;
    place_set excluded, chosen; /* the latter without chunking */
    tick_t wanted_at, progress_at;

    bool has_landed;  /* its object is in the store, with `spec.body_id` if it is sparse */
    struct fill fill; /* of one that is not sparse */
};

struct hauls {
    struct list wanted, speculative;
    size_t count;
};

void hauls_init(struct hauls *hauls);
void hauls_tick(struct overlay *overlay);
void hauls_clear(struct overlay *overlay);

/* What a haul is to be for. */
struct order {
    struct dossier *dossier;
    struct manifest *manifest;
    const struct article *article;
    uint64_t body_id;    /* as in a query */
    uint64_t first, end; /* slices */
    uint32_t rtt_limit;
    bool is_preload;
};

bool article_is_sparse(const struct article *article);

/* Whether it is fresh, has not been invalidated, and may be stored here. */
bool article_will_do(struct overlay *overlay, const struct manifest *manifest,
                     const struct article *article);

/* The one that is under way, or a new one. NULL if the origin is to be asked instead. */
struct haul *haul_for(struct overlay *overlay, const struct order *order);

/* Whether a reader could start at that slice. */
bool haul_has(struct overlay *overlay, const struct haul *haul, uint64_t slice);
