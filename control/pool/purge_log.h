/* Every purge that this member knows to have been made in the pool. Each is carried out once, and
 * goes into our own feed, so a member that was away can have it from any other. */
#pragma once

#include "cache/purge/shared.h"
#include "control/purges/purge.h"

#define UNSETTLED_MAX 1024

struct purge_log {
    struct purges *purges;
    struct pool_purges *shared;
    struct state_file *file;

    /* Those that are under way, in the feed's order. */
    struct ring order;
    struct unsettled {
        struct purge *purge; /* NULL if there is nothing to wait for */
        struct purge_mark mark;
        uint64_t end;
    } unsettled[UNSETTLED_MAX];

    /* What an earlier control plane left under way. */
    bool must_flush;
    uint64_t replay_from, replay_to;

    bool is_unsaved;        /* the marks wait until the sites' purges are on file */
    struct receipt journal; /* the latest of those */
    uint64_t marked_at;     /* where the marks were last put into the feed */
    uint64_t next_due;
    tick_t next_due_at;
};

/* The first control plane reads its file, and so blocks. */
void purge_log_open(struct purge_log *log, struct purges *purges);
void purge_log_close(struct purge_log *log);

/* Takes up the workers' purges too. The site purger must have a tick between two of these. Returns
 * whether any is under way. */
bool purge_log_tick(struct purge_log *log, tick_t now);

static inline uint64_t purge_log_end(const struct purge_log *log) {
    return feed_end(FEED(log->shared->purges));
}

static inline bool purge_log_is_replaying(const struct purge_log *log) {
    return log->must_flush || log->replay_from < log->replay_to;
}

static inline bool purge_log_has_room(const struct purge_log *log) {
    return ring_count(&log->order) < UNSETTLED_MAX && !purge_log_is_replaying(log);
}

/* As purge_begin(), for one that this member is the first to be told of. */
struct purge *purge_log_begin(struct purge_log *log, struct purge_order order, struct error *error);

enum taking { TAKING_DONE, TAKING_NO_ROOM, TAKING_AFTER_GAP };

/* Of a line from another member's feed. One that follows a purge that we lack is taken only with
 * `skips_gap`. */
enum taking purge_log_take(struct purge_log *log, const struct purge_order *order, bool skips_gap);

/* For when a gap cannot be filled. False if there is no room. */
bool purge_log_flush(struct purge_log *log);

/* We have heard from all that answer. From now on a gap is something that we have missed. */
void purge_log_note_joined(struct purge_log *log);
