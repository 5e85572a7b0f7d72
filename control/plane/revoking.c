#include "control/plane/revoking.h"

#include "cache/base/memory.h"
#include "control/community/membership.h"
#include "control/overlay/overlay_state.h"
#include "control/plane/plane.h"
#include "control/text/state_file.h"
#include "control/trust/revocations.h"

#include <stdlib.h>

/* After a start or a change, the gap between rounds doubles from the first to the second. */
#define ROUND_GAP_MIN SECOND
#define ROUND_GAP_MAX (32 * SECOND)

void revoking_start(struct control *control) {
    struct revoking *revoking = &control->revoking;
    struct trust_shared *trust = control->arena.trust;
    gossip_init(&revoking->gossip, &control->arena, &control->settings);
    revoking->file = state_file_open(control->settings.state_dir, "revoked", "umbel-revoked 1\n");
    revoking->round_gap = ROUND_GAP_MIN;
    if (control->arena.shared->control.restarts > 0 && trust->own_id != 0)
        return;
    size_t size = sizeof trust->authority + sizeof trust->revoked;
    struct builder saved = {.data = memory_zeroed(1, size), .capacity = size};
    state_file_read(revoking->file, &saved, "revocations will be learnt from other nodes again");
    revocations_restore(trust, built(&saved));
    revoking->sum = trust->revoked_sum;
    free(saved.data);
}

void revoking_stop(struct control *control) {
    state_file_close(control->revoking.file);
}

/* Keeps a fair sample of up to `most`, having been offered so many before. */
static void offer_contact(struct control *control, const struct endpoint *node, uint32_t most,
                          uint32_t *offered) {
    struct gossip *gossip = &control->revoking.gossip;
    if (node->port == 0 || port_with(&control->settings, &node->address) != NULL)
        return;
    uint32_t place = *offered < most ? *offered : randombytes_uniform(*offered + 1);
    if (place < most)
        gossip->contacts[place] = *node;
    gossip->contact_count = min_of(++*offered, most);
}

static void choose_contacts(struct control *control, uint32_t most) {
    const struct member_table *community = &control->membership->node.member_table;
    uint32_t offered = 0;
    for (uint32_t i = 0; i < control->settings.peers.count; i++)
        offer_contact(control, &control->settings.peers.each[i].address, most, &offered);
    for (size_t i = 0; community->joined && i < MEMBER_SLOTS; i++)
        offer_contact(control, &community->members[i], most, &offered);
    for (size_t i = 0; control->overlay->dht != NULL && i < HOLDERS_KNOWN_MAX; i++)
        offer_contact(control, &control->overlay->holders.each[i].endpoint, most, &offered);
}

static void take_up_news(struct control *control, tick_t now) {
    struct revoking *revoking = &control->revoking;
    struct builder saved = revocations_save(control->arena.trust);
    state_file_save(revoking->file, built(&saved));
    free(saved.data);
    revoking->sum = control->arena.trust->revoked_sum;
    revoking->needs_change =
        control->changes.credentials.revoked.count != control->arena.trust->revoked_count;
    revoking->round_gap = ROUND_GAP_MIN;
    revoking->round_at = now + ROUND_GAP_MIN;
    choose_contacts(control, VISITS_DUE_MAX);
}

/* Every change of the settings takes in the revocations that have been learnt. */
static bool change_nothing(const struct control *control, struct change *change,
                           struct settings_buffer *draft) {
    (void)control, (void)draft;
    snprintf(change->log_message, sizeof change->log_message,
             "took up revocations from other nodes");
    return true;
}

static void renew_credentials(struct control *control, tick_t now) {
    struct revoking *revoking = &control->revoking;
    struct error error;
    if (revoking->change != NULL && revoking->change->state != CHANGE_PENDING &&
        (revoking->change->state == CHANGE_APPLIED || now >= revoking->round_at)) {
        revoking->needs_change |= revoking->change->state == CHANGE_REFUSED;
        change_unwatch(revoking->change);
        revoking->change = NULL;
    }
    if (revoking->change != NULL || !revoking->needs_change)
        return;
    revoking->change = change_submit(control, change_nothing, TEXT(""), TEXT(""), &error);
    revoking->needs_change = revoking->change == NULL;
}

bool revoking_tick(struct control *control, tick_t now) {
    struct revoking *revoking = &control->revoking;
    if (control->arena.trust->own_id == 0)
        return false;
    if (revoking->sum != control->arena.trust->revoked_sum)
        take_up_news(control, now);
    renew_credentials(control, now);
    if (now >= revoking->round_at && revoking->gossip.contact_count == 0) {
        choose_contacts(control, TRUST_TRANSFERS);
        revoking->round_at = now + revoking->round_gap;
        revoking->round_gap = min_of(2 * revoking->round_gap, ROUND_GAP_MAX);
    }
    state_file_tick(revoking->file);
    return gossip_tick(&revoking->gossip, now);
}
