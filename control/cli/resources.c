/* resources: who holds the most of each resource, added up from the workers' reports. */
#include "control/cli/handlers.h"

#include <stdlib.h>

static const struct {
    const char *name;
    bool is_bytes;
} resources[] = {
#define AS_RESOURCE_ROW(name, is_bytes) {#name, is_bytes},
    RESOURCES(AS_RESOURCE_ROW)};

struct tally {
    size_t count;
    struct tenant_row each[WORKERS_MAX * HOLDERS_LISTED];
};

static void add_holder(struct tally *tally, const struct tenant_row *holder) {
    struct tenant_row *each = tally->each, *end = each + tally->count;
    while (each < end && (each->kind != holder->kind || strcmp(each->name, holder->name) != 0))
        each++;
    if (each < end)
        each->amount += holder->amount;
    else
        tally->each[tally->count++] = *holder;
}

static int by_amount(const void *a, const void *b) {
    uint64_t first = ((const struct tenant_row *)a)->amount,
             second = ((const struct tenant_row *)b)->amount;
    return (first < second) - (first > second);
}

static json_t *largest_json(const struct ledger_report reports[], uint32_t count,
                            enum resource_id resource, enum side side) {
    static const char *const kinds[] = {[TENANT_CLIENT] = "client",
                                        [TENANT_SITE] = "site",
                                        [TENANT_ORIGIN] = "origin",
                                        [TENANT_ZONE] = "zone"};
    struct tally tally;
    tally.count = 0;
    for (uint32_t i = 0; i < count; i++) {
        const struct tenant_row *most = reports[i].each[resource].most[side];
        for (size_t at = 0; at < HOLDERS_LISTED && most[at].amount > 0; at++)
            add_holder(&tally, &most[at]);
    }
    qsort(tally.each, tally.count, sizeof *tally.each, by_amount);
    json_t *largest = json_array();
    for (const struct tenant_row *each = tally.each;
         each < tally.each + min_of(tally.count, HOLDERS_LISTED); each++)
        json_array_append_new(
            largest, json_pack("{so ss sI}", "name", json_text(text_of(each->name)), "kind",
                               kinds[each->kind], "held", (json_int_t)each->amount));
    return largest;
}

static json_t *resource_json(const struct arena *arena, const struct ledger_report reports[],
                             enum resource_id resource) {
    uint64_t limit = 0, held = 0, evictions = 0, refusals = 0;
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        const struct ledger_area *area = &arena_thread_area(arena, i)->ledger;
        const struct resource_report *report = &reports[i].each[resource];
        bool is_shared = resource == RESOURCE_pinned_memory;
        limit = is_shared ? max_of(limit, report->limit) : limit + report->limit;
        held += report->held;
        evictions += load_relaxed(&area->evictions[resource]);
        refusals += load_relaxed(&area->refusals[resource]);
    }
    return json_pack("{ss ss sI sI sI sI so so}", "name", resources[resource].name, "unit",
                     resources[resource].is_bytes ? "bytes" : "count", "limit", (json_int_t)limit,
                     "held", (json_int_t)held, "evictions", (json_int_t)evictions, "refusals",
                     (json_int_t)refusals, "clients",
                     largest_json(reports, arena->worker_count, resource, CLIENT_SIDE), "origins",
                     largest_json(reports, arena->worker_count, resource, ORIGIN_SIDE));
}

json_t *resources_json(const struct arena *arena) {
    struct ledger_report *reports = memory_zeroed(arena->worker_count, sizeof *reports);
    json_t *all = json_array();
    for (uint32_t i = 0; i < arena->worker_count; i++)
        REFRESH(&arena_thread_area(arena, i)->ledger.report, &reports[i], &(uint64_t){0});
    for (enum resource_id resource = 0; resource < RESOURCE_COUNT; resource++)
        json_array_append_new(all, resource_json(arena, reports, resource));
    free(reports);
    return all;
}

json_t *handle_resources(struct control *control, const struct text arguments[],
                         struct error *error) {
    (void)arguments, (void)error;
    return json_pack("{so}", "resources", resources_json(&control->arena));
}
