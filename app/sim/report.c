#include "app/sim/report.h"

#include "app/sim/labels.h"

#include <inttypes.h>
#include <jansson.h>

#define REAL_DIGITS 12

static const char *fetch_time_source(const struct workload *workload) {
    if (workload->modelled_objects == 0)
        return "logged";
    return workload->modelled_objects == workload->urls.count ? "modelled" : "partly modelled";
}

static const char *capacity_title(const struct simulation *simulation) {
    return simulation->trials[0]->choice.tuning.by_entries ? "entries" : "size";
}

static void print_lone_caches(const struct simulation *simulation) {
    const struct workload *workload = &simulation->workload;
    printf("Fetch times are %s%s.\n\n", fetch_time_source(workload),
           workload->modelled_objects > 0 ? ": see --rates" : "");
    printf("%-22s %10s %10s %15s %15s %11s\n", "policy", capacity_title(simulation), "hit ratio",
           "byte hit ratio", "fetch time (s)", "time saved");
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct trial *trial = simulation->trials[i];
        struct ratios ratios = ratios_of(workload, &trial->team.outcome);
        printf("%-22s %10s %10.4f %15.4f %15.1f %11.4f\n", policy_label(trial).string,
               capacity_label(&trial->choice).string, ratios.hits, ratios.bytes,
               trial->team.outcome.fetch_seconds, ratios.time);
    }
}

static uint64_t origin_fetches(const struct workload *workload, const struct outcome *outcome) {
    return workload->requests - outcome->hits - outcome->sibling_hits;
}

static void print_teams(const struct simulation *simulation) {
    printf("\n%-24s %-15s %9s %9s %9s %9s %9s %9s %9s %9s %12s\n", "caches", "policy",
           capacity_title(simulation), "team hits", "local", "sibling", "origin", "false",
           "updates", "messages", "their bytes");
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct trial *trial = simulation->trials[i];
        const struct outcome *outcome = &trial->team.outcome;
        printf("%-24s %-15s %9s %9.4f %9lu %9lu %9lu %9lu %9lu %9lu %12lu\n",
               teamwork_label(&trial->team.work).string, policy_label(trial).string,
               capacity_label(&trial->choice).string,
               team_hit_ratio(&simulation->workload, outcome), outcome->hits, outcome->sibling_hits,
               origin_fetches(&simulation->workload, outcome), outcome->false_hits,
               outcome->updates, outcome->messages, outcome->message_bytes);
    }
}

void report_table(const struct report *report) {
    const struct workload *workload = &report->simulation->workload;
    printf("%" PRIu64 " requests for %u objects, %" PRIu64 " bytes. Left out: %" PRIu64
           " other requests, %" PRIu64 " bad lines.\n",
           workload->requests, workload->urls.count, workload->bytes, report->other_requests,
           report->bad_lines);
    (report->of_teams ? print_teams : print_lone_caches)(report->simulation);
}

static json_t *only_if(bool applies, json_t *value) {
    if (applies)
        return value;
    json_decref(value);
    return json_null();
}

static json_t *cache_json(const struct workload *workload, const struct trial *trial) {
    const struct choice *choice = &trial->choice;
    const struct tuning *tuning = &choice->tuning;
    struct ratios ratios = ratios_of(workload, &trial->team.outcome);
    bool is_auto = choice->policy == POLICY_AUTO, is_tdif = choice->policy == POLICY_TDIF;
    json_int_t capacity = (json_int_t)choice->capacity;
    const struct ranking *ranking = is_auto ? &trial->team.members->model.ranking : NULL;
    return json_pack(
        "{ss so so sI sI sI sI sf sf sf sf so so so so so}", "policy", trial_policy_name(trial),
        "size", only_if(!tuning->by_entries && capacity != UNLIMITED, json_integer(capacity)),
        "entries", only_if(tuning->by_entries, json_integer(capacity)), "requests",
        (json_int_t)workload->requests, "bytes", (json_int_t)workload->bytes, "hits",
        (json_int_t)trial->team.outcome.hits, "hit_bytes",
        (json_int_t)trial->team.outcome.hit_bytes, "hit_ratio", ratios.hits, "byte_hit_ratio",
        ratios.bytes, "fetch_seconds", trial->team.outcome.fetch_seconds, "time_saved_ratio",
        ratios.time, "threshold_seconds",
        only_if(is_tdif, json_real((double)tuning->tdif_threshold / SECOND)), "boundary_percent",
        only_if(is_tdif, json_integer((json_int_t)tuning->tdif_boundary)), "objective",
        only_if(is_auto, json_string(objective_names[choice->objective])), "ended_with",
        is_auto ? json_string(policy_names[ranking_policy(ranking)]) : json_null(), "switches",
        is_auto ? json_integer((json_int_t)ranking->switches) : json_null());
}

static json_t *team_json(const struct workload *workload, const struct team *team) {
    const struct teamwork *work = &team->work;
    const struct outcome *outcome = &team->outcome;
    bool by_mirror = work->cooperation == COOPERATE_MIRROR;
    return json_pack(
        "{sf sI ss so so so sI sI sI sI sI sI sI}", "team_hit_ratio",
        team_hit_ratio(workload, outcome), "caches", (json_int_t)work->caches, "cooperate",
        cooperation_names[work->cooperation], "period_seconds",
        only_if(work->cooperation == COOPERATE_DIGEST, json_real((double)work->period / SECOND)),
        "alpha", only_if(by_mirror, json_integer((json_int_t)work->alpha)), "beta",
        only_if(by_mirror, json_integer((json_int_t)work->beta)), "sibling_hits",
        (json_int_t)outcome->sibling_hits, "sibling_hit_bytes",
        (json_int_t)outcome->sibling_hit_bytes, "origin_fetches",
        (json_int_t)origin_fetches(workload, outcome), "false_hits",
        (json_int_t)outcome->false_hits, "updates", (json_int_t)outcome->updates, "messages",
        (json_int_t)outcome->messages, "message_bytes", (json_int_t)outcome->message_bytes);
}

/* Every trial has every member, so that they can be columns too. */
static json_t *trial_json(const struct report *report, const struct trial *trial) {
    json_t *result = cache_json(&report->simulation->workload, trial);
    if (report->of_teams)
        json_object_update_new(result, team_json(&report->simulation->workload, &trial->team));
    return result;
}

static void print_csv_row(json_t *row, bool names) {
    const char *name, *separator = "";
    json_t *cell;
    json_object_foreach(row, name, cell) {
        fputs(separator, stdout);
        if (names || json_is_string(cell))
            fputs(names ? name : json_string_value(cell), stdout);
        else if (!json_is_null(cell))
            json_dumpf(cell, stdout, JSON_ENCODE_ANY | JSON_REAL_PRECISION(REAL_DIGITS));
        separator = ",";
    }
    putchar('\n');
}

void report_csv(const struct report *report) {
    const struct simulation *simulation = report->simulation;
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        json_t *row = trial_json(report, simulation->trials[i]);
        if (i == 0)
            print_csv_row(row, true);
        print_csv_row(row, false);
        json_decref(row);
    }
}

void report_json(const struct report *report) {
    const struct simulation *simulation = report->simulation;
    const struct workload *workload = &simulation->workload;
    json_t *results = json_array();
    for (uint64_t i = 0; i < simulation->trial_count; i++)
        json_array_append_new(results, trial_json(report, simulation->trials[i]));
    json_t *all =
        json_pack("{sI sI sI sI sI ss}", "requests", (json_int_t)workload->requests, "objects",
                  (json_int_t)workload->urls.count, "bytes", (json_int_t)workload->bytes,
                  "other_requests", (json_int_t)report->other_requests, "bad_lines",
                  (json_int_t)report->bad_lines, "fetch_times", fetch_time_source(workload));
    if (simulation->trial_count == 1)
        json_object_update(all, json_array_get(results, 0));
    json_object_set_new(all, "results", results);
    json_dumpf(all, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(REAL_DIGITS));
    putchar('\n');
    json_decref(all);
}
