/* Reading the other members' feeds of purges. One request to each waits there until it has news,
 * and says how much of that feed we have carried out. After an absence, the store is used again
 * once every member that answers has been read to its end. */
#pragma once

#include "control/pool/purge_log.h"

struct follower {
    struct endpoint member;
    enum { FOLLOWER_RESTING, FOLLOWER_ASKING, FOLLOWER_READING } state;
    struct transfer_slot *slot;
    struct feed_positions {
        uint64_t purges, invalidations;
    } read, after_answer;
    struct text unread; /* of the answer */
    bool is_answer_last;

    /* Positions in the member's feed. The second is confirmed once ours has settled to `awaited`.
     */
    uint64_t confirmed, unconfirmed, awaited;
    uint64_t told; /* what it last heard that we have confirmed */

    uint64_t asked_after, heard_after; /* absences */
    tick_t asked_at, ask_at, stuck_at;
    bool skips_gaps, is_refusing;
};

/* Zeroed to begin with. */
struct followers {
    struct purge_log *log;
    struct follower each[MEMBERS_MAX];
    uint64_t absence;
    tick_t absence_at;
    uint32_t caught_up_at; /* in the log's order, once all have been heard */
    bool has_heard_all;
    tick_t backlog_at; /* when any member last had more than we could take */
};

void followers_init(struct followers *followers, struct purge_log *log);

/* Returns whether there is more to do soon. */
bool followers_tick(struct followers *followers, tick_t now);
