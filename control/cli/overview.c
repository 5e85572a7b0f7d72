/* overview: all that the status page, the metrics and umbelctl top show, at one moment. */
#include "cache/base/clock.h"
#include "control/cli/handlers.h"

#include <x86intrin.h>

#define HOSTS_SHOWN 10
#define SITES_SHOWN 20

static json_t *worker_json(const struct control *control, uint32_t number) {
    const struct thread_area *area = arena_thread_area(&control->arena, number);
    return json_pack("{si sI sI sI}", "core", control->settings.workers.cores.each[number],
                     "requests", (json_int_t)load_relaxed(&area->stats.requests), "connections",
                     (json_int_t)load_relaxed(&area->stats.connections), "busy_cycles",
                     (json_int_t)load_relaxed(&area->stats.busy_cycles));
}

static json_t *hosts_json(struct top_hosts *top) {
    json_t *hosts = json_array();
    top_hosts_sort(top);
    for (const struct top_host *host = top->each; host < top->each + HOSTS_SHOWN; host++)
        if (top_host_share(top, host) >= 1e-4)
            json_array_append_new(hosts,
                                  json_pack("{so so}", "host", json_text(text_of(host->name)),
                                            "share", json_ratio(top_host_share(top, host))));
    return hosts;
}

json_t *handle_overview(struct control *control, const struct text arguments[],
                        struct error *error) {
    json_t *workers = json_array(), *peers = handle_peers(control, arguments, error);
    for (uint32_t i = 0; i < control->arena.worker_count; i++)
        json_array_append_new(workers, worker_json(control, i));
    json_t *overview = json_pack(
        "{sf sI so so so sO so so si so so}", "seconds", (double)clock_ticks() / SECOND, "cycles",
        (json_int_t)__rdtsc(), "status", handle_status(control, arguments, error), "stats",
        handle_stats(control, arguments, error), "workers", workers, "peers",
        json_object_get(peers, "peers"), "hosts", hosts_json(&control->top_hosts), "sites",
        leading_sites_json(control, SITES_SHOWN), "site_count",
        (int)site_count(&control->settings.sites), "resources", resources_json(&control->arena),
        "pool", handle_pool(control, arguments, error));
    json_decref(peers);
    return overview;
}
