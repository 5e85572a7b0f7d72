/* A community: each miss asks a parent, which keeps the appliance's own mirror tables from the
 * appliance's own patches. */
#include "cache/bloom/tables.h"
#include "control/community/messages.h"
#include "sim/team.h"

/* Address space only. */
#define TABLE_BYTES (16 * GIB)

#define SEALED_BYTES (sizeof(struct sealed_header) + SEAL_BYTES)
#define NEWS_BYTES (SEALED_BYTES + sizeof(struct news))

struct coordinator {
    struct tables tables;
    struct round_robin round_robin;
    bank_probe_fn *probe;
    struct ward {
        struct unsent unsent;
        tick_t unsent_since;
        uint64_t false_hits; /* since the last pull */
    } wards[MIRRORS_MAX];
};

static uint16_t slot_of(const struct member *member) {
    return (uint16_t)(member - member->team->members);
}

static struct ward *ward_of(const struct member *member) {
    return &member->team->parent->wards[slot_of(member)];
}

/* Returns whether it was. */
static bool reshape_if_due(struct member *member) {
    const struct teamwork *work = &member->team->work;
    struct filter_shape due =
        shape_for(member->model.ranking.count, (uint32_t)work->caches, member->shape, work->shape);
    if (shape_equal(due, member->shape))
        return false;
    member->filter.on_change = NULL;
    member_refill(member, due);
    unsent_reset(&ward_of(member)->unsent, member->filter.bloom.mask, due);
    member->filter.on_change = unsent_note;
    member->filter.context = &ward_of(member)->unsent;
    return true;
}

static void push(struct member *member) {
    char room[PATCH_BYTES_MAX];
    struct patch patch;
    for (struct builder out; out = BUILDER_ON(room), put_patch(&out, &ward_of(member)->unsent);) {
        bool is_sound = patch_parse(built(&out), &patch);
        ASSERT(is_sound);
        tables_take(&member->team->parent->tables, slot_of(member), &patch);
        count_messages(member->team, 2, SEALED_BYTES + sizeof(uint32_t) + out.len + NEWS_BYTES);
    }
    member->team->outcome.updates += member->unsent > 0;
    member->unsent = 0;
}

static void start(struct team *team) {
    struct coordinator *parent = team->parent = memory_zeroed(1, sizeof *parent);
    parent->tables.base = memory_reserve(TABLE_BYTES);
    parent->tables.word_count = TABLE_BYTES / sizeof *parent->tables.base;
    parent->tables.width_max =
        (uint32_t)min_of(power_of_two_above(team->work.caches), BANK_WIDTH_MAX);
    parent->probe = bank_probe_function(simd_widest());
    MEMBER_EACH(member, team) {
        reshape_if_due(member);
        push(member);
    }
}

static void advance(struct team *team, tick_t now) {
    const struct teamwork *work = &team->work;
    MEMBER_EACH(member, team) {
        struct ward *ward = ward_of(member);
        if (member->unsent > 0 &&
            (reshape_if_due(member) || member->unsent >= work->beta ||
             (work->push_after != 0 && now - ward->unsent_since >= work->push_after)))
            push(member);
        if (member->unsent == 0)
            ward->unsent_since = now;
    }
}

static void note_false_hit(struct member *member) {
    if (++ward_of(member)->false_hits < member->team->work.alpha)
        return;
    ward_of(member)->false_hits = 0;
    count_messages(member->team, 1, NEWS_BYTES);
    push(member);
}

static struct member *find(struct team *team, const struct member *asker, uint32_t object) {
    struct coordinator *parent = team->parent;
    struct key key = key_of_url(url_of(team, object));
    struct claimants claimants;
    mirrors_probe(parent->probe, parent->tables.base, &parent->tables.banks, &key, &claimants, 1);
    claimants_drop(&claimants, slot_of(asker));
    for (unsigned tried = 0;; tried++) {
        count_messages(team, 2,
                       sizeof(struct query) + tried * sizeof(uint16_t) + sizeof(struct answer) +
                           2 * (uint64_t)SEAL_BYTES);
        uint16_t named =
            tried < CLAIMANTS_TRIED_MAX ? rota_name(&parent->round_robin, &claimants) : NOBODY;
        if (named == NOBODY)
            return NULL;
        if (member_supplies(&team->members[named], object))
            return &team->members[named];
        claimants_drop(&claimants, named);
        note_false_hit(&team->members[named]);
    }
}

const struct scheme mirror_scheme = {.start = start, .advance = advance, .find = find};
