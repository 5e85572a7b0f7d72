#include "control/multicast/mobility.h"

#include "control/multicast/announce.h"
#include "control/multicast/heard_channels.h"
#include "control/multicast/node_state.h"
#include "control/multicast/remote_nodes.h"

#include <stdlib.h>

#define INTERESTS_MAX 65536
#define WAYS 4
#define ANSWER_WAIT (3 * SECOND)
/* A lower score is only the remnant of an old request. */
#define INTEREST_MIN 0.25

void mobility_start(struct mobility *mobility) {
    mobility->interests = memory_zeroed(INTERESTS_MAX, sizeof *mobility->interests);
    mobility->guest_count = 0;
}

void mobility_stop(struct mobility *mobility) {
    free(mobility->interests);
    if (mobility->move.state == MOVE_ASKING)
        mobility->move.state = MOVE_UNANSWERED;
}

static double value_of(const struct multicast_node *node, const struct interest *interest) {
    return score_now(interest->score, node->settings->multicast.window, node->now);
}

void mobility_note(struct multicast_node *node, const struct address *client, uint64_t directory,
                   double weight) {
    uint64_t hash =
        mix(&node->filter.popularity.seed, client->halves[0] ^ directory, client->halves[1]);
    struct interest *set = &node->mobility.interests[hash % (INTERESTS_MAX / WAYS) * WAYS],
                    *lowest = set;
    for (struct interest *each = set; each < set + WAYS; each++) {
        if (each->directory == directory && address_equal(&each->client, client)) {
            each->score = (struct score){value_of(node, each) + weight, node->now};
            return;
        }
        lowest = value_of(node, each) < value_of(node, lowest) ? each : lowest;
    }
    *lowest = (struct interest){*client, directory, {weight, node->now}};
}

/* The interest's prefix. NULL if its client is not moving, or the interest has faded. */
static const struct url_prefix *moving_prefix(const struct multicast_node *node,
                                              const struct interest *interest) {
    return prefix_contains(&node->mobility.move.clients, &interest->client) &&
                   value_of(node, interest) >= INTEREST_MIN
               ? popularity_named(&node->filter.popularity, interest->directory)
               : NULL;
}

static void add_to_move(struct move *move, const struct url_prefix *prefix, double score) {
    struct group *lowest = move->prefixes;
    for (struct group *each = move->prefixes; each < move->prefixes + move->count; each++) {
        if (is_same_prefix(&each->prefix, prefix)) {
            each->score += score;
            return;
        }
        lowest = each->score < lowest->score ? each : lowest;
    }
    if (move->count < MOVED_PREFIXES_MAX)
        move->prefixes[move->count++] = (struct group){*prefix, score};
    else if (lowest->score < score)
        *lowest = (struct group){*prefix, score};
}

static int highest_first(const void *a, const void *b) {
    double x = ((const struct group *)a)->score, y = ((const struct group *)b)->score;
    return (y > x) - (y < x);
}

/* Also trims the move to the prefixes that fit one datagram. */
static void send_move(struct multicast_node *node) {
    struct move *move = &node->mobility.move;
    char room[ANNOUNCED_MAX];
    struct builder out = BUILDER_ON(room);
    size_t count = 0;
    put(&out, BYTES_OF(&move->notice));
    for (; count < move->count && out.len + 1 + move->prefixes[count].prefix.len <= sizeof room;
         count++) {
        put(&out, BYTES_OF(&move->prefixes[count].prefix.len));
        put(&out, prefix_text(&move->prefixes[count].prefix));
    }
    move->count = count;
    multicast_announce(node, SAYS_MOVE, built(&out));
}

bool mobility_move(struct multicast_node *node, const struct prefix *clients, struct text name,
                   struct error *error) {
    struct mobility *mobility = &node->mobility;
    struct move *move = &mobility->move;
    const struct remote_node *to = remote_node_named(node, name);
    if (move->state == MOVE_ASKING)
        return fail(error, "another move is under way");
    if (to == NULL || !to->beacon.filtering)
        return fail(error, "no other filter called \"%.*s\" has been heard",
                    TEXT_ARGS(text_first(name, 64)));
    *move = (struct move){.notice.to = to->id, .clients = *clients, .began_at = node->now};
    move->notice.id = randombytes_random();
    for (const struct interest *each = mobility->interests;
         each < mobility->interests + INTERESTS_MAX; each++) {
        const struct url_prefix *prefix = moving_prefix(node, each);
        const struct heard_channel *channel =
            prefix != NULL ? heard_channel_for(&node->filter, prefix_text(prefix)) : NULL;
        if (prefix != NULL && is_url_prefix(prefix_text(prefix)) &&
            (to->beacon.filtering & TAKES_SEALED ||
             text_starts(prefix_text(prefix), TEXT(HTTP_SCHEME))))
            add_to_move(move, channel != NULL ? &channel->prefix : prefix, value_of(node, each));
    }
    if (move->count == 0)
        return fail(error, "no client in %s has asked us for anything lately",
                    prefix_name(clients).string);
    qsort(move->prefixes, move->count, sizeof *move->prefixes, highest_first);
    move->state = MOVE_ASKING;
    send_move(node);
    return true;
}

static void complete_move(struct multicast_node *node) {
    struct mobility *mobility = &node->mobility;
    for (struct interest *each = mobility->interests; each < mobility->interests + INTERESTS_MAX;
         each++) {
        const struct url_prefix *prefix = moving_prefix(node, each);
        if (prefix == NULL)
            continue;
        struct url_prefix copy = *prefix;
        popularity_count(&node->filter.popularity, prefix_text(&copy), -value_of(node, each),
                         node->now);
        *each = (struct interest){0};
    }
    mobility->move.state = MOVE_DONE;
}

/* When the table is full, replaces the guest that expires soonest. */
static void take_guest(struct multicast_node *node, const struct url_prefix *prefix) {
    struct mobility *mobility = &node->mobility;
    struct guest *place = mobility->guests, *end = place + mobility->guest_count, *soonest = place;
    for (; place < end && !is_same_prefix(&place->prefix, prefix); place++)
        soonest = place->until < soonest->until ? place : soonest;
    if (place == mobility->guests + GUESTS_MAX)
        place = soonest;
    mobility->guest_count += place == end;
    *place = (struct guest){*prefix, node->now + node->settings->multicast.guest_time};
}

bool mobility_hear(struct multicast_node *node, const struct remote_node *from,
                   enum announcement_type type, struct text body) {
    const struct move *move = &node->mobility.move;
    struct move_notice notice;
    struct url_prefix prefix;
    uint8_t len;
    if (!take_bytes(&body, &notice, sizeof notice))
        return false;
    if (notice.to != multicast_own_id(node) || !node->settings->multicast.filter)
        return true;
    if (type == SAYS_MOVED) {
        if (move->state == MOVE_ASKING && notice.id == move->notice.id &&
            from->id == move->notice.to)
            complete_move(node);
        return true;
    }
    while (take_bytes(&body, &len, sizeof len)) {
        if (!take_prefix(&body, len, &prefix))
            return false;
        take_guest(node, &prefix);
    }
    notice.to = from->id;
    multicast_announce(node, SAYS_MOVED, BYTES_OF(&notice));
    return true;
}

void mobility_review(struct multicast_node *node) {
    struct mobility *mobility = &node->mobility;
    for (size_t i = mobility->guest_count; i-- > 0;)
        if (mobility->guests[i].until <= node->now)
            mobility->guests[i] = mobility->guests[--mobility->guest_count];
    if (mobility->move.state == MOVE_ASKING && node->now - mobility->move.began_at > ANSWER_WAIT)
        mobility->move.state = MOVE_UNANSWERED;
    if (mobility->move.state == MOVE_ASKING)
        send_move(node);
}
