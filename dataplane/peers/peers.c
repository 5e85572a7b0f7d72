#include "dataplane/peers/peers.h"

#define SHUNNED_FIRST (500 * MILLISECOND)
#define SHUNNED_MAX (30 * SECOND)
#define ICP_USUAL_PORT 3130

/* Round trips are equal if they differ by less than a quarter and this. */
#define RTT_NOISE MILLISECOND
#define RTT_UNKNOWN UINT32_MAX

static void begin(struct peers *peers, uint32_t index) {
    struct cache_peer *peer = &peers->each[index];
    const struct endpoint *address = &peers->settings->peers.each[index].address;
    *peer = (struct cache_peer){.all = peers, .tally = &peers->store->area->peers.tallies[index]};
    if (!endpoint_equal(&peer->tally->address, address)) /* else it outlasts a restart */
        *peer->tally = (struct peer_tally){.address = *address};
    peer_set_dead(peer, false);
    watch_start(peer);
}

void peers_init(struct peers *peers, struct transports *transports, struct store_handle *store,
                struct head_buffers *head_buffers) {
    peers->transports = transports;
    peers->tcp = transports->tcp;
    peers->store = store;
    peers->head_buffers = head_buffers;
}

void peers_reconfigure(struct peers *peers) {
    const struct settings *settings = peers->settings;
    peers->parents = peers->by_digest = peers->by_icp = 0;
    for (uint32_t i = 0; i < max_of(peers->count, settings->peers.count); i++) {
        struct cache_peer *peer = &peers->each[i];
        const struct peer_settings *wanted = &settings->peers.each[i];
        bool was = i < peers->count, is = i < settings->peers.count;
        bool same = was && is && endpoint_equal(&peer->settings.address, &wanted->address);
        if (was && !same) {
            watch_stop(peer);
            peer_set_dead(peer, true);
        }
        if (!is)
            continue;
        if (!same)
            begin(peers, i);
        peer->settings = *wanted;
        if (wanted->icp_port == 0)
            peer->settings.icp_port = settings->icp.port != 0 ? settings->icp.port : ICP_USUAL_PORT;
        peers->parents |= wanted->type == PEER_PARENT ? peer_bit(peer) : 0;
        peers->by_digest |= wanted->lookup == LOOKUP_DIGEST ? peer_bit(peer) : 0;
        peers->by_icp |= wanted->lookup == LOOKUP_ICP ? peer_bit(peer) : 0;
    }
    peers->count = settings->peers.count;
    peers->probe = probe_function(simd_widest());
    peers->filters.base = (const uint32_t *)peers->store->arena.digest_area;
}

void peers_follow_digests(struct peers *peers) {
    const struct peering *peering = &peers->store->arena.shared->peering;
    uint64_t generation = load_acquire(&peering->generation);
    if (likely(generation == peers->filters_generation))
        return;
    peers->filters_generation = generation;
    for (unsigned i = 0; i < PEERS_MAX; i++) {
        union digest_place mask = {.word = load_acquire(&peering->masks[i].word)};
        bool first = mask.bits != 0 && peers->filters.bits[i] == 0;
        filters_set(&peers->filters, i, (uint64_t)mask.line * CACHE_LINE, mask.bits);
        /* It may have started after us, and has now been heard from. */
        if (first && i < peers->count && peers->each[i].failures_running == 0)
            peer_set_dead(&peers->each[i], false);
    }
}

struct cache_peer *peers_find(struct peers *peers, const struct endpoint *address) {
    for (uint32_t i = 0; i < peers->count; i++)
        if (endpoint_equal(&peers->each[i].settings.address, address))
            return &peers->each[i];
    return NULL;
}

static uint64_t distance(const struct cache_peer *peer) {
    return peer->tally->rtt_us != 0 ? peer->tally->rtt_us : RTT_UNKNOWN;
}

struct cache_peer *peers_nearest(struct peers *peers, peer_set among, uint32_t turn) {
    uint64_t least = RTT_UNKNOWN;
    struct cache_peer *equals[PEERS_MAX];
    uint32_t count = 0;
    PEER_EACH(peer, peers, among)
        least = min_of(least, distance(peer));
    PEER_EACH(peer, peers, among)
        if (distance(peer) <= least + least / 4 + RTT_NOISE)
            equals[count++] = peer;
    ASSERT(count > 0);
    return equals[turn % count];
}

void peer_note_round_trip(struct cache_peer *peer, tick_t rtt) {
    uint64_t before = peer->tally->rtt_us, sample = clamp(rtt, 1, RTT_UNKNOWN - 1);
    /* Queues and busy hosts only ever add to it, so a lower sample is believed sooner. */
    uint64_t weight = before == 0 ? 8 : sample < before ? 4 : 1;
    peer->tally->rtt_us = (uint32_t)((before * (8 - weight) + sample * weight) / 8);
}

void peer_set_dead(struct cache_peer *peer, bool dead) {
    peer->tally->dead = dead;
    peer->all->alive =
        dead ? peer->all->alive & ~peer_bit(peer) : peer->all->alive | peer_bit(peer);
}

void peer_note_failure(struct cache_peer *peer) {
    peer->all->tcp->stats->peer_failures++;
    peer->tally->failures++;
    peer_shun(peer);
}

void peer_shun(struct cache_peer *peer) {
    struct tcp *tcp = peer->all->tcp;
    if (peer->tally->dead) /* this was under way already */
        return;
    peer->shunned_until =
        tcp->loop->now + min_of(SHUNNED_FIRST << min_of(peer->failures_running++, 16), SHUNNED_MAX);
    peer_set_dead(peer, true);
    watch_look_soon(peer);
}

void peer_note_answer(struct cache_peer *peer) {
    peer->failures_running = 0;
}
