/* One worker's part in a community: it asks the parent about its misses, and as the parent answers
 * the children's look-ups a burst at a time. Thread: that worker. */
#pragma once

#include "cache/store/handle.h"
#include "dataplane/transport/layer.h"

#define MIRROR_LOOKUPS_MAX 16384

/* The search for one object. It belongs to whoever asks, and starts zeroed. */
struct mirror_lookup {
    struct task *asker; /* is woken by the answer; NULL unless that is awaited */
    uint64_t serial;
    bool is_sent, answered;
    uint16_t named; /* a member slot, or NOBODY */
    bool last_was_false;
    uint8_t tried_count;
    uint16_t tried[CLAIMANTS_TRIED_MAX];
};

struct community {
    struct tcp *tcp;
    struct store_handle *store;
    const struct settings *settings;

    uint64_t generation;
    struct member_table member_table;
    uint16_t by_address[4 * MEMBER_SLOTS]; /* a member slot plus one, by open addressing */
    struct shunning {
        tick_t until, span;
    } shunned[MEMBER_SLOTS];

    /* See asking.c. */
    uint64_t answered_serial, unanswered_serial; /* the highest of each */
    struct mirror_lookup *pending[MIRROR_LOOKUPS_MAX];

    /* See answering.c. */
    bank_probe_fn *probe;
    struct round_robin round_robin;
};

/* `community` starts zeroed. */
void community_init(struct community *community, struct transports *transports,
                    struct store_handle *store);

/* After `settings` is set, and after each change of it. */
void community_reconfigure(struct community *community);

/* Between bursts. Returns whether the member table has changed. */
bool community_follow(struct community *community);

/* NOBODY if no member is there. */
uint16_t community_slot_at(const struct community *community, const struct address *address);

/* After a failure, that member is left alone: for twice as long as before, if that has only just
 * ended. */
void community_shun(struct community *community, const struct address *address);

/* Its HTTP listener. NULL if the member slot is free, or shunned. */
const struct endpoint *community_member(const struct community *community, uint16_t slot);

/* Takes its own from this turn's datagrams, and returns how many others are left. */
size_t community_receive(struct community *community, struct packet datagrams[], size_t count);

/* asking.c */

/* False from when a look-up times out until a later one is answered. */
static inline bool parent_answers(const struct community *community) {
    return community->member_table.joined &&
           community->answered_serial >= community->unanswered_serial;
}

/* Asks who has the key, other than those tried. If the answer is not to be awaited, it is there on
 * return. Call mirror_lookup_end() afterwards. */
void mirror_lookup_begin(struct community *community, struct mirror_lookup *lookup,
                         const struct key *key, struct task *asker);
/* Again, while it is not sent, as the next hop's MAC is not known. */
void mirror_lookup_send(struct community *community, struct mirror_lookup *lookup,
                        const struct key *key);
void mirror_lookup_end(struct community *community, struct mirror_lookup *lookup, bool timed_out);
void take_answer(struct community *community, struct text message);

/* answering.c */
void answer_queries(struct community *community, const struct packet packets[], size_t count);
uint16_t answer_own(struct community *community, const struct mirror_lookup *lookup,
                    const struct key *key);

static inline void count_sent(struct community *community, size_t len, const struct address *to) {
    community->tcp->stats->community_messages++;
    community->tcp->stats->community_bytes += bytes_on_wire(len, to);
}
