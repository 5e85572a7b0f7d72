/* Each period, every cache pulls every other's digest. Nothing is piggybacked in between. */
#include "cache/bloom/digest.h"
#include "sim/team.h"

#include <stdlib.h>

static void resize_if_due(struct member *member) {
    uint64_t bits_per_entry = member->team->work.bits_per_entry;
    uint32_t capacity =
        digest_capacity_for(member->model.ranking.count, bits_per_entry, member->capacity);
    if (capacity != member->capacity)
        member_refill(member,
                      (struct filter_shape){digest_bits(capacity, bits_per_entry), DIGEST_HASHES});
    member->capacity = capacity;
}

static void start(struct team *team) {
    MEMBER_EACH(member, team)
        resize_if_due(member);
}

static void publish(struct member *member) {
    struct team *team = member->team;
    resize_if_due(member);
    const struct bloom now = member->filter.bloom;
    free(member->shown.mask);
    member->shown =
        (struct bloom){memcpy(memory_zeroed(now.bits / 8, 1), now.mask, now.bits / 8), now.bits};
    member->unsent = 0;
    team->outcome.updates++;
    count_messages(team, 0, (team->work.caches - 1) * (DIGEST_HEADER_BYTES + now.bits / 8));
}

static void advance(struct team *team, tick_t now) {
    uint64_t periods = (now - team->published_at) / team->work.period;
    if (periods == 0)
        return;
    team->published_at += periods * team->work.period;
    uint64_t pulls = periods * team->work.caches * (team->work.caches - 1);
    count_messages(team, 2 * pulls, pulls * HTTP_EXCHANGE_BYTES);
    MEMBER_EACH(member, team)
        if (member->unsent > 0)
            publish(member);
}

static struct member *find(struct team *team, const struct member *asker, uint32_t object) {
    struct key key = key_of_url(url_of(team, object));
    unsigned tried = 0;
    MEMBER_EACH(member, team) {
        if (member == asker || member->shown.bits == 0 || !bloom_has(member->shown, &key))
            continue;
        if (member_supplies(member, object))
            return member;
        if (++tried == CLAIMANTS_TRIED_MAX)
            break;
    }
    return NULL;
}

const struct scheme digest_scheme = {.start = start, .advance = advance, .find = find};
