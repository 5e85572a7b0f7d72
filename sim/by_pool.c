/* Each object is fetched through its owner, and kept elsewhere only while it is hot. */
#include "sim/team.h"

static void start(struct team *team) {
    MEMBER_EACH(member, team) {
        const struct choice *choice = &member->model.ranking.choice;
        struct address address = {.bytes[15] = (uint8_t)(member - team->members)};
        team->stakes[member - team->members] = (struct stake){member_id(&address), 1};
        heat_configure(&member->heat, choice->capacity, team->work.caches);
    }
}

static void serve(struct team *team, struct member *asker, const struct visit *visit) {
    struct text url = url_of(team, visit->object);
    struct key key = key_of_url(url);
    member_set all = UINT64_MAX >> (MEMBERS_MAX - team->work.caches);
    struct member *owner = &team->members[owner_among(team->stakes, all, &key, 0)];
    if (owner == asker || model_has(&asker->model, visit->object)) {
        outcome_count(&team->outcome, visit, model_visit(&asker->model, visit));
        return;
    }
    count_messages(team, 2, HTTP_EXCHANGE_BYTES + url.len);
    if (model_visit(&owner->model, visit))
        outcome_count_sibling_hit(&team->outcome, visit);
    else
        outcome_count(&team->outcome, visit, false);
    const struct tuning *tuning = &asker->model.ranking.choice.tuning;
    if (heat_note(&asker->heat, visit->object,
                  item_weight(tuning, &(struct item){.size = visit->size})))
        model_visit(&asker->model, visit);
}

const struct scheme pool_scheme = {.start = start, .serve = serve};
