#include "dataplane/proxy/hop/community.h"

bool find_by_mirror(struct request *request, enum step *step) {
    struct community *community = &request->proxy->community;
    struct inquiry *inquiry = &request->routing.inquiry;
    if (!community->seating.joined || !suits_siblings(request))
        return false;
    if (inquiry->answered) {
        if (inquiry->named == NOBODY || inquiry->tried_count == CLAIMANTS_TRIED_MAX)
            return false;
        const struct endpoint *child = community_member(community, inquiry->named);
        inquiry->tried[inquiry->tried_count++] = inquiry->named;
        inquiry->last_was_false = false;
        inquiry->answered = false; /* so if that one fails, the parent is asked again */
        if (child != NULL)
            return take_hop(request, child, HOP_SIBLING_BY_MIRROR, step);
    }
    inquiry_begin(community, inquiry, &request->key, request_task(request));
    *step = go(request, REQUEST_AWAIT_MIRROR);
    return true;
}

enum step on_await_mirror(struct request *request) {
    struct inquiry *inquiry = &request->routing.inquiry;
    tick_t limit = request->proxy->settings->timeouts.lookup;
    if (!inquiry->answered && !has_waited(request, limit)) {
        if (!inquiry->is_sent)
            inquiry_send(&request->proxy->community, inquiry, &request->key);
        return inquiry->is_sent ? park(request, limit) : poll_later(request);
    }
    inquiry_end(&request->proxy->community, inquiry, true);
    return go(request, REQUEST_ROUTE);
}

/* Not for the rest of a body, which it may just have broken off. */
bool find_community_parent(struct request *request, enum step *step) {
    const struct community *community = &request->proxy->community;
    const struct seating *seating = &community->seating;
    const struct endpoint *parent = community_member(community, seating->parents_seat);
    if (!parent_answers(community) || parent == NULL || seating->parenting ||
        !seating->parent_relays || community->settings->community.fetch != FETCH_BY_PARENT ||
        request->routing.relay_failed || request->purpose == PURPOSE_RESUME ||
        !suits_parents(request))
        return false;
    if (screen_first(request, step))
        return true;
    request->proxy->stats->community_relayed++;
    return take_hop(request, parent, HOP_COMMUNITY_PARENT, step);
}
