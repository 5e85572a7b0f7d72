#include "app/sim/report.h"
#include "control/cli/json_text.h"

#include <stdlib.h>

#define GROUPS_SHOWN_MAX 40

static int busiest_first(const void *a, const void *b) {
    const struct group_outcome *x = a, *y = b;
    return x->requests != y->requests ? (x->requests < y->requests) - (x->requests > y->requests)
                                      : memcmp(&x->prefix, &y->prefix, sizeof x->prefix);
}

static double share(uint64_t part, uint64_t whole) {
    return (double)part / (double)max_of(whole, 1);
}

static uint64_t pump_bytes(const struct affinity *affinity) {
    return affinity->first_request_bytes - affinity->first_hit_bytes + affinity->pushed_bytes;
}

static void print_json(const struct affinity *affinity, const struct report *report) {
    json_t *groups = json_array();
    for (const struct group_outcome *each = affinity->outcomes;
         each < affinity->outcomes + affinity->prefixes.count; each++)
        json_array_append_new(groups, json_pack("{so sI sI sI sI sI sI}", "prefix",
                                                json_text(prefix_text(&each->prefix)), "seconds",
                                                (json_int_t)(each->lasted / SECOND), "requests",
                                                (json_int_t)each->requests, "pushes",
                                                (json_int_t)each->pushes, "pushed_bytes",
                                                (json_int_t)each->pushed_bytes, "first_hits",
                                                (json_int_t)each->first_hits, "first_hit_bytes",
                                                (json_int_t)each->first_hit_bytes));
    json_t *all = json_pack(
        "{sI sI sI sI sI so sI sI sI sI so}", "requests", (json_int_t)affinity->workload.requests,
        "bad_lines", (json_int_t)report->bad_lines, "filters", (json_int_t)affinity->rules.filters,
        "first_requests", (json_int_t)affinity->first_requests, "first_hits",
        (json_int_t)affinity->first_hits, "first_hit_share",
        json_ratio(share(affinity->first_hits, affinity->first_requests)), "pump_bytes",
        (json_int_t)pump_bytes(affinity), "plain_bytes", (json_int_t)affinity->first_request_bytes,
        "delivered_bytes", (json_int_t)affinity->delivered_bytes, "used_bytes",
        (json_int_t)affinity->first_hit_bytes, "groups", groups);
    json_dumpf(all, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(12));
    putchar('\n');
    json_decref(all);
}

static void print_table(const struct affinity *affinity) {
    printf("%lu requests at %lu filters.\n\n", affinity->workload.requests,
           affinity->rules.filters);
    if (affinity->prefixes.count == 0) {
        puts("No directory was popular enough to be a group. Try a longer --window, or a lower "
             "--popular.");
        return;
    }
    printf("%9s %9s %8s %10s %10s  %s\n", "minutes", "requests", "pushes", "MiB", "first hits",
           "group");
    for (uint32_t i = 0; i < min_of(affinity->prefixes.count, GROUPS_SHOWN_MAX); i++) {
        const struct group_outcome *each = &affinity->outcomes[i];
        json_t *prefix = json_text(prefix_text(&each->prefix));
        printf("%9.1f %9lu %8lu %10.1f %10lu  %s\n", (double)each->lasted / SECOND / 60,
               each->requests, each->pushes, (double)each->pushed_bytes / MIB, each->first_hits,
               json_string_value(prefix));
        json_decref(prefix);
    }
    if (affinity->prefixes.count > GROUPS_SHOWN_MAX)
        printf("and %u more, which --json lists\n", affinity->prefixes.count - GROUPS_SHOWN_MAX);
    printf("\nOf %lu first requests at a filter, %.1f%% would have been hits.\nThe pump would have "
           "sent %.1f MiB, against %.1f as a plain parent.\n"
           "Filters would have used %.1f%% of what was pushed to them.\n",
           affinity->first_requests, 100 * share(affinity->first_hits, affinity->first_requests),
           (double)pump_bytes(affinity) / MIB, (double)affinity->first_request_bytes / MIB,
           100 * share(affinity->first_hit_bytes, affinity->delivered_bytes));
}

void report_affinity(struct affinity *affinity, const struct report *report, bool as_json) {
    if (affinity->prefixes.count > 0)
        qsort(affinity->outcomes, affinity->prefixes.count, sizeof *affinity->outcomes,
              busiest_first);
    if (as_json)
        print_json(affinity, report);
    else
        print_table(affinity);
}
