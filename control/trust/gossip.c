#include "control/trust/gossip.h"

#include "control/http/transfer.h"
#include "control/trust/revocations.h"

#include <inttypes.h>

#define OFFERED_AT_ONCE 12 /* which fit a transfer's request, in hexadecimal */
#define CHECKS_PER_SECOND 200

static struct transfer_slot *slot_of(const struct gossip *gossip, const struct visit *visit) {
    return &gossip->arena->transfers->slots[FIRST_TRUST_TRANSFER + (visit - gossip->visits)];
}

void gossip_init(struct gossip *gossip, const struct arena *arena,
                 const struct settings *settings) {
    gossip->arena = arena;
    gossip->settings = settings;
    gossip->checks.per_second = CHECKS_PER_SECOND;
    for (size_t i = 0; i < TRUST_TRANSFERS; i++)
        transfer_cancel(arena, slot_of(gossip, &gossip->visits[i]));
}

/* False if it lacks no more of ours. */
static bool put_offer(struct builder *out, const struct trust_shared *trust, struct visit *visit) {
    char hex[2 * REVOCATION_BYTES + 1];
    unsigned count = 0;
    for (; visit->offered < trust->revoked_count && count < OFFERED_AT_ONCE; visit->offered++) {
        if (visit->has[visit->offered / 64] >> visit->offered % 64 & 1)
            continue;
        put(out,
            text_of(sodium_bin2hex(hex, sizeof hex, (const uint8_t *)trust->revoked[visit->offered],
                                   REVOCATION_BYTES)));
        count++;
    }
    return count > 0;
}

static void go_on(struct gossip *gossip, struct visit *visit) {
    const struct trust_shared *trust = gossip->arena->trust;
    char room[128 + 2 * REVOCATION_BYTES * OFFERED_AT_ONCE];
    struct builder target = BUILDER_ON(room);
    put_format(&target, REVOKED_PATH "%" PRIu64 "/%u/", trust->revoked_sum, visit->read);
    visit->is_running = visit->read < REVOCATIONS_MAX || put_offer(&target, trust, visit);
    if (visit->is_running)
        transfer_start(gossip->arena, slot_of(gossip, visit),
                       &(struct transfer_order){visit->node, false, gossip->settings->timeouts.peer,
                                                built(&target), TEXT("")});
}

/* False if the visit is over: the node has just what we have, or is of no use. */
static bool take_answer(struct gossip *gossip, struct visit *visit) {
    struct trust_shared *trust = gossip->arena->trust;
    const struct transfer_slot *slot = slot_of(gossip, visit);
    struct text body = transfer_body(gossip->arena, slot);
    bool is_whole = slot->state == TRANSFER_DONE && slot->status == 200;
    if (!is_whole || !text_equal(text_cut(&body, '\n'), TEXT("differs")) ||
        body.len > REVOCATIONS_PER_ANSWER * REVOCATION_BYTES || !revocations_hear(trust, body))
        return false;
    bool is_last = body.len < REVOCATIONS_PER_ANSWER * REVOCATION_BYTES;
    for (; body.len > 0; body = text_after(body, REVOCATION_BYTES)) {
        uint32_t own = revocation_of(trust, id_of_key(body.data));
        if (own > 0)
            visit->has[(own - 1) / 64] |= UINT64_C(1) << (own - 1) % 64;
    }
    visit->read =
        is_last ? REVOCATIONS_MAX : min_of(visit->read + REVOCATIONS_PER_ANSWER, REVOCATIONS_MAX);
    return true;
}

/* They take turns, as anyone may fill one. */
static void empty_inbox(struct gossip *gossip, tick_t now) {
    struct trust_shared *trust = gossip->arena->trust;
    struct revocation_inbox *inbox = &trust->inboxes[gossip->turn++ % gossip->arena->worker_count];
    for (; ring_count(&inbox->ring) > 0 && rate_allows(&gossip->checks, now);
         ring_consume(&inbox->ring, 1))
        revocations_hear(trust, BYTES_OF(RING_AT(inbox->each, inbox->ring.consumed)));
}

bool gossip_tick(struct gossip *gossip, tick_t now) {
    empty_inbox(gossip, now);
    for (struct visit *visit = gossip->visits; visit < gossip->visits + TRUST_TRANSFERS; visit++) {
        if ((!visit->is_running && gossip->contact_count == 0) ||
            !transfer_is_over(gossip->arena, slot_of(gossip, visit)))
            continue;
        if (!visit->is_running)
            *visit = (struct visit){.is_running = true,
                                    .node = gossip->contacts[--gossip->contact_count]};
        else
            visit->is_running = take_answer(gossip, visit);
        if (visit->is_running)
            go_on(gossip, visit);
    }
    return gossip->contact_count > 0;
}
