#include "app/sim/report.h"

#include "app/sim/chart.h"
#include "control/config/values.h"

#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>

#define REAL_DIGITS 12

struct label {
    char string[64];
};

static struct label quantity_label(enum value_type type, uint64_t value) {
    struct label label = {0};
    put_value(&(struct builder){.data = label.string, .capacity = sizeof label.string - 1},
              &(struct config_key){.type = type}, &value);
    return label;
}

static struct label capacity_label(const struct choice *choice) {
    if (choice->capacity == UNLIMITED)
        return (struct label){"unlimited"};
    return quantity_label(choice->tuning.by_entries ? VALUE_NUMBER : VALUE_SIZE, choice->capacity);
}

static struct label policy_label(const struct trial *trial) {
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

struct ratios {
    double hits, bytes, time;
};

static struct ratios ratios_of(const struct workload *all, const struct outcome *outcome) {
    return (struct ratios){
        (double)outcome->hits / (double)all->requests,
        (double)outcome->hit_bytes / (double)all->bytes,
        all->fetch_seconds > 0 ? fmax(1 - outcome->fetch_seconds / all->fetch_seconds, 0) : 0};
}

static const char *fetch_time_source(const struct workload *workload) {
    if (workload->modelled_objects == 0)
        return "logged";
    return workload->modelled_objects == workload->urls.count ? "modelled" : "partly modelled";
}

void report_table(const struct report *report) {
    const struct simulation *simulation = report->simulation;
    const struct workload *workload = &simulation->workload;
    printf("%" PRIu64 " requests for %u objects, %" PRIu64 " bytes. Left out: %" PRIu64
           " other requests, %" PRIu64 " bad lines.\nFetch times are %s%s.\n\n",
           workload->requests, workload->urls.count, workload->bytes, report->other_requests,
           report->bad_lines, fetch_time_source(workload),
           workload->modelled_objects > 0 ? ": see --rates" : "");
    printf("%-22s %10s %10s %15s %15s %11s\n", "policy",
           simulation->trials[0]->choice.tuning.by_entries ? "entries" : "size", "hit ratio",
           "byte hit ratio", "fetch time (s)", "time saved");
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct trial *trial = simulation->trials[i];
        struct ratios ratios = ratios_of(workload, &trial->outcome);
        printf("%-22s %10s %10.4f %15.4f %15.1f %11.4f\n", policy_label(trial).string,
               capacity_label(&trial->choice).string, ratios.hits, ratios.bytes,
               trial->outcome.fetch_seconds, ratios.time);
    }
}

static json_t *only_if(bool applies, json_t *value) {
    if (applies)
        return value;
    json_decref(value);
    return json_null();
}

/* Every trial has every member, so that they can be columns too. */
static json_t *trial_json(const struct workload *workload, const struct trial *trial) {
    const struct choice *choice = &trial->choice;
    const struct tuning *tuning = &choice->tuning;
    struct ratios ratios = ratios_of(workload, &trial->outcome);
    bool is_auto = choice->policy == POLICY_AUTO, is_tdif = choice->policy == POLICY_TDIF;
    json_int_t capacity = (json_int_t)choice->capacity;
    return json_pack(
        "{ss so so sI sI sI sI sf sf sf sf so so so so so}", "policy", trial_policy_name(trial),
        "size", only_if(!tuning->by_entries && capacity != UNLIMITED, json_integer(capacity)),
        "entries", only_if(tuning->by_entries, json_integer(capacity)), "requests",
        (json_int_t)workload->requests, "bytes", (json_int_t)workload->bytes, "hits",
        (json_int_t)trial->outcome.hits, "hit_bytes", (json_int_t)trial->outcome.hit_bytes,
        "hit_ratio", ratios.hits, "byte_hit_ratio", ratios.bytes, "fetch_seconds",
        trial->outcome.fetch_seconds, "time_saved_ratio", ratios.time, "threshold_seconds",
        only_if(is_tdif, json_real((double)tuning->tdif_threshold / SECOND)), "boundary_percent",
        only_if(is_tdif, json_integer((json_int_t)tuning->tdif_boundary)), "objective",
        only_if(is_auto, json_string(objective_names[choice->objective])), "ended_with",
        is_auto ? json_string(policy_names[ranking_policy(&trial->model.ranking)]) : json_null(),
        "switches", only_if(is_auto, json_integer((json_int_t)trial->model.ranking.switches)));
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
        json_t *row = trial_json(&simulation->workload, simulation->trials[i]);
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
        json_array_append_new(results, trial_json(workload, simulation->trials[i]));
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

void report_curves(const struct report *report, FILE *out) {
    const struct simulation *simulation = report->simulation;
    struct point *points = memory_zeroed(simulation->trial_count, sizeof *points);
    uint64_t largest = 1;
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct trial *trial = simulation->trials[i];
        struct ratios ratios = ratios_of(&simulation->workload, &trial->outcome);
        /* Sizes are in order, and an unlimited cache is drawn one step beyond the rest. */
        uint64_t x =
            trial->choice.capacity == UNLIMITED ? 4 * largest : (largest = trial->choice.capacity);
        points[i] = (struct point){.x = (double)x,
                                   .y = {ratios.hits, ratios.bytes, trial->outcome.fetch_seconds}};
        snprintf(points[i].series, sizeof points[i].series, "%s", policy_label(trial).string);
        snprintf(points[i].x_label, sizeof points[i].x_label, "%.23s",
                 capacity_label(&trial->choice).string);
    }
    chart_draw(&(struct chart){simulation->trials[0]->choice.tuning.by_entries ? "Entries" : "Size",
                               {"Hit ratio", "Byte hit ratio", "Fetch time, seconds"},
                               3,
                               simulation->trial_count,
                               points},
               out);
    free(points);
}
