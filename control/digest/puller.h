/* Peers' digests: pulling them, checking them, keeping them on the digest area and in the
 * state_dir, and applying the updates that workers hear. */
#pragma once

#include "control/digest/area.h"
#include "control/digest/keeper.h"
#include "control/http/get.h"

struct pulled {
    struct puller *puller;
    struct endpoint address; /* port 0 if no digest is wanted in this place */
    struct http_get fetch;
    tick_t pull_at, pulled_at;
    unsigned failures_running;
    bool after_gap;
    struct error trouble; /* of the last pull; empty if it went well */

    /* Of the last good digest, whose mask is on the digest area. */
    struct provenance provenance;
    struct digest digest;

    struct arrival arrival; /* a newer one, until there is a place for it */
    uint64_t pulls, updates;
};

struct puller {
    struct digest_area digest_area;
    struct http_client *fetcher;
    const struct settings *settings;
    struct pulled each[PEERS_MAX];
    struct keeper keepers[PEERS_MAX]; /* apart, as a job may outlast the peer in its place */
};

/* `settings` is borrowed, and may change between ticks. */
void puller_init(struct puller *puller, const struct arena *arena, const struct settings *settings,
                 struct http_client *fetcher);
void puller_tick(struct puller *puller);

/* Waits for up to a second for the digests that are being saved. */
void puller_stop(struct puller *puller);
