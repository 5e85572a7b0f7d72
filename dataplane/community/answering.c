/* A parent's answers. All of a burst's queries are checked, then probed together, and then
 * answered. */
#include "dataplane/community/community.h"
#include "dataplane/net/udp.h"

_Static_assert(BURST <= MIRROR_KEYS_MAX, "a burst is probed at once");

struct question {
    uint16_t slot;
    bool last_was_false;
    uint8_t tried_count;
    uint16_t tried[CLAIMANTS_TRIED_MAX];
};

static struct community_shared *shared_of(const struct community *community) {
    return &community->store->arena.shared->community;
}

static bool is_well_formed(struct text message) {
    const struct query *query = (const struct query *)sealed_header_of(message);
    return query != NULL && query->header.type == MESSAGE_QUERY &&
           message.len >= sizeof *query + SEAL_BYTES && message.len <= QUERY_BYTES_MAX &&
           message.len % 2 == 0 && query->worker < WORKERS_MAX;
}

/* A load tester repeats its queries. */
static bool is_new(struct community *community, const struct query *query) {
    uint16_t slot = query->header.slot;
    if (slot >= MEMBER_SLOTS)
        return true;
    struct query_window *own = &shared_of(community)->windows[slot][query->worker];
    uint64_t session = word_at((const char *)community->member_table.keys[slot].queries.bytes);
    if (own->session != session)
        *own = (struct query_window){.session = session};
    return window_admits(&own->window, query->header.serial);
}

static bool read_query(struct community *community, struct text message, struct question *question,
                       struct key *key) {
    const struct member_table *member_table = &community->member_table;
    const struct query *query = (const struct query *)message.data;
    struct stats *stats = community->tcp->stats;
    if (!is_well_formed(message)) {
        stats->community_malformed++;
        return false;
    }
    uint16_t slot = (uint16_t)min_of(query->header.slot, MEMBER_SLOTS);
    if (!member_table->taken[slot] || !is_sealed(message, &member_table->keys[slot].queries)) {
        stats->community_unsigned++;
        return false;
    }
    if (!is_new(community, query)) {
        stats->community_replayed++;
        return false;
    }
    *question =
        (struct question){.slot = slot,
                          .last_was_false = query->last_was_false && slot < MEMBER_SLOTS,
                          .tried_count = (uint8_t)((message.len - sizeof *query - SEAL_BYTES) /
                                                   sizeof *question->tried)};
    for (size_t i = 0; i < question->tried_count; i++)
        memcpy(&question->tried[i], (const char *)(query + 1) + i * sizeof *question->tried,
               sizeof *question->tried);
    memcpy(key, query->key, sizeof *key);
    return true;
}

static uint16_t choose(struct community *community, const struct question *question,
                       struct claimants *claimants) {
    uint16_t last = question->tried_count > 0 ? question->tried[question->tried_count - 1] : NOBODY;
    if (question->last_was_false && last < MEMBER_SLOTS)
        __atomic_fetch_add(&shared_of(community)->false_hits[last], 1, __ATOMIC_RELAXED);
    claimants_drop(claimants, question->slot);
    for (size_t i = 0; i < question->tried_count; i++)
        claimants_drop(claimants, question->tried[i]);
    uint16_t named = question->tried_count < CLAIMANTS_TRIED_MAX
                         ? rota_name(&community->round_robin, claimants)
                         : NOBODY;
    community->tcp->stats->community_answers++;
    community->tcp->stats->community_named += named != NOBODY;
    return named;
}

static void probe(const struct community *community, const struct key keys[],
                  struct claimants claimants[], size_t count) {
    mirrors_probe(community->probe, community->store->arena.mirrors, &community->member_table.banks,
                  keys, claimants, count);
}

static void reply(struct community *community, const struct packet *packet,
                  const struct question *question, uint16_t named) {
    const struct query *query = (const struct query *)udp_payload(packet).data;
    struct answer answer = {.header = query->header, .named = named, .worker = query->worker};
    char room[sizeof answer + SEAL_BYTES];
    struct builder out = BUILDER_ON(room);
    answer.header.type = MESSAGE_ANSWER;
    put(&out, BYTES_OF(&answer));
    put_seal(&out, &community->member_table.keys[question->slot].answers);
    if (udp_reply(packet, built(&out), TEXT("")))
        count_sent(community, out.len, &packet->from);
}

void answer_queries(struct community *community, const struct packet packets[], size_t count) {
    const struct packet *sound[BURST];
    struct question questions[BURST];
    struct key keys[BURST];
    struct claimants claimants[BURST];
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        sound[kept] = &packets[i];
        kept += read_query(community, udp_payload(&packets[i]), &questions[kept], &keys[kept]);
    }
    if (kept > 0)
        probe(community, keys, claimants, kept);
    for (size_t i = 0; i < kept; i++)
        reply(community, sound[i], &questions[i], choose(community, &questions[i], &claimants[i]));
}

uint16_t answer_own(struct community *community, const struct mirror_lookup *lookup,
                    const struct key *key) {
    struct question question = {
        community->member_table.own_slot, lookup->last_was_false, lookup->tried_count, {0}};
    struct claimants claimants;
    memcpy(question.tried, lookup->tried, sizeof question.tried);
    probe(community, key, &claimants, 1);
    return choose(community, &question, &claimants);
}
