#include "control/overlay/publishing.h"

#include "control/overlay/group_lookup.h"
#include "control/overlay/groups.h"
#include "control/overlay/holders.h"
#include "control/overlay/messages.h"
#include "control/overlay/overlay_state.h"
#include "control/overlay/review.h"

#define RENEW_AFTER (DHT_VALUE_LASTS_MS * MILLISECOND / 5 * 4)
#define RETRY_AFTER (2 * SECOND)
#define LOOK_AGAIN_AFTER (60 * SECOND)
#define REVIEWS_PER_TICK 8
#define MEMBERSHIPS_MAX (OVERLAY_GROUPS_MAX / 2)
#define NEAR_MARGIN (2 * MILLISECOND)

static struct text sign_record(struct overlay *overlay, struct overlay_group *group,
                               enum overlay_says says) {
    const struct settings *settings = overlay->settings;
    struct endpoint own = endpoint_for_members(settings, &settings->overlay.address);
    struct holds_body body = {.http = to_wire(&own), .contents = group->contents};
    struct builder out = BUILDER_ON(group->record);
    put_overlay_header(&out, says, &group->name);
    put(&out, says == SAYS_HOLDS ? BYTES_OF(&body) : TEXT(""));
    put_endorsement(&out, &overlay->notary, TO_OVERLAY, overlay->wall);
    return built(&out);
}

static void repeat_after(struct overlay *overlay, struct overlay_group *group, tick_t span) {
    group->repeat_at = overlay->now + span;
    group_due_by(overlay, group, group->repeat_at);
}

/* A record stays on the nodes that were nearest to its name when we put it. A young overlay may
 * still be growing, so we put the record again, less often the longer we have been joined. */
static void put_record(struct overlay *overlay, struct overlay_group *group) {
    bool is_sent = overlay->dht->put(overlay->dht, &group->name, BYTES_OF(&group->record), 0);
    repeat_after(overlay, group, RETRY_AFTER + (is_sent ? overlay->now - overlay->joined_at : 0));
}

static void set_member(struct overlay *overlay, struct overlay_group *group, bool is_member) {
    overlay->groups.member_count += (size_t)is_member - group->is_member;
    group->is_member = is_member;
}

static void announce_after(struct overlay *overlay, struct overlay_group *group, tick_t span) {
    group->announce_at = overlay->now + span;
    group_due_by(overlay, group, group->announce_at);
}

/* Each holder adds to the cost of a lookup, so we join a full group only if no holder is near us.
 * The limit for staying is higher than for joining, or nodes would keep swapping places. */
static bool is_crowded(struct overlay *overlay, const struct overlay_group *group) {
    uint64_t enough = overlay->settings->overlay.holders, count = 0;
    uint32_t nearest = overlay->shared->nearest_rtt;
    bool has_one_near = nearest == 0;
    for (unsigned slot = 0; slot < group->lookup->member_count; slot++) {
        const struct holder *holder = group_lookup_holder(overlay, group->lookup, slot);
        if (holder == NULL || !holder_is_usable(overlay, holder))
            continue;
        count++;
        has_one_near |=
            holder->measured_at == 0 || holder->rtt <= 2 * (tick_t)nearest + NEAR_MARGIN;
    }
    return count >= HOLDERS_MAX || count >= (has_one_near && !group->is_member ? 1 : 3) * enough;
}

/* Limits the memberships so that their renewals take at most 5/6 of the join rate. */
static bool has_room_for(struct overlay *overlay, const struct overlay_group *group) {
    uint64_t most = overlay->settings->overlay.joins_per_second * RENEW_AFTER / SECOND / 6 * 5;
    if (group->is_member || overlay->groups.member_count < min_of(most, MEMBERSHIPS_MAX))
        return true;
    struct overlay_group *least = group_of_least_worth(overlay, true);
    if (least == NULL || least->worth >= group->worth)
        return false;
    set_member(overlay, least, false); /* its record is left to expire */
    return true;
}

static void decide_membership(struct overlay *overlay, struct overlay_group *group) {
    bool joins = !is_crowded(overlay, group) && has_room_for(overlay, group);
    group->lookup->users--;
    group->lookup = NULL;
    list_remove(&group->counting);
    set_member(overlay, group, joins);
    group->announced = group->contents;
    announce_after(overlay, group, RENEW_AFTER);
    /* next_to_review() skipped the group during the count, so restore `soonest_due`. */
    group_due_by(overlay, group, group->due_at);
    if (!joins)
        return;
    sign_record(overlay, group, SAYS_HOLDS);
    put_record(overlay, group);
    overlay_stats(overlay)->overlay_joins++;
}

static void offer(struct overlay *overlay, struct overlay_group *group, wall_t fresh_until) {
    uint64_t stale_in_ms =
        excess((uint64_t)fresh_until, (uint64_t)overlay->wall + SHARED_WHILE_FRESH_FOR_MS);
    group_due_by(overlay, group,
                 overlay->now + min_of((stale_in_ms + 1) * MILLISECOND, RENEW_AFTER));
    if (overlay->now < group->announce_at && group->contents == group->announced) {
        if (group->is_member && overlay->now >= group->repeat_at) {
            overlay->groups.may_publish = false;
            put_record(overlay, group);
        }
        group_due_by(overlay, group,
                     group->is_member ? min_of(group->announce_at, group->repeat_at)
                                      : group->announce_at);
        return;
    }
    overlay->groups.may_publish = false;
    group->lookup = group_lookup_open(overlay, group->namespace_id, group->own.url, NULL);
    if (group->lookup == NULL) {
        group->announced = group->contents;
        announce_after(overlay, group, RETRY_AFTER);
        return;
    }
    group->lookup->users++;
    list_append(&overlay->groups.counting, &group->counting);
}

static void withdraw(struct overlay *overlay, struct overlay_group *group, bool may_grow) {
    if (group->is_member) {
        overlay_stats(overlay)->overlay_leaves += overlay->dht->put(
            overlay->dht, &group->name, sign_record(overlay, group, SAYS_LEAVES), 0);
        overlay->groups.may_publish = false;
    }
    set_member(overlay, group, false);
    group->announce_at = 0;
    if (may_grow)
        group_due_by(overlay, group, overlay->now + LOOK_AGAIN_AFTER);
    else
        group_discard(overlay, group);
}

/* Members come first, as they may have to leave. NULL if none is due. */
static struct overlay_group *next_to_review(struct overlay *overlay) {
    struct overlay_groups *groups = &overlay->groups;
    struct overlay_group *best = NULL;
    if (overlay->now < groups->soonest_due)
        return NULL;
    groups->soonest_due = UINT64_MAX;
    GROUP_EACH(group, groups) {
        if (group->lookup != NULL)
            continue;
        groups->soonest_due = min_of(groups->soonest_due, group->due_at);
        if (group->due_at <= overlay->now &&
            (best == NULL ||
             (group->is_member != best->is_member ? group->is_member : group->worth > best->worth)))
            best = group;
    }
    if (best != NULL)
        best->due_at = UINT64_MAX; /* a change during the review makes it due again */
    return best;
}

/* False if there is no more to do in this tick. */
static bool review_one(struct overlay *overlay) {
    struct overlay_groups *groups = &overlay->groups;
    groups->may_publish = groups->may_publish || rate_allows(&overlay->join_rate, overlay->now);
    if (groups->in_review == NULL && groups->may_publish)
        groups->in_review = next_to_review(overlay);
    struct overlay_group *group = groups->in_review;
    if (group == NULL)
        return false;
    struct review_result result = group_review(overlay, group);
    if (result.state == REVIEW_GOES_ON)
        return false;
    groups->in_review = NULL;
    if (result.state == OFFER_STORED)
        offer(overlay, group, result.fresh_until);
    else
        withdraw(overlay, group, result.may_grow);
    return true;
}

bool publishing_tick(struct overlay *overlay) {
    struct overlay_groups *groups = &overlay->groups;
    for (unsigned reviews = 0; reviews < REVIEWS_PER_TICK && review_one(overlay); reviews++)
        continue;
    LIST_EACH(group, &groups->counting, struct overlay_group, counting)
        if (!group_lookup_is_growing(overlay, group->lookup))
            decide_membership(overlay, group);
    return groups->in_review != NULL;
}

void publishing_hear(struct overlay *overlay, const struct dht_event *event) {
    struct overlay_group *group = group_named(overlay, &event->name);
    if (group != NULL && group->is_member && !event->succeeded)
        repeat_after(overlay, group, RETRY_AFTER);
}

void publishing_renew_all(struct overlay *overlay) {
    GROUP_EACH(group, &overlay->groups)
        announce_after(overlay, group, 0);
}
