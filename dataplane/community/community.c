#include "dataplane/community/community.h"

#include "dataplane/net/udp.h"

/* By then the parent has dropped a child that has died. */
#define SHUNNED_FIRST (2 * SECOND)
#define SHUNNED_MAX (32 * SECOND)

void community_init(struct community *community, struct transports *transports, struct view *view) {
    community->tcp = transports->tcp;
    community->view = view;
}

void community_reconfigure(struct community *community) {
    const struct community_settings *settings = &community->settings->community;
    community->probe =
        bank_probe_function(settings->tables == TABLES_PLAIN ? SIMD_SSE2 : simd_widest());
    community->tcp->net->lookup_port = settings->role != ROLE_NONE ? (uint16_t)settings->port : 0;
}

/* Where the address is in `by_address`, or would be. */
static size_t place_of(const struct community *community, const struct address *address) {
    for (uint64_t hash = address_hash(community->tcp->net, address);; hash++) {
        size_t place = hash % COUNT_OF(community->by_address);
        uint16_t entry = community->by_address[place];
        if (entry == 0 || address_equal(&community->seating.members[entry - 1].address, address))
            return place;
    }
}

bool community_follow(struct community *community) {
    struct seating *seating = &community->seating;
    const struct seal_key before = seating->own_keys.queries;
    if (!REFRESH(&community->view->arena.board->community.seating, seating, &community->generation))
        return false;
    if (memcmp(&before, &seating->own_keys.queries, sizeof before) != 0) { /* another parent */
        community->unanswered_serial = 0;
        community->view->lane->queries.unanswered = 0;
        memset(community->shunned, 0, sizeof community->shunned);
    }
    memset(community->by_address, 0, sizeof community->by_address);
    for (uint16_t seat = 0; seat < SEATS_MAX; seat++) {
        if (seating->members[seat].port != 0)
            community->by_address[place_of(community, &seating->members[seat].address)] = seat + 1;
        else
            community->shunned[seat] = (struct shunning){0};
    }
    return true;
}

uint16_t community_seat_at(const struct community *community, const struct address *address) {
    return community->seating.joined
               ? (uint16_t)(community->by_address[place_of(community, address)] - 1)
               : NOBODY;
}

void community_shun(struct community *community, const struct address *address) {
    uint16_t seat = community_seat_at(community, address);
    community->tcp->stats->peer_failures++;
    tick_t now = community->tcp->loop->now;
    if (seat == NOBODY || now < community->shunned[seat].until) /* this was under way already */
        return;
    struct shunning *shunning = &community->shunned[seat];
    shunning->span = now - shunning->until < SHUNNED_MAX
                         ? clamp(2 * shunning->span, SHUNNED_FIRST, SHUNNED_MAX)
                         : SHUNNED_FIRST;
    shunning->until = now + shunning->span;
}

const struct endpoint *community_member(const struct community *community, uint16_t seat) {
    bool usable = seat < SEATS_MAX && community->seating.members[seat].port != 0 &&
                  community->tcp->loop->now >= community->shunned[seat].until;
    return usable ? &community->seating.members[seat] : NULL;
}

size_t community_receive(struct community *community, struct packet datagrams[], size_t count) {
    const struct net *net = community->tcp->net;
    struct packet queries[BURST];
    size_t query_count = 0, kept = 0;
    if (net->lookup_port == 0)
        return count;
    for (size_t i = 0; i < count; i++) {
        uint16_t port = be16(udp_header_of(&datagrams[i])->to);
        if (port == net->lookup_port)
            queries[query_count++] = datagrams[i];
        else if (port == MIRROR_ASKING_PORT + net->worker)
            take_answer(community, udp_payload(&datagrams[i]));
        else
            datagrams[kept++] = datagrams[i];
    }
    if (query_count > 0)
        answer_queries(community, queries, query_count);
    return kept;
}
