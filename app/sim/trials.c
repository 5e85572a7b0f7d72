#include "app/sim/trials.h"

static uint64_t variants_of(const struct options *options, uint64_t policy) {
    if (policy == POLICY_TDIF)
        return (uint64_t)options->thresholds.count * options->boundaries.count;
    return policy == POLICY_AUTO ? options->objectives.count : 1;
}

static uint64_t teamwork_variants(const struct options *options, uint64_t cooperation) {
    if (cooperation == COOPERATE_MIRROR)
        return (uint64_t)options->betas.count *
               (options->paired_thresholds ? 1 : options->alphas.count);
    return cooperation == COOPERATE_DIGEST ? options->periods.count : 1;
}

static const struct values *capacities(const struct options *options) {
    return options->entries.count > 0 ? &options->entries : &options->sizes;
}

uint64_t trials_count(const struct options *options) {
    uint64_t choices = 0, teams = 0;
    for (uint32_t i = 0; i < options->policies.count; i++)
        choices += variants_of(options, options->policies.each[i]) *
                   (capacities(options)->count + options->percents.count);
    for (uint32_t i = 0; i < options->cooperations.count; i++)
        teams += teamwork_variants(options, options->cooperations.each[i]) * options->caches.count;
    return choices * teams;
}

static struct link_model link_model_of(const struct options *options) {
    struct link_model model = {
        3, {KIB, 2 * KIB, 4 * KIB}, options->latency, options->rates.count > 0};
    if (model.overrides_log) {
        model.rate_count = options->rates.count;
        memcpy(model.rates, options->rates.each, sizeof model.rates);
    }
    return model;
}

static void add_trials(const struct options *options, const struct teamwork *work,
                       struct simulation *simulation) {
    for (uint32_t i = 0; i < options->policies.count; i++) {
        uint64_t policy = options->policies.each[i];
        for (uint64_t variant = 0; variant < variants_of(options, policy); variant++) {
            uint64_t of_tdif = policy == POLICY_TDIF ? variant : 0,
                     boundaries = options->boundaries.count;
            struct choice choice = {
                .policy = policy,
                .objective = options->objectives.each[policy == POLICY_AUTO ? variant : 0],
                .tuning = {options->thresholds.each[of_tdif / boundaries],
                           options->boundaries.each[of_tdif % boundaries],
                           options->entries.count > 0},
            };
            for (uint32_t size = 0; size < capacities(options)->count; size++) {
                choice.capacity = capacities(options)->each[size];
                simulation_add_trial(simulation, &choice, work);
            }
        }
    }
}

static void choose_variant(const struct options *options, struct teamwork *work, uint64_t variant) {
    if (work->cooperation != COOPERATE_MIRROR) {
        work->period = options->periods.each[variant];
        return;
    }
    uint64_t betas = max_of(options->betas.count, 1);
    work->beta = options->betas.each[variant % betas];
    work->alpha = options->paired_thresholds ? work->beta : options->alphas.each[variant / betas];
}

void trials_set_up(const struct options *options, struct simulation *simulation) {
    simulation->overhead = options->overhead;
    simulation->workload.model = link_model_of(options);
    for (uint32_t i = 0; i < options->cooperations.count * options->caches.count; i++) {
        struct teamwork work = {.caches = options->caches.each[i % options->caches.count],
                                .cooperation =
                                    options->cooperations.each[i / options->caches.count],
                                .bits_per_entry = options->bits_per_entry,
                                .push_after = options->push_after,
                                .shape = {(uint32_t)options->bits, (uint32_t)options->hashes}};
        for (uint64_t variant = 0; variant < teamwork_variants(options, work.cooperation);
             variant++) {
            choose_variant(options, &work, variant);
            add_trials(options, &work, simulation);
        }
    }
}
