#include "dataplane/proxy/hop/to_peer.h"

#include "cache/rules/validation.h"
#include "cache/rules/variant.h"
#include "dataplane/peers/updates.h"
#include "dataplane/proxy/fill/slices.h"
#include "dataplane/proxy/fill/storing.h"
#include "dataplane/proxy/hop/hop.h"
#include "dataplane/proxy/services/tunnel.h"

void put_peer_fields(struct builder *out, struct request *request) {
    struct cache_peer *peer = peer_in_use(request);
    request->proxy->stats->peer_requests++;
    if (peer != NULL) {
        peer->tally->requests++;
        put_update_request(out, peer);
    }
    if (is_sibling(request->routing.hop))
        put_format(out, "Cache-Control: only-if-cached\r\n" REALM_FIELD ": %lu\r\n",
                   request->listener.realm);
    put(out, TEXT("Connection: " REALM_FIELD ", X-Accept-Digest-Update\r\n"));
}

/* Any other cache has only what the URL's own host says. */
static bool is_of_our_realm(const struct request *request) {
    uint64_t realm = 0;
    text_to_number(field_value(&request->answer.head.fields, FIELD_UMBEL_REALM), &realm);
    return realm == request->listener.realm;
}

static bool is_fresh_and_shareable(struct request *request) {
    const struct head *answer = &request->answer.head;
    char room[VARIANT_MAX];
    struct object_spec spec;
    return describe(request, &answer->fields, answer->status == 206 ? 200 : answer->status,
                    &BUILDER_ON(room), &spec) == VERDICT_STORED &&
           is_fresh(&spec.freshness, request->received);
}

/* An error, or anything that would make us drop what we have, is left for the origin to say. */
static bool siblings_answer_will_do(struct request *request) {
    const struct head *answer = &request->answer.head;
    uint16_t status = answer->status;
    struct range range;
    if (!is_of_our_realm(request))
        return false;
    if (status == 304 && request->purpose == PURPOSE_VALIDATE) {
        struct fields stored;
        fields_of_head(&stored, object_head(request->reader.object));
        return validators_agree(&stored, &answer->fields);
    }
    if (request->purpose == PURPOSE_SLICES && !has_wanted_slices(request, &range))
        return false;
    bool has_content = status == 200 || status == 203 || status == 204 || status == 300 ||
                       status == 301 || status == 308 || (status == 206 && request->asks_range);
    return has_content && is_fresh_and_shareable(request);
}

void count_peer_hit(struct request *request) {
    struct cache_peer *peer = peer_in_use(request);
    enum hop hop = request->routing.hop;
    if (hop == HOP_DIRECT || hop == HOP_PARENT || hop == HOP_COMMUNITY_PARENT)
        return;
    request->proxy->stats->peer_hits++;
    request->proxy->stats->community_quasi_hits += hop == HOP_SIBLING_BY_MIRROR;
    if (peer != NULL)
        peer->tally->true_hits++;
}

enum step pass_over_sibling(struct request *request) {
    struct cache_peer *peer = peer_in_use(request);
    bool by_mirror = request->routing.hop == HOP_SIBLING_BY_MIRROR;
    request->proxy->stats->peer_false_hits++;
    request->proxy->stats->community_false_hits += by_mirror;
    request->routing.inquiry.last_was_false = by_mirror;
    if (peer != NULL)
        peer->tally->false_hits++;
    return fall_through(request, false);
}

static bool is_chosen_by_operator(struct request *request) {
    const struct cache_peer *peer = peer_in_use(request);
    return request->routing.hop != HOP_COMMUNITY_PARENT &&
           (peer == NULL || !peer->settings.is_found);
}

static bool accept_parents_answer(struct request *request, enum step *step) {
    uint16_t status = request->answer.head.status;
    if (request->purpose == PURPOSE_TUNNEL) {
        request->routing.hop =
            status / 100 == 2 ? request->routing.hop : HOP_DIRECT; /* so that this is final */
        *step = status / 100 == 2
                    ? begin_tunnel(request)
                    : refuse(request, status == 403 ? 403 : 502, "the parent refused the tunnel");
        return false;
    }
    /* It may be the parent that cannot reach the origin, or may not. */
    bool is_doubtful = (status >= 502 && status <= 504) || status == 508 ||
                       (status == 403 && !is_chosen_by_operator(request));
    if (is_doubtful && may_fall_through(request) &&
        !request->proxy->settings->origins.never_direct) {
        *step = fall_through(request, false);
        return false;
    }
    return true;
}

bool accept_peers_answer(struct request *request, enum step *step) {
    struct cache_peer *peer = peer_in_use(request);
    if (peer != NULL) {
        peer_note_round_trip(peer, request->upstream.conn->rtt.smoothed);
        take_update(peer, &request->answer.head.fields);
    }
    if (!is_sibling(request->routing.hop))
        return accept_parents_answer(request, step);
    if (siblings_answer_will_do(request))
        return true;
    *step = pass_over_sibling(request);
    return false;
}
