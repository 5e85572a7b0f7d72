/* One worker's part in a community: it asks the parent about its misses, and as the parent answers
 * the children's look-ups a burst at a time. Thread: that worker. */
#pragma once

#include "cache/store/view.h"
#include "dataplane/transport/layer.h"

#define INQUIRIES_MAX 16384

/* The search for one object. It belongs to whoever asks, and starts zeroed. */
struct inquiry {
    struct task *asker; /* is woken by the answer; NULL unless that is awaited */
    uint64_t serial;
    bool is_sent, answered;
    uint16_t named; /* a seat, or NOBODY */
    bool last_was_false;
    uint8_t tried_count;
    uint16_t tried[CLAIMANTS_TRIED_MAX];
};

struct community {
    struct tcp *tcp;
    struct view *view;
    const struct settings *settings;

    uint64_t generation;
    struct seating seating;
    uint16_t by_address[4 * SEATS_MAX]; /* a seat plus one, by open addressing */
    struct shunning {
        tick_t until, span;
    } shunned[SEATS_MAX];

    /* See asking.c. */
    uint64_t answered_serial, unanswered_serial; /* the highest of each */
    struct inquiry *pending[INQUIRIES_MAX];

    /* See answering.c. */
    bank_probe_fn *probe;
    struct rota rota;
};

/* `community` starts zeroed. */
void community_init(struct community *community, struct transports *transports, struct view *view);

/* After `settings` is set, and after each change of it. */
void community_reconfigure(struct community *community);

/* Between bursts. Returns whether the seating has changed. */
bool community_follow(struct community *community);

/* NOBODY if no member is there. */
uint16_t community_seat_at(const struct community *community, const struct address *address);

/* After a failure, that member is left alone: for twice as long as before, if that has only just
 * ended. */
void community_shun(struct community *community, const struct address *address);

/* Its HTTP listener. NULL if the seat is free, or shunned. */
const struct endpoint *community_member(const struct community *community, uint16_t seat);

/* Takes its own from this turn's datagrams, and returns how many others are left. */
size_t community_receive(struct community *community, struct packet datagrams[], size_t count);

/* asking.c */

/* False from when a look-up times out until a later one is answered. */
static inline bool parent_answers(const struct community *community) {
    return community->seating.joined && community->answered_serial >= community->unanswered_serial;
}

/* Asks who has the key, other than those tried. If the answer is not to be awaited, it is there on
 * return. Call inquiry_end() afterwards. */
void inquiry_begin(struct community *community, struct inquiry *inquiry, const struct key *key,
                   struct task *asker);
/* Again, while it is not sent, as the next hop's MAC is not known. */
void inquiry_send(struct community *community, struct inquiry *inquiry, const struct key *key);
void inquiry_end(struct community *community, struct inquiry *inquiry, bool timed_out);
void take_answer(struct community *community, struct text message);

/* answering.c */
void answer_queries(struct community *community, const struct packet packets[], size_t count);
uint16_t answer_own(struct community *community, const struct inquiry *inquiry,
                    const struct key *key);

static inline void count_sent(struct community *community, size_t len, const struct address *to) {
    community->tcp->stats->community_messages++;
    community->tcp->stats->community_bytes += bytes_on_wire(len, to);
}
