/* What the planes share about peers. Each array is in the order of `settings.peers`. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/ring.h"
#include "cache/bloom/probe.h"
#include "cache/bloom/update.h"

#define PEERS_MAX FILTERS_MAX
#define CHANGES_KEPT 65536

/* Where a peer's mask lies on the arena's digest area. One word, so that it is published at once.
 */
union digest_place {
    struct {
        uint32_t line, bits; /* `bits` is 0 if there is none */
    };
    uint64_t word;
};

/* Written by the control plane. What a worker reads of it is only advice, so a race costs at most a
 * false hit, a false miss or a pull. */
struct peering {
    alignas(CACHE_LINE) uint64_t generation; /* counts the changes of `masks` */
    union digest_place masks[PEERS_MAX];
    struct endpoint owners[PEERS_MAX];
    /* Series 0 if no updates are wanted. */
    alignas(CACHE_LINE) struct digest_version held[PEERS_MAX];

    alignas(CACHE_LINE) struct digest_version own; /* series 0 while there is none */
    bit_change_t own_changes[CHANGES_KEPT];
};

/* Thread: the control plane's. */
void peering_begin_series(struct peering *peering, uint64_t series);
void peering_note_change(struct peering *peering, bit_change_t change);

/* The changes to our own digest since a version. If those are not known, the update is empty and
 * from our present version, which tells the peer to pull. False if there is nothing to say.
 * Thread: any. */
bool peering_changes_since(const struct peering *peering, struct digest_version since,
                           struct digest_update *update);

#define PEER_COUNTERS(X)                                                         \
    X(requests)                                                                  \
    X(true_hits) /* it claimed the object, by digest or ICP, and had it */       \
    X(false_hits)                                                                \
    X(true_misses) /* of those sampled: its digest denied the object, rightly */ \
    X(false_misses)                                                              \
    X(failures)                                                                  \
    X(icp_queries)                                                               \
    X(icp_replies)

#define AS_PEER_COUNTER(name) uint64_t name;

/* As one worker finds a peer. */
struct peer_tally {
    struct endpoint address;
    bool dead;
    uint32_t rtt_us; /* 0 until it is measured */
    PEER_COUNTERS(AS_PEER_COUNTER)
};

/* A worker's side. An update that finds the ring full is dropped, and comes again. */
struct peer_reports {
    struct peer_tally tallies[PEERS_MAX];
    struct ring heard;
    struct heard_update {
        struct endpoint from;
        struct digest_update update;
    } updates[64];
};
