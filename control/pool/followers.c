#include "control/pool/followers.h"

#include "cache/arena/trust.h"
#include "control/http/transfer.h"

#include <inttypes.h>

#define REST (100 * MILLISECOND) /* after a failure, or an answer that brought nothing */
#define GAP_WAIT (2 * SECOND)    /* for another member to have what this one lacks */
#define ANSWER_WAIT (3 * SECOND) /* after an absence, for one that takes connections */

static const struct arena *arena_of(const struct followers *followers) {
    return &followers->log->purges->store->arena;
}

static struct stats *stats_of(const struct followers *followers) {
    return &followers->log->purges->store->area->stats;
}

static void restart(struct followers *followers, uint32_t number, const struct endpoint *member) {
    struct transfer_slot *slot =
        &arena_of(followers)->transfers->slots[FIRST_POOL_TRANSFER + number];
    transfer_cancel(arena_of(followers), slot);
    followers->each[number] = (struct follower){.member = *member, .slot = slot};
    for (size_t i = 0; i < MEMBERS_MAX; i++) /* so that they are not all carried out again */
        if (followers->log->shared->invalidations_read[i].member == member_id(&member->address))
            followers->each[number].read.invalidations =
                max_of(followers->each[number].read.invalidations,
                       followers->log->shared->invalidations_read[i].position);
}

void followers_init(struct followers *followers, struct purge_log *log) {
    followers->log = log;
    for (uint32_t i = 0; i < MEMBERS_MAX; i++)
        restart(followers, i, &(struct endpoint){0});
}

static void confirm_settled(const struct purge_log *log, struct follower *follower) {
    if (log->shared->settled_to < follower->awaited)
        return;
    follower->confirmed = follower->unconfirmed;
    if (follower->unconfirmed == follower->read.purges)
        return;
    follower->unconfirmed = follower->read.purges;
    follower->awaited = purge_log_end(log);
    if (log->shared->settled_to >= follower->awaited)
        follower->confirmed = follower->unconfirmed;
}

/* It does not wait for news while there will soon be more to confirm. */
static void ask(struct followers *followers, struct follower *follower, tick_t now) {
    const struct settings *settings = followers->log->purges->settings;
    bool waits =
        follower->heard_after == followers->absence && follower->confirmed == follower->read.purges;
    char room[128];
    struct builder target = BUILDER_ON(room);
    put_format(&target, PURGES_PATH "%" PRIu64 "/%" PRIu64 "/%" PRIu64 "/%d", follower->read.purges,
               follower->read.invalidations, follower->confirmed, waits);
    transfer_start(
        arena_of(followers), follower->slot,
        &(struct transfer_order){follower->member, uses_node_tls(settings),
                                 settings->timeouts.member + (waits ? PURGES_AWAITED_FOR : 0),
                                 built(&target), TEXT("")});
    follower->state = FOLLOWER_ASKING;
    follower->told = follower->confirmed;
    follower->asked_after = followers->absence;
    follower->asked_at = now;
}

static void note_failure(struct followers *followers, struct follower *follower, tick_t now) {
    const struct transfer_slot *slot = follower->slot;
    bool is_late = now - followers->absence_at > ANSWER_WAIT;
    bool is_refusing =
        slot->rtt != 0 && is_late && now - follower->asked_at < REST && slot->status != 503;
    if (is_refusing && !follower->is_refusing)
        log_line(
            "pool: %s does not give us its purges; it must list us, and all members or none need "
            "the same operator's identities",
            endpoint_name(&follower->member).string);
    follower->is_refusing |= is_refusing;
    if ((slot->rtt == 0 && slot->was_tried && !slot->cancelled) || is_late)
        follower->heard_after = follower->asked_after;
    follower->state = FOLLOWER_RESTING;
    follower->ask_at = now + (follower->is_refusing ? SECOND : REST);
}

static bool read_first_line(struct follower *follower) {
    struct text line = text_cut(&follower->unread, '\n');
    bool is_sound = cut_number(&line, ' ', &follower->after_answer.purges) &&
                    cut_number(&line, ' ', &follower->after_answer.invalidations);
    follower->is_answer_last = text_equal(line, TEXT("end"));
    return is_sound;
}

static void take_answer(struct followers *followers, struct follower *follower, tick_t now) {
    bool is_whole = follower->slot->state == TRANSFER_DONE && follower->slot->status == 200;
    follower->unread = transfer_body(arena_of(followers), follower->slot);
    if (!is_whole || !read_first_line(follower)) {
        stats_of(followers)->pool_purges_malformed += is_whole;
        note_failure(followers, follower, now);
        return;
    }
    follower->state = FOLLOWER_READING;
    follower->is_refusing = false;
    follower->ask_at = follower->unread.len > 0 || follower->heard_after != followers->absence
                           ? 0
                           : follower->asked_at + REST;
}

/* False while the line has to wait. */
static bool take_line(struct followers *followers, struct follower *follower, struct text line,
                      tick_t now) {
    struct purge_order order;
    if (!purge_line_parse(line, &order)) { /* if it was a purge, the next one shows a gap */
        stats_of(followers)->pool_purges_malformed++;
        return true;
    }
    enum taking taking = purge_log_take(followers->log, &order, follower->skips_gaps);
    if (taking == TAKING_NO_ROOM)
        followers->backlog_at = now;
    if (taking == TAKING_DONE || follower->stuck_at == 0) {
        follower->stuck_at = taking == TAKING_DONE ? 0 : now;
    } else if (taking == TAKING_NO_ROOM) {
        if (now - follower->stuck_at > ABSENCE_MIN &&
            followers->log->shared->caught_up == followers->absence)
            note_stall(arena_of(followers));
    } else if (now - max_of(follower->stuck_at, followers->backlog_at) > GAP_WAIT) {
        follower->skips_gaps = purge_log_flush(followers->log);
        followers->backlog_at = now; /* what it now takes will close the others' gaps */
    }
    return taking == TAKING_DONE;
}

static void read_answer(struct followers *followers, struct follower *follower, tick_t now) {
    for (struct text rest = follower->unread; rest.len > 0; follower->unread = rest)
        if (!take_line(followers, follower, text_cut(&rest, '\n'), now))
            return;
    follower->read = follower->after_answer;
    followers->log->shared->invalidations_read[follower - followers->each] =
        (struct confirmation){member_id(&follower->member.address), follower->read.invalidations};
    follower->state = FOLLOWER_RESTING;
    if (follower->is_answer_last) {
        follower->heard_after = follower->asked_after;
        follower->skips_gaps = false;
    } else {
        followers->backlog_at = now;
    }
}

static void follow(struct followers *followers, struct follower *follower, tick_t now) {
    bool is_over = transfer_is_over(arena_of(followers), follower->slot);
    if (follower->state == FOLLOWER_ASKING && is_over)
        take_answer(followers, follower, now);
    else if (follower->state == FOLLOWER_ASKING && follower->asked_after != followers->absence &&
             !follower->slot->cancelled)
        transfer_cancel(arena_of(followers), follower->slot);
    if (follower->state == FOLLOWER_READING)
        read_answer(followers, follower, now);
    confirm_settled(followers->log, follower);
    if (follower->state == FOLLOWER_RESTING && is_over &&
        (now >= follower->ask_at || follower->told != follower->confirmed))
        ask(followers, follower, now);
}

static void end_absence(struct followers *followers) {
    struct purge_log *log = followers->log;
    if (!followers->has_heard_all)
        followers->caught_up_at = log->order.produced;
    followers->has_heard_all = true;
    if ((int32_t)(log->order.consumed - followers->caught_up_at) < 0)
        return;
    purge_log_note_joined(log);
    store_release(&log->shared->caught_up, followers->absence);
}

bool followers_tick(struct followers *followers, tick_t now) {
    const struct settings *settings = followers->log->purges->settings;
    const struct pool_settings *pool = &settings->pool;
    bool has_heard_all = true, is_reading = false;
    const struct trust_shared *trust = arena_of(followers)->trust;
    if (!is_in_pool(settings) || (trust->own_id != 0 && is_revoked_id(trust, trust->own_id))) {
        if (followers->absence != 0) /* it will hear of no purge, and so is away */
            note_stall(arena_of(followers));
        followers->absence = 0;
        return false;
    }
    if (followers->absence != latest_absence(arena_of(followers))) {
        followers->absence = latest_absence(arena_of(followers));
        followers->absence_at = now;
        followers->has_heard_all = false;
    }
    for (uint32_t i = 0; i < pool->members.count; i++) {
        struct follower *follower = &followers->each[i];
        if (i == pool->own)
            continue;
        if (!endpoint_equal(&follower->member, &pool->members.each[i].address))
            restart(followers, i, &pool->members.each[i].address);
        follow(followers, follower, now);
        has_heard_all &= follower->heard_after == followers->absence;
        is_reading |= follower->state == FOLLOWER_READING;
    }
    if (followers->log->shared->caught_up == followers->absence)
        return is_reading;
    if (has_heard_all && !purge_log_is_replaying(followers->log))
        end_absence(followers);
    return true;
}
