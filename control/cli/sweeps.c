#include "control/cli/sweeps.h"

#include "cache/base/clock.h"
#include "cache/base/memory.h"

#include <stdlib.h>

#define STEPS_PER_TICK 16 /* about 2 ms */

struct cli_sweep {
    struct link link; /* in no list once it is done */
    struct sweep progress;
    struct receipt receipt;
    bool is_disowned;
    struct url prefix;
    char texts[];
};

static struct list running = {{&running.ends, &running.ends}};
static unsigned running_count;

struct cli_sweep *sweep_start(const struct url *prefix, struct error *error) {
    if (running_count == CLI_SWEEPS_MAX) {
        fail(error, "%u purges by prefix are running already", CLI_SWEEPS_MAX);
        return NULL;
    }
    struct text host = prefix->authority.host, path = prefix->path;
    struct cli_sweep *sweep = memory_zeroed(1, sizeof *sweep + host.len + path.len);
    sweep->prefix = *prefix;
    sweep->prefix.authority.host.data = memcpy(sweep->texts, host.data, host.len);
    sweep->prefix.path.data = memcpy(sweep->texts + host.len, path.data, path.len);
    list_append(&running, &sweep->link);
    running_count++;
    return sweep;
}

bool sweep_collect(struct cli_sweep *sweep, struct receipt *receipt) {
    if (is_linked(&sweep->link))
        return false;
    *receipt = sweep->receipt;
    free(sweep);
    return true;
}

void sweep_disown(struct cli_sweep *sweep) {
    if (is_linked(&sweep->link))
        sweep->is_disowned = true;
    else
        free(sweep);
}

static void finish(struct store_handle *store, struct cli_sweep *sweep) {
    sweep->receipt = purge_prefix(store, &sweep->prefix, ANY_NAMESPACE, sweep->progress.removed);
    list_remove(&sweep->link);
    running_count--;
    if (!sweep->is_disowned)
        return;
    store->area->stats.cache_purged += sweep->progress.removed;
    free(sweep);
}

/* They take turns, so that a new one starts at once. */
bool sweeps_tick(struct control *control) {
    struct store_handle *store = &control->reclaimer.store;
    for (unsigned steps = 0; steps < STEPS_PER_TICK && !list_empty(&running); steps++) {
        struct cli_sweep *sweep = LIST_HEAD_ITEM(&running, struct cli_sweep, link);
        list_move_to_end(&running, &sweep->link);
        if (store_sweep(store, &sweep->progress, &control->settings.rules, &sweep->prefix,
                        ANY_NAMESPACE, clock_wall()) &&
            can_purge(store))
            finish(store, sweep);
    }
    return !list_empty(&running);
}
