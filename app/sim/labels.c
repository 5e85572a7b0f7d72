#include "app/sim/labels.h"

#include "control/config/values.h"

#include <inttypes.h>
#include <math.h>

static struct label quantity_label(enum value_type type, uint64_t value) {
    struct label label = {0};
    put_value(&(struct builder){.data = label.string, .capacity = sizeof label.string - 1},
              &(struct config_key){.type = type}, &value);
    return label;
}

struct label capacity_label(const struct choice *choice) {
    if (choice->capacity == UNLIMITED)
        return (struct label){"unlimited"};
    return quantity_label(choice->tuning.by_entries ? VALUE_NUMBER : VALUE_SIZE, choice->capacity);
}

struct label policy_label(const struct trial *trial) {
    const struct choice *choice = &trial->choice;
    struct label label;
    struct builder out = BUILDER_ON(label.string);
    put_format(&out, "%s", trial_policy_name(trial));
    if (choice->policy == POLICY_AUTO)
        put_format(&out, " for %s", objective_names[choice->objective]);
    if (choice->policy == POLICY_TDIF)
        put_format(&out, " h=%s p=%" PRIu64 "%%",
                   quantity_label(VALUE_DURATION, choice->tuning.tdif_threshold).string,
                   choice->tuning.tdif_boundary);
    return label;
}

struct label teamwork_label(const struct teamwork *work) {
    struct label label;
    struct builder out = BUILDER_ON(label.string);
    put_format(&out, "%" PRIu64 " %s", work->caches, cooperation_names[work->cooperation]);
    if (work->cooperation == COOPERATE_DIGEST)
        put_format(&out, " %s", quantity_label(VALUE_DURATION, work->period).string);
    if (work->cooperation == COOPERATE_MIRROR)
        put_format(&out, " a=%" PRIu64 " b=%" PRIu64, work->alpha, work->beta);
    return label;
}

struct ratios ratios_of(const struct workload *all, const struct outcome *outcome) {
    return (struct ratios){
        (double)outcome->hits / (double)all->requests,
        (double)outcome->hit_bytes / (double)all->bytes,
        all->fetch_seconds > 0 ? fmax(1 - outcome->fetch_seconds / all->fetch_seconds, 0) : 0};
}
