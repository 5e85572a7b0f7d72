#include "sim/simulation.h"

static bool is_belady(const struct trial *trial) {
    return trial->choice.policy == POLICY_BELADY;
}

const char *trial_policy_name(const struct trial *trial) {
    return is_belady(trial) ? "belady" : policy_names[trial->choice.policy];
}

void simulation_add_trial(struct simulation *simulation, const struct choice *choice,
                          const struct teamwork *work) {
    struct trial *trial = memory_zeroed(1, sizeof *trial);
    trial->choice = *choice;
    trial->team.work = *work;
    if (is_belady(trial))
        simulation->foresees = true;
    else
        team_init(&trial->team, &simulation->workload, work, choice, simulation->overhead);
    simulation->workload.tells_clients |= work->caches > 1;
    MAKE_ROOM(simulation->trials, simulation->trial_capacity, simulation->trial_count + 1);
    simulation->trials[simulation->trial_count++] = trial;
}

static void run_waiting(struct simulation *simulation) {
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        struct trial *trial = simulation->trials[i];
        for (const struct visit *visit = simulation->visits;
             !is_belady(trial) && visit < simulation->visits + simulation->waiting; visit++)
            team_visit(&trial->team, visit);
    }
    simulation->waiting = 0;
}

bool simulation_feed(struct simulation *simulation, const struct logged *logged,
                     struct error *error) {
    struct visit *visit = &simulation->visits[simulation->waiting];
    if (!workload_add(&simulation->workload, logged, visit))
        return fail(error, "the logs have over %u objects, or over 8 EiB", CATALOGUE_MAX);
    if (simulation->foresees && !future_add(&simulation->future, visit))
        return fail(error, "belady takes at most %u requests; leave it out of --policy",
                    FUTURE_REQUESTS_MAX);
    if (++simulation->waiting == VISITS_AT_ONCE)
        run_waiting(simulation);
    return true;
}

void simulation_finish(struct simulation *simulation) {
    run_waiting(simulation);
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        struct trial *trial = simulation->trials[i];
        if (is_belady(trial))
            trial->team.outcome = belady_run(&simulation->future, &simulation->workload,
                                             &trial->choice, simulation->overhead);
    }
}
