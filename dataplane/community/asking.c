/* A child's look-ups. A parent that has let one time out is still asked, but not awaited until it
 * answers again. */
#include "dataplane/community/community.h"
#include "dataplane/net/udp.h"

static struct mirror_lookup **place_of(struct community *community, uint64_t serial) {
    return &community->pending[serial % MIRROR_LOOKUPS_MAX];
}

void mirror_lookup_send(struct community *community, struct mirror_lookup *lookup,
                        const struct key *key) {
    const struct member_table *member_table = &community->member_table;
    struct net *net = community->tcp->net;
    char room[QUERY_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct query query = {
        .header = {COMMUNITY_VERSION, MESSAGE_QUERY, member_table->own_slot, lookup->serial},
        .worker = (uint8_t)net->worker,
        .last_was_false = lookup->last_was_false};
    memcpy(query.key, key, sizeof *key);
    put(&out, BYTES_OF(&query));
    put(&out,
        (struct text){(const char *)lookup->tried, lookup->tried_count * sizeof *lookup->tried});
    put_seal(&out, &member_table->own_keys.queries);
    lookup->is_sent = udp_send(net, (uint16_t)(MIRROR_ASKING_PORT + net->worker),
                               &member_table->lookups, built(&out), TEXT(""));
    if (lookup->is_sent)
        count_sent(community, out.len, &member_table->lookups.address);
}

void mirror_lookup_begin(struct community *community, struct mirror_lookup *lookup,
                         const struct key *key, struct task *asker) {
    struct thread_area *area = community->store->area;
    area->stats.community_lookups++;
    lookup->answered = true;
    lookup->named = community->member_table.parenting ? answer_own(community, lookup, key) : NOBODY;
    if (community->member_table.parenting)
        return;
    lookup->serial = ++area->queries.serial;
    if (area->queries.unanswered++ == 0)
        area->queries.unanswered_since = community->tcp->loop->now;
    mirror_lookup_send(community, lookup, key);
    struct mirror_lookup **place = place_of(community, lookup->serial);
    if (parent_answers(community) && *place == NULL) {
        *place = lookup;
        lookup->asker = asker;
        lookup->answered = false;
    }
}

void mirror_lookup_end(struct community *community, struct mirror_lookup *lookup, bool timed_out) {
    if (lookup->asker == NULL)
        return;
    *place_of(community, lookup->serial) = NULL;
    lookup->asker = NULL;
    lookup->answered = true;
    community->tcp->stats->community_timeouts += timed_out;
    if (timed_out)
        community->unanswered_serial = max_of(community->unanswered_serial, lookup->serial);
}

void take_answer(struct community *community, struct text message) {
    struct stats *stats = community->tcp->stats;
    const struct answer *answer = (const struct answer *)sealed_header_of(message);
    if (answer == NULL || message.len != sizeof *answer + SEAL_BYTES ||
        answer->header.type != MESSAGE_ANSWER) {
        stats->community_malformed++;
        return;
    }
    if (!community->member_table.joined ||
        answer->header.slot != community->member_table.own_slot ||
        !is_sealed(message, &community->member_table.own_keys.answers)) {
        stats->community_unsigned++;
        return;
    }
    uint64_t serial = answer->header.serial;
    struct mirror_lookup *lookup = *place_of(community, serial);
    bool is_awaited = lookup != NULL && lookup->serial == serial;
    if (answer->worker != community->tcp->net->worker ||
        (!is_awaited && serial <= community->answered_serial)) {
        stats->community_replayed++;
        return;
    }
    community->answered_serial = max_of(community->answered_serial, serial);
    community->store->area->queries.unanswered = 0;
    if (!is_awaited)
        return;
    lookup->named = answer->named;
    task_wake(community->tcp->loop, lookup->asker);
    mirror_lookup_end(community, lookup, false);
}
