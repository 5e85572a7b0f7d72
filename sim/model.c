#include "sim/model.h"

#include "cache/base/random.h"

#include <stdlib.h>

struct resident {
    struct item item;
    uint32_t object;
};

void model_init(struct model *model, const struct choice *choice, uint64_t overhead) {
    *model = (struct model){.overhead = overhead};
    ranking_init(&model->ranking, choice, choice->policy == POLICY_AUTO);
}

void model_destroy(struct model *model) {
    ranking_destroy(&model->ranking);
    for (uint64_t object = 0; object < model->known; object++)
        free(model->by_object[object]);
    free(model->by_object);
}

static void make_room(struct model *model) {
    struct ranking *ranking = &model->ranking;
    while (ranking->weight > ranking->choice.capacity) {
        struct item *victim = ranking_victim(ranking);
        if (victim == NULL)
            continue;
        struct resident *resident = CONTAINER_OF(victim, struct resident, item);
        ranking_remove(ranking, victim, true);
        model->by_object[resident->object] = NULL;
        if (model->notice != NULL)
            model->notice(model, resident->object, false);
        free(resident);
    }
}

static void store(struct model *model, const struct visit *visit) {
    const struct choice *choice = &model->ranking.choice;
    struct item item = {.name = (uint32_t)scatter(visit->object + UINT64_C(1)),
                        .size = visit->size + model->overhead,
                        .fetch_time = fetch_time_of(visit->fetch_time)};
    if (item_weight(&choice->tuning, &item) > choice->capacity)
        return;
    struct resident *resident = model->by_object[visit->object] =
        memory_zeroed(1, sizeof *resident);
    *resident = (struct resident){item, visit->object};
    ranking_admit(&model->ranking, &resident->item, visit->at);
    if (model->notice != NULL)
        model->notice(model, visit->object, true);
    make_room(model);
}

bool model_visit(struct model *model, const struct visit *visit) {
    MAKE_ROOM(model->by_object, model->known_capacity, visit->object + UINT64_C(1));
    while (model->known <= visit->object)
        model->by_object[model->known++] = NULL;
    while (ranking_catch_up(&model->ranking, visit->at))
        continue;
    struct resident *resident = model->by_object[visit->object];
    if (resident != NULL)
        ranking_use(&model->ranking, &resident->item, visit->at);
    else
        store(model, visit);
    return resident != NULL;
}
