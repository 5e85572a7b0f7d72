/* What --svg draws. */
#include "app/sim/chart.h"
#include "app/sim/labels.h"
#include "app/sim/report.h"

#include <stdlib.h>

static struct point lone_point(const struct workload *workload, const struct trial *trial) {
    struct ratios ratios = ratios_of(workload, &trial->team.outcome);
    struct point point = {.y = {ratios.hits, ratios.bytes, trial->team.outcome.fetch_seconds}};
    snprintf(point.series, sizeof point.series, "%s", policy_label(trial).string);
    return point;
}

static struct point team_point(const struct workload *workload, const struct trial *trial) {
    const struct outcome *outcome = &trial->team.outcome;
    struct point point = {
        .y = {(double)(outcome->hits + outcome->sibling_hits) / (double)workload->requests,
              (double)outcome->messages, (double)outcome->message_bytes}};
    snprintf(point.series, sizeof point.series, "%.31s, %.30s",
             teamwork_label(&trial->team.work).string, policy_label(trial).string);
    return point;
}

void report_curves(const struct report *report, FILE *out) {
    const struct simulation *simulation = report->simulation;
    struct point *points = memory_zeroed(simulation->trial_count, sizeof *points);
    uint64_t largest = 1;
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct trial *trial = simulation->trials[i];
        points[i] = (report->of_teams ? team_point : lone_point)(&simulation->workload, trial);
        /* Sizes are in order, and an unlimited cache is drawn one step beyond the rest. */
        points[i].x =
            (double)(trial->choice.capacity == UNLIMITED ? 4 * largest
                                                         : (largest = trial->choice.capacity));
        snprintf(points[i].x_label, sizeof points[i].x_label, "%.23s",
                 capacity_label(&trial->choice).string);
    }
    struct chart chart =
        report->of_teams
            ? (struct chart){.titles = {"Hit ratio, with siblings'", "Messages", "Their bytes"}}
            : (struct chart){.titles = {"Hit ratio", "Byte hit ratio", "Fetch time, seconds"}};
    chart.x_title = simulation->trials[0]->choice.tuning.by_entries ? "Entries" : "Size";
    chart.panel_count = 3;
    chart.point_count = simulation->trial_count;
    chart.points = points;
    chart_draw(&chart, out);
    free(points);
}
