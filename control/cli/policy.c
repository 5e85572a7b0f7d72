/* policy. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

static json_t *shares_json(const double saved[OBJECTIVE_COUNT]) {
    json_t *shares = json_object();
    for (size_t i = 0; i < OBJECTIVE_COUNT; i++)
        json_object_set_new(shares, objective_names[i], json_ratio(saved[i]));
    return shares;
}

static json_t *partition_json(const struct partition *partition) {
    const struct ranking *ranking = &partition->ranking;
    struct shadow_report report = shadows_report(ranking->shadows);
    json_t *scores = json_object();
    for (size_t i = 0; i < POLICY_COUNT; i++)
        json_object_set_new(scores, policy_names[i], shares_json(report.saved[i]));
    double gain[OBJECTIVE_COUNT];
    for (size_t i = 0; i < OBJECTIVE_COUNT; i++)
        gain[i] = report.saved[SHADOW_DOUBLED][i] - report.saved[ranking_policy(ranking)][i];
    return json_pack(
        "{ss ss ss ss sI sI sI sI sI sf sI so so so}", "name", partition->settings.name, "policy",
        policy_names[ranking->choice.policy], "objective",
        objective_names[ranking->choice.objective], "in_use", policy_names[ranking_policy(ranking)],
        "switches", (json_int_t)ranking->switches, "capacity_bytes",
        (json_int_t)ranking->choice.capacity, "used_bytes", (json_int_t)ranking->weight, "items",
        (json_int_t)ranking->count, "evictions", (json_int_t)partition->evictions, "sampled_share",
        report.sampled_share, "sampled_requests", (json_int_t)report.sampled_requests, "scores",
        scores, "doubled", shares_json(report.saved[SHADOW_DOUBLED]), "doubled_gain",
        shares_json(gain));
}

json_t *handle_policy(struct control *control, const struct text arguments[], struct error *error) {
    (void)arguments, (void)error;
    reclaimer_tick(&control->reclaimer, clock_ticks()); /* so that a change just made shows */
    json_t *partitions = json_array();
    PARTITION_EACH(partition, &control->reclaimer.inventory.partitions)
        if (partition->state == PARTITION_LIVE)
            json_array_append_new(partitions, partition_json(partition));
    return json_pack("{so}", "partitions", partitions);
}
