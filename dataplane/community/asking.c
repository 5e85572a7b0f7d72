/* A child's look-ups. A parent that has let one time out is still asked, but not awaited until it
 * answers again. */
#include "dataplane/community/community.h"
#include "dataplane/net/udp.h"

static struct inquiry **place_of(struct community *community, uint64_t serial) {
    return &community->pending[serial % INQUIRIES_MAX];
}

void inquiry_send(struct community *community, struct inquiry *inquiry, const struct key *key) {
    const struct seating *seating = &community->seating;
    struct net *net = community->tcp->net;
    char room[QUERY_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct query query = {
        .header = {COMMUNITY_VERSION, MESSAGE_QUERY, seating->own_seat, inquiry->serial},
        .worker = (uint8_t)net->worker,
        .last_was_false = inquiry->last_was_false};
    memcpy(query.key, key, sizeof *key);
    put(&out, BYTES_OF(&query));
    put(&out,
        (struct text){(const char *)inquiry->tried, inquiry->tried_count * sizeof *inquiry->tried});
    put_seal(&out, &seating->own_keys.queries);
    inquiry->is_sent = udp_send(net, (uint16_t)(MIRROR_ASKING_PORT + net->worker),
                                &seating->lookups, built(&out), TEXT(""));
    if (inquiry->is_sent)
        count_sent(community, out.len, &seating->lookups.address);
}

void inquiry_begin(struct community *community, struct inquiry *inquiry, const struct key *key,
                   struct task *asker) {
    struct lane *lane = community->view->lane;
    lane->stats.community_lookups++;
    inquiry->answered = true;
    inquiry->named = community->seating.parenting ? answer_own(community, inquiry, key) : NOBODY;
    if (community->seating.parenting)
        return;
    inquiry->serial = ++lane->queries.serial;
    if (lane->queries.unanswered++ == 0)
        lane->queries.unanswered_since = community->tcp->loop->now;
    inquiry_send(community, inquiry, key);
    struct inquiry **place = place_of(community, inquiry->serial);
    if (parent_answers(community) && *place == NULL) {
        *place = inquiry;
        inquiry->asker = asker;
        inquiry->answered = false;
    }
}

void inquiry_end(struct community *community, struct inquiry *inquiry, bool timed_out) {
    if (inquiry->asker == NULL)
        return;
    *place_of(community, inquiry->serial) = NULL;
    inquiry->asker = NULL;
    inquiry->answered = true;
    community->tcp->stats->community_timeouts += timed_out;
    if (timed_out)
        community->unanswered_serial = max_of(community->unanswered_serial, inquiry->serial);
}

void take_answer(struct community *community, struct text message) {
    struct stats *stats = community->tcp->stats;
    const struct answer *answer = (const struct answer *)sealed_header_of(message);
    if (answer == NULL || message.len != sizeof *answer + SEAL_BYTES ||
        answer->header.type != MESSAGE_ANSWER) {
        stats->community_malformed++;
        return;
    }
    if (!community->seating.joined || answer->header.seat != community->seating.own_seat ||
        !is_sealed(message, &community->seating.own_keys.answers)) {
        stats->community_unsigned++;
        return;
    }
    uint64_t serial = answer->header.serial;
    struct inquiry *inquiry = *place_of(community, serial);
    bool is_awaited = inquiry != NULL && inquiry->serial == serial;
    if (answer->worker != community->tcp->net->worker ||
        (!is_awaited && serial <= community->answered_serial)) {
        stats->community_replayed++;
        return;
    }
    community->answered_serial = max_of(community->answered_serial, serial);
    community->view->lane->queries.unanswered = 0;
    if (!is_awaited)
        return;
    inquiry->named = answer->named;
    task_wake(community->tcp->loop, inquiry->asker);
    inquiry_end(community, inquiry, false);
}
