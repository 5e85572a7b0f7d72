/* All that one user of the store shares with the control plane. Each worker has a thread area, and
 * the control plane has the last one. No field has two writers. */
#pragma once

#include "cache/arena/demand.h"
#include "cache/arena/inspection.h"
#include "cache/arena/log_ring.h"
#include "cache/arena/names.h"
#include "cache/arena/peering.h"
#include "cache/arena/resources.h"
#include "cache/arena/stats.h"
#include "cache/arena/tombstone_orders.h"

#define THREAD_PAGES_MAX 1024
#define THREAD_EVENTS 65536
#define THREAD_HOLDS 16384
#define SNAPSHOTS_MAX 1024

struct hold {
    uint32_t readers, fillers;
    uint32_t sparse_readers; /* readers of a sparse body, who can do without any one slice */
    uint32_t slice_readers;  /* those of them who are in one slice now: see slice_hold_id() */
};

struct thread_area {
    /* The owner has finished every burst that began before this epoch. */
    alignas(CACHE_LINE) uint64_t seen_epoch;
    uint64_t heartbeat;    /* changes for as long as the owner runs */
    uint64_t bodies_named; /* by all of its owners */

    struct ring lent; /* empty pages, from the control plane */
    uint32_t pages[2 * THREAD_PAGES_MAX];

    struct ring reported; /* what the owner stored, dropped and used: see handle.h */
    uint64_t events[THREAD_EVENTS];

    struct name_exchange names;
    struct demands demands;
    struct host_samples hosts;
    struct ledger_area ledger;
    struct listing listing;
    struct capture_exchange capture;
    struct log_ring log_ring;
    struct peer_reports peers;
    struct tombstone_orders tombstones;
    struct {
        uint64_t serial, unanswered; /* the last, and how many running */
        tick_t unanswered_since;
    } queries; /* to the community's parent */
    struct stats stats;

    uint32_t snapshot_users[SNAPSHOTS_MAX]; /* see snapshot.h */

    /* Readers and writers of sliced bodies, counted by a hash of the body's id. */
    alignas(CACHE_LINE) struct hold holds[THREAD_HOLDS];
    /* References into each page of the heap. */
    uint32_t pins[];
};
