#include "sim/team.h"

#define AS_NAME(id, name) #name,
const char *const cooperation_names[] = {COOPERATIONS(AS_NAME) NULL};

const struct scheme none_scheme = {0};

void team_init(struct team *team, const struct workload *workload, const struct teamwork *work,
               const struct choice *choice, uint64_t overhead) {
#define AS_SCHEME(id, name) &name##_scheme,
    static const struct scheme *const schemes[] = {COOPERATIONS(AS_SCHEME)};
    *team = (struct team){.workload = workload,
                          .scheme = schemes[work->cooperation],
                          .work = *work,
                          .members = memory_zeroed(work->caches, sizeof *team->members)};
    MEMBER_EACH(member, team) {
        model_init(&member->model, choice, overhead);
        member->team = team;
    }
    if (team->scheme->start != NULL)
        team->scheme->start(team);
}

void team_visit(struct team *team, const struct visit *visit) {
    const struct scheme *scheme = team->scheme;
    struct member *asker =
        &team->members[team->work.caches > 1 ? visit->client % team->work.caches : 0];
    if (scheme->advance != NULL)
        scheme->advance(team, visit->at);
    if (scheme->serve != NULL) {
        scheme->serve(team, asker, visit);
        return;
    }
    struct member *supplier = scheme->find != NULL && !model_has(&asker->model, visit->object)
                                  ? scheme->find(team, asker, visit->object)
                                  : NULL;
    bool hit = model_visit(&asker->model, visit);
    if (supplier == NULL) {
        outcome_count(&team->outcome, visit, hit);
        return;
    }
    model_visit(&supplier->model, visit);
    outcome_count_sibling_hit(&team->outcome, visit);
}

bool member_supplies(const struct member *member, uint32_t object) {
    if (model_has(&member->model, object))
        return true;
    member->team->outcome.false_hits++;
    count_messages(member->team, 2, HTTP_EXCHANGE_BYTES + url_of(member->team, object).len);
    return false;
}

static void count_in_filter(struct member *member, uint32_t object, bool present) {
    struct key key = key_of_url(url_of(member->team, object));
    counting_move(&member->filter, &key, present ? 0 : member->shape.hashes,
                  present ? member->shape.hashes : 0);
}

static void notice(struct model *model, uint32_t object, bool present) {
    struct member *member = CONTAINER_OF(model, struct member, model);
    count_in_filter(member, object, present);
    member->unsent++;
}

void member_refill(struct member *member, struct filter_shape shape) {
    member->shape = shape;
    member->model.notice = notice;
    counting_reset(&member->filter, shape.bits);
    for (uint32_t object = 0; object < member->model.known; object++)
        if (model_has(&member->model, object))
            count_in_filter(member, object, true);
}
