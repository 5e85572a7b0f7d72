/* What --svg draws: against the mirrors' thresholds if those vary, or else the number of caches if
 * only that does, or else the size. */
#include "app/sim/chart.h"
#include "app/sim/labels.h"
#include "app/sim/report.h"

#include <stdlib.h>

struct drawing {
    const struct simulation *simulation;
    struct chart chart;
    struct point *points;
    uint64_t largest; /* of the sizes so far */
    bool varies_beta, pairs_thresholds;
};

/* Consecutive points make a curve, so each goes after the last of its series. */
static void add_point(struct drawing *drawing, struct point point, const char *x_label) {
    size_t count = drawing->chart.point_count++, at = count;
    snprintf(point.x_label, sizeof point.x_label, "%.23s", x_label);
    for (size_t i = 0; i < count; i++)
        at = strcmp(drawing->points[i].series, point.series) == 0 ? i + 1 : at;
    memmove(drawing->points + at + 1, drawing->points + at, (count - at) * sizeof point);
    drawing->points[at] = point;
}

static void add_at_number(struct drawing *drawing, struct point point, uint64_t x) {
    char label[24];
    snprintf(label, sizeof label, "%lu", x);
    point.x = (double)x;
    add_point(drawing, point, label);
}

/* Sizes are in order, and an unlimited cache is drawn one step beyond the rest. */
static void add_at_size(struct drawing *drawing, struct point point, const struct choice *choice) {
    point.x = (double)(choice->capacity == UNLIMITED ? 4 * drawing->largest
                                                     : (drawing->largest = choice->capacity));
    add_point(drawing, point, capacity_label(choice).string);
}

static void add_lone_cache(struct drawing *drawing, const struct trial *trial) {
    struct ratios ratios = ratios_of(&drawing->simulation->workload, &trial->team.outcome);
    struct point point = {.y = {ratios.hits, ratios.bytes, trial->team.outcome.fetch_seconds}};
    snprintf(point.series, sizeof point.series, "%s", policy_label(trial).string);
    add_at_size(drawing, point, &trial->choice);
}

static struct point team_point(const struct drawing *drawing, const struct trial *trial,
                               const char *teamwork) {
    const struct outcome *outcome = &trial->team.outcome;
    struct point point = {.y = {team_hit_ratio(&drawing->simulation->workload, outcome),
                                (double)outcome->messages, (double)outcome->message_bytes}};
    snprintf(point.series, sizeof point.series, "%.31s, %.30s", teamwork,
             policy_label(trial).string);
    return point;
}

static void add_team(struct drawing *drawing, const struct trial *trial) {
    add_at_size(drawing, team_point(drawing, trial, teamwork_label(&trial->team.work).string),
                &trial->choice);
}

static void add_team_by_count(struct drawing *drawing, const struct trial *trial) {
    struct label label = teamwork_label(&trial->team.work);
    add_at_number(drawing, team_point(drawing, trial, strchr(label.string, ' ') + 1),
                  trial->team.work.caches);
}

/* The figures 4 to 7 of Lefevre, Pierson and Guebli. */
static void add_by_threshold(struct drawing *drawing, const struct trial *trial) {
    const struct teamwork *work = &trial->team.work;
    const struct outcome *outcome = &trial->team.outcome;
    struct point point = {.y = {(double)outcome->updates, (double)outcome->sibling_hits,
                                (double)outcome->false_hits}};
    struct builder series = BUILDER_ON(point.series);
    if (work->cooperation != COOPERATE_MIRROR)
        return;
    put_format(&series, "%lu x %.12s, %.20s", work->caches, capacity_label(&trial->choice).string,
               policy_label(trial).string);
    if (!drawing->pairs_thresholds)
        put_format(&series, ", %c=%lu", drawing->varies_beta ? 'a' : 'b',
                   drawing->varies_beta ? work->alpha : work->beta);
    add_at_number(drawing, point, drawing->varies_beta ? work->beta : work->alpha);
}

typedef void add_fn(struct drawing *drawing, const struct trial *trial);

static add_fn *choose_axes(struct drawing *drawing, bool of_teams) {
    const struct simulation *simulation = drawing->simulation;
    const struct trial *first = simulation->trials[0];
    const struct teamwork *mirror = NULL;
    bool varies_alpha = false, varies_size = false, varies_count = false;
    drawing->pairs_thresholds = true;
    for (uint64_t i = 0; i < simulation->trial_count; i++) {
        const struct teamwork *work = &simulation->trials[i]->team.work;
        varies_size |= simulation->trials[i]->choice.capacity != first->choice.capacity;
        varies_count |= work->caches != first->team.work.caches;
        if (work->cooperation != COOPERATE_MIRROR)
            continue;
        mirror = mirror != NULL ? mirror : work;
        varies_alpha |= work->alpha != mirror->alpha;
        drawing->varies_beta |= work->beta != mirror->beta;
        drawing->pairs_thresholds &= work->alpha == work->beta;
    }
    const char *size = first->choice.tuning.by_entries ? "Entries" : "Size";
    if (varies_alpha || drawing->varies_beta) {
        const char *threshold = drawing->pairs_thresholds ? "Alpha = beta"
                                : drawing->varies_beta    ? "Beta"
                                                          : "Alpha";
        drawing->chart = (struct chart){
            threshold, {"Updates of tables", "Quasi hits", "False hits"}, .panel_count = 3};
        return add_by_threshold;
    }
    if (!of_teams) {
        drawing->chart = (struct chart){
            size, {"Hit ratio", "Byte hit ratio", "Fetch time, seconds"}, .panel_count = 3};
        return add_lone_cache;
    }
    bool by_count = varies_count && !varies_size;
    drawing->chart = (struct chart){by_count ? "Caches" : size,
                                    {"Hit ratio, with siblings'", "Messages", "Their bytes"},
                                    .panel_count = 3};
    return by_count ? add_team_by_count : add_team;
}

void report_curves(const struct report *report, FILE *out) {
    const struct simulation *simulation = report->simulation;
    struct drawing drawing = {.simulation = simulation,
                              .points =
                                  memory_zeroed(simulation->trial_count, sizeof *drawing.points),
                              .largest = 1};
    add_fn *add = choose_axes(&drawing, report->of_teams);
    for (uint64_t i = 0; i < simulation->trial_count; i++)
        add(&drawing, simulation->trials[i]);
    drawing.chart.points = drawing.points;
    chart_draw(&drawing.chart, out);
    free(drawing.points);
}
