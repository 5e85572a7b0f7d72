/* Purges that the control plane carries out, for the CLI or for the pool. One by prefix walks the
 * index a piece at a tick, and goes on if nobody waits for it. */
#pragma once

#include "cache/base/list.h"
#include "cache/base/log.h"
#include "cache/disk/purge.h"
#include "cache/purge/order.h"

#define SWEEPS_MAX 256

struct purges {
    struct store_handle *store;
    const struct settings *settings;
    struct list sweeping;
    unsigned sweep_count;
};

struct purge {
    struct link link; /* in no list once memory has been swept */
    struct purges *all;
    unsigned users;
    uint64_t namespace_id;
    struct sweep sweep;
    struct receipt receipt, site_receipt;
    tick_t swept_at;   /* from when the disks are waited for */
    bool is_uncounted; /* how many objects it covers is not known */
    bool has_inner_star;
    bool is_of_everything;
    struct url prefix;
    char texts[];
};

void purges_init(struct purges *purges, struct store_handle *store,
                 const struct settings *settings);

/* Returns whether any has more to do. */
bool purges_tick(struct purges *purges);

/* Each returns a purge with one user, or NULL if too many are under way. The order is as
 * purge_line_parse() would give it, and is not an invalidation or a mark. */
struct purge *purge_begin(struct purges *purges, const struct purge_order *order,
                          struct error *error);
struct purge *purge_everything(struct purges *purges);

static inline bool purge_is_sweeping(const struct purge *purge) {
    return is_linked(&purge->link);
}

/* Whether it holds in memory and on the disks, once the site purger has had a tick. Its
 * `site_receipt` says when it would also outlast a crash. */
bool purge_is_done(struct purge *purge);

static inline uint64_t purge_count(const struct purge *purge) {
    return purge->receipt.removed + purge->site_receipt.removed;
}

static inline struct purge *purge_hold(struct purge *purge) {
    purge->users++;
    return purge;
}

/* It may be NULL. */
void purge_release(struct purge *purge);
