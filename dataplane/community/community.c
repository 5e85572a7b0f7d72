#include "dataplane/community/community.h"

#include "dataplane/net/udp.h"

/* By then the parent has dropped a child that has died. */
#define SHUNNED_FIRST (2 * SECOND)
#define SHUNNED_MAX (32 * SECOND)

void community_init(struct community *community, struct transports *transports,
                    struct store_handle *store) {
    community->tcp = transports->tcp;
    community->store = store;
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
        if (entry == 0 ||
            address_equal(&community->member_table.members[entry - 1].address, address))
            return place;
    }
}

bool community_follow(struct community *community) {
    struct member_table *member_table = &community->member_table;
    const struct seal_key before = member_table->own_keys.queries;
    if (!REFRESH(&community->store->arena.shared->community.member_table, member_table,
                 &community->generation))
        return false;
    if (memcmp(&before, &member_table->own_keys.queries, sizeof before) != 0) { /* another parent */
        community->unanswered_serial = 0;
        community->store->area->queries.unanswered = 0;
        memset(community->shunned, 0, sizeof community->shunned);
    }
    memset(community->by_address, 0, sizeof community->by_address);
    for (uint16_t slot = 0; slot < MEMBER_SLOTS; slot++) {
        if (member_table->members[slot].port != 0)
            community->by_address[place_of(community, &member_table->members[slot].address)] =
                slot + 1;
        else
            community->shunned[slot] = (struct shunning){0};
    }
    return true;
}

uint16_t community_slot_at(const struct community *community, const struct address *address) {
    return community->member_table.joined
               ? (uint16_t)(community->by_address[place_of(community, address)] - 1)
               : NOBODY;
}

void community_shun(struct community *community, const struct address *address) {
    uint16_t slot = community_slot_at(community, address);
    community->tcp->stats->peer_failures++;
    tick_t now = community->tcp->loop->now;
    if (slot == NOBODY || now < community->shunned[slot].until) /* this was under way already */
        return;
    struct shunning *shunning = &community->shunned[slot];
    shunning->span = now - shunning->until < SHUNNED_MAX
                         ? clamp(2 * shunning->span, SHUNNED_FIRST, SHUNNED_MAX)
                         : SHUNNED_FIRST;
    shunning->until = now + shunning->span;
}

const struct endpoint *community_member(const struct community *community, uint16_t slot) {
    bool usable = slot < MEMBER_SLOTS && community->member_table.members[slot].port != 0 &&
                  community->tcp->loop->now >= community->shunned[slot].until;
    return usable ? &community->member_table.members[slot] : NULL;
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
