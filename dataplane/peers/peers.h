/* The configured siblings and parents, as one worker finds them: who claims a key, who is alive,
 * and who is nearest. Thread: that worker. */
#pragma once

#include "dataplane/http/h1/transfer.h"
#include "dataplane/transport/layer.h"

/* A bit for each, in the order of the settings. */
typedef filter_set peer_set;

#define AUDIT_URL_MAX 1024

struct cache_peer {
    struct peers *all;
    struct peer_settings settings;
    struct peer_tally *tally;
    unsigned failures_running, icp_silences;
    tick_t shunned_until;
    bool is_silent; /* the last look opened no connection */

    /* See watch.c. */
    struct timed_task watch;
    struct transport transport;
    tick_t look_at, give_up_at;
    struct kept_head answer;
    size_t question_len; /* 0 if the look is only a connection */
    char question[2 * AUDIT_URL_MAX];
};

struct peers {
    struct transports *transports;
    struct tcp *tcp;
    struct store_handle *store;
    struct head_buffers *head_buffers;
    const struct settings *settings;
    uint32_t count, turn;
    peer_set alive, parents, by_digest, by_icp;
    probe_fn *probe;
    struct filters filters;
    uint64_t filters_generation, misses_since_audit;
    struct cache_peer each[PEERS_MAX];
};

static inline peer_set peer_bit(const struct cache_peer *peer) {
    return (peer_set)1 << (peer - peer->all->each);
}

#define PEER_EACH(peer, peers, set)                                                     \
    for (peer_set peer##_left = (set); peer##_left != 0; peer##_left = 0)               \
        for (struct cache_peer * peer;                                                  \
             peer##_left != 0 && (peer = &(peers)->each[__builtin_ctzll(peer##_left)]); \
             peer##_left &= peer##_left - 1)

/* `peers` starts zeroed. */
void peers_init(struct peers *peers, struct transports *transports, struct store_handle *store,
                struct head_buffers *head_buffers);

/* After `settings` is set, and after each change of it. */
void peers_reconfigure(struct peers *peers);

/* Takes up new digests. Call it after each store_quiesce(), which lets go of the old ones. */
void peers_follow_digests(struct peers *peers);

/* Which peers' digests have each key. */
static inline void peers_probe(const struct peers *peers, const struct key keys[],
                               peer_set claims[], size_t count) {
    peers->probe(&peers->filters, keys, claims, count);
}

/* NULL if there is none, or no longer. */
struct cache_peer *peers_find(struct peers *peers, const struct endpoint *address);

/* `turn` picks among those that are about as near. `among` is not empty. */
struct cache_peer *peers_nearest(struct peers *peers, peer_set among, uint32_t turn);

void peer_note_round_trip(struct cache_peer *peer, tick_t rtt);

/* A peer that fails is dead until it takes a connection again. It is first shunned, for longer each
 * time unless it has answered in between, as one that is stalled still takes connections. */
void peer_note_failure(struct cache_peer *peer);
void peer_shun(struct cache_peer *peer); /* the same, for one that has not failed */
void peer_note_answer(struct cache_peer *peer);
void peer_set_dead(struct cache_peer *peer, bool dead);

/* watch.c */
/* For a member of the pool: how long to wait for it, having waited so long already. */
tick_t watch_patience(const struct cache_peer *member, tick_t waited);
void watch_start(struct cache_peer *peer);
void watch_stop(struct cache_peer *peer);
void watch_look_soon(struct cache_peer *peer);

/* For each local miss. Now and then it asks the peers whose digests deny the URL whether that is
 * so. */
void peers_audit(struct peers *peers, peer_set claims, const struct url *url);
