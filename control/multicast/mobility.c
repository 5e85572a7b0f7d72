#include "control/multicast/station.h"

#include <stdlib.h>

#define INTERESTS_MAX 65536
#define WAYS 4
#define ANSWER_WAIT (3 * SECOND)
/* Less is what is left of a request long ago. */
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

static double value_of(const struct station *station, const struct interest *interest) {
    return score_now(interest->score, station->settings->multicast.window, station->now);
}

void mobility_note(struct station *station, const struct address *client, uint64_t directory,
                   double weight) {
    uint64_t hash =
        mix(&station->filter.popularity.seed, client->halves[0] ^ directory, client->halves[1]);
    struct interest *set = &station->mobility.interests[hash % (INTERESTS_MAX / WAYS) * WAYS],
                    *lowest = set;
    for (struct interest *each = set; each < set + WAYS; each++) {
        if (each->directory == directory && address_equal(&each->client, client)) {
            each->score = (struct score){value_of(station, each) + weight, station->now};
            return;
        }
        lowest = value_of(station, each) < value_of(station, lowest) ? each : lowest;
    }
    *lowest = (struct interest){*client, directory, {weight, station->now}};
}

/* NULL unless it is of the clients that are moving, and still known. */
static const struct url_prefix *moving_prefix(const struct station *station,
                                              const struct interest *interest) {
    return prefix_contains(&station->mobility.move.clients, &interest->client) &&
                   value_of(station, interest) >= INTEREST_MIN
               ? popularity_named(&station->filter.popularity, interest->directory)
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

/* Leaves in the move only what one datagram holds. */
static void send_move(struct station *station) {
    struct move *move = &station->mobility.move;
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
    station_announce(station, SAYS_MOVE, built(&out));
}

bool mobility_move(struct station *station, const struct prefix *clients, struct text node,
                   struct error *error) {
    struct mobility *mobility = &station->mobility;
    struct move *move = &mobility->move;
    const struct colleague *to = colleague_named(station, node);
    if (move->state == MOVE_ASKING)
        return fail(error, "another move is under way");
    if (to == NULL || !to->beacon.is_filter)
        return fail(error, "no other filter called \"%.*s\" has been heard",
                    TEXT_ARGS(text_first(node, 64)));
    *move = (struct move){.notice.to = to->id, .clients = *clients, .began_at = station->now};
    move->notice.id = randombytes_random();
    for (const struct interest *each = mobility->interests;
         each < mobility->interests + INTERESTS_MAX; each++) {
        const struct url_prefix *prefix = moving_prefix(station, each);
        const struct heard_channel *channel =
            prefix != NULL ? filter_channel_for(&station->filter, prefix_text(prefix)) : NULL;
        if (prefix != NULL && is_url_prefix(prefix_text(prefix)))
            add_to_move(move, channel != NULL ? &channel->prefix : prefix, value_of(station, each));
    }
    if (move->count == 0)
        return fail(error, "no client in %s has asked us for anything lately",
                    prefix_name(clients).string);
    qsort(move->prefixes, move->count, sizeof *move->prefixes, highest_first);
    move->state = MOVE_ASKING;
    send_move(station);
    return true;
}

static void let_go(struct station *station) {
    struct mobility *mobility = &station->mobility;
    for (struct interest *each = mobility->interests; each < mobility->interests + INTERESTS_MAX;
         each++) {
        const struct url_prefix *prefix = moving_prefix(station, each);
        if (prefix == NULL)
            continue;
        struct url_prefix copy = *prefix;
        popularity_count(&station->filter.popularity, prefix_text(&copy), -value_of(station, each),
                         station->now);
        *each = (struct interest){0};
    }
    mobility->move.state = MOVE_DONE;
}

/* When it is full, the one that has the least time left makes way. */
static void take_guest(struct station *station, const struct url_prefix *prefix) {
    struct mobility *mobility = &station->mobility;
    struct guest *place = mobility->guests, *end = place + mobility->guest_count, *soonest = place;
    for (; place < end && !is_same_prefix(&place->prefix, prefix); place++)
        soonest = place->until < soonest->until ? place : soonest;
    if (place == mobility->guests + GUESTS_MAX)
        place = soonest;
    mobility->guest_count += place == end;
    *place = (struct guest){*prefix, station->now + station->settings->multicast.guest_time};
}

bool mobility_hear(struct station *station, const struct colleague *from,
                   enum announcement_type type, struct text body) {
    const struct move *move = &station->mobility.move;
    struct move_notice notice;
    struct url_prefix prefix;
    uint8_t len;
    if (!take_bytes(&body, &notice, sizeof notice))
        return false;
    if (notice.to != station_id(station) || !station->settings->multicast.filter)
        return true;
    if (type == SAYS_MOVED) {
        if (move->state == MOVE_ASKING && notice.id == move->notice.id &&
            from->id == move->notice.to)
            let_go(station);
        return true;
    }
    while (take_bytes(&body, &len, sizeof len)) {
        if (!take_prefix(&body, len, &prefix))
            return false;
        take_guest(station, &prefix);
    }
    notice.to = from->id;
    station_announce(station, SAYS_MOVED, BYTES_OF(&notice));
    return true;
}

void mobility_review(struct station *station) {
    struct mobility *mobility = &station->mobility;
    for (size_t i = mobility->guest_count; i-- > 0;)
        if (mobility->guests[i].until <= station->now)
            mobility->guests[i] = mobility->guests[--mobility->guest_count];
    if (mobility->move.state == MOVE_ASKING && station->now - mobility->move.began_at > ANSWER_WAIT)
        mobility->move.state = MOVE_UNANSWERED;
    if (mobility->move.state == MOVE_ASKING)
        send_move(station);
}
