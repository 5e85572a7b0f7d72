#include "app/load/report.h"

#include <jansson.h>
#include <stdio.h>

#define AS_FAULT_ROW(name, help) {#name, help},
static const struct { const char *name, *help; } faults[FAULT_COUNT] = {FAULTS(AS_FAULT_ROW)};

static const struct {
    const char *name;
    double percent;
} percentiles[] = {{"p50", 50},     {"p75", 75},       {"p90", 90}, {"p99", 99},
                   {"p99.9", 99.9}, {"p99.99", 99.99}, {"max", 100}};

static double per_second(const struct tally *tally, uint64_t count) {
    return tally->elapsed > 0 ? (double)count * SECOND / (double)tally->elapsed : 0;
}

static double mean_latency(const struct tally *tally) {
    return (double)tally->latency.sum / (double)max_of(tally->latency.count, 1);
}

static void print_count(const char *label, uint64_t count) {
    printf("%-18s %14lu\n", label, count);
}

void report_table(const struct options *options, const struct outcome *outcome) {
    const struct tally *tally = &outcome->tally;
    if (options->plan.origin_port != 0)
        print_count("Origin requests", tally->origin_requests);
    if (options->url == NULL)
        return;
    printf("%-18s %14lu  in %.2f s\n", "Responses", tally->responses,
           (double)tally->elapsed / SECOND);
    printf("%-18s %14.0f\n", "Requests/s", per_second(tally, tally->responses));
    printf("%-18s %14.3f  of heads and bodies\n", "Gb/s",
           per_second(tally, tally->bytes) * 8 / 1e9);
    print_count("New connections", tally->connections);
    if (options->resume)
        print_count("Resumed sessions", tally->resumed);
    print_count("Segments resent", outcome->retransmits);
    printf("%-18s %14.0f  %% of the time\n", "Generator busy", outcome->busy_share * 100);
    if (tally->unsent > 0)
        printf("%-18s %14lu  due, but no connection was free: --rate was not kept\n", "Unsent",
               tally->unsent);
    printf("Latency %-10s %14.3f  ms\n", "mean", mean_latency(tally) / 1000);
    for (size_t i = 0; i < COUNT_OF(percentiles); i++)
        printf("%-7s %-10s %14.3f  ms\n", "", percentiles[i].name,
               (double)latencies_percentile(&tally->latency, percentiles[i].percent) / 1000);
    for (size_t i = 0; i < FAULT_COUNT; i++)
        if (outcome->faults[i] > 0)
            printf("Errors  %-10s %14lu  %s\n", faults[i].name, outcome->faults[i], faults[i].help);
}

static void set_count(json_t *object, const char *name, uint64_t count) {
    json_object_set_new(object, name, json_integer((json_int_t)count));
}

void report_json(const struct outcome *outcome) {
    const struct tally *tally = &outcome->tally;
    json_t *latency = json_pack("{sf}", "mean", mean_latency(tally)), *errors = json_object();
    for (size_t i = 0; i < COUNT_OF(percentiles); i++)
        set_count(latency, percentiles[i].name,
                  latencies_percentile(&tally->latency, percentiles[i].percent));
    for (size_t i = 0; i < FAULT_COUNT; i++)
        set_count(errors, faults[i].name, outcome->faults[i]);
    json_t *report = json_pack("{sf sf sf sf so so}", "seconds", (double)tally->elapsed / SECOND,
                               "requests_per_second", per_second(tally, tally->responses),
                               "bytes_per_second", per_second(tally, tally->bytes), "busy_share",
                               outcome->busy_share, "latency_us", latency, "errors", errors);
    set_count(report, "requests", tally->sent);
    set_count(report, "responses", tally->responses);
    set_count(report, "h2_responses", tally->h2_responses);
    set_count(report, "bytes", tally->bytes);
    set_count(report, "connections", tally->connections);
    set_count(report, "resumed", tally->resumed);
    set_count(report, "unsent", tally->unsent);
    set_count(report, "retransmits", outcome->retransmits);
    set_count(report, "origin_requests", tally->origin_requests);
    set_count(report, "origin_bytes", tally->origin_bytes);
    json_dumpf(report, stdout, JSON_REAL_PRECISION(10));
    putchar('\n');
    json_decref(report);
}
