#include "sim/workload.h"

#include "cache/base/memory.h"

#include <stdlib.h>

/* Lines are written as requests end, so a little out of order. More than this is another log. */
#define DISORDER_MAX_MS 3600000
#define STEP_MAX_MS INT64_C(31536000000)
#define FETCH_SECONDS_MAX 1e9

static struct text server_of(struct text url) {
    struct text path = text_cut(&url, '?'), rest = path;
    const char *scheme_end = memmem(path.data, path.len, "://", 3), *end = path.data;
    if (scheme_end != NULL)
        rest = text_between(scheme_end + 3, text_end(path));
    for (int slashes = 0; slashes < 3 && memchr(rest.data, '/', rest.len) != NULL; slashes++)
        end = text_end(text_cut(&rest, '/'));
    return text_between(path.data, end);
}

static tick_t modelled_time(struct workload *workload, struct text url, uint64_t size) {
    const struct link_model *model = &workload->model;
    uint32_t server = catalogue_add(&workload->servers, server_of(url));
    double seconds = (double)size / (double)model->rates[server % model->rate_count];
    workload->modelled_objects++;
    return model->latency +
           (tick_t)((seconds < FETCH_SECONDS_MAX ? seconds : FETCH_SECONDS_MAX) * SECOND);
}

static int size_class(uint64_t size) {
    return 63 - __builtin_clzll(size);
}

/* For an object that the logging cache had already: the mean of the misses nearest in size. */
static tick_t likely_time(const struct workload *workload, const struct logged *logged) {
    const int classes = COUNT_OF(workload->logged_by_size);
    for (int step = 0; step < 2 * classes; step++) {
        int class = size_class(logged->size) + (step % 2 != 0 ? -(step + 1) / 2 : step / 2);
        const struct mean_time *mean =
            class >= 0 && class < classes ? &workload->logged_by_size[class] : NULL;
        if (mean != NULL && mean->count > 0)
            return (tick_t)(mean->total / mean->count);
    }
    return logged->took;
}

static void advance_clock(struct workload *workload, wall_t at) {
    if (at == NO_TIME) {
        workload->untimed_requests++;
        workload->now += MILLISECOND;
        return;
    }
    wall_t step = at - workload->latest;
    if (workload->requests == workload->untimed_requests || step < -DISORDER_MAX_MS ||
        step > STEP_MAX_MS) {
        workload->latest = at;
    } else if (step > 0) {
        workload->latest = at;
        workload->now += (tick_t)step * MILLISECOND;
    }
}

/* Where the log names none, each request is taken for another's. */
static uint32_t client_of(struct workload *workload, const struct logged *logged) {
    if (!workload->tells_clients || logged->client.len == 0)
        return (uint32_t)workload->requests;
    return catalogue_add(&workload->clients, logged->client);
}

bool workload_add(struct workload *workload, const struct logged *logged, struct visit *visit) {
    char room[LOGGED_TARGET_MAX];
    struct text url = logged->target;
    if (logged->site.len > 0) {
        struct builder whole = BUILDER_ON(room);
        put(&whole, logged->site);
        put(&whole, logged->target);
        url = built(&whole);
    }
    uint32_t known = workload->urls.count, number = catalogue_add(&workload->urls, url);
    if (number == NOT_CATALOGUED || workload->bytes > INT64_MAX - LOGGED_SIZE_MAX)
        return false;
    MAKE_ROOM(workload->objects, workload->object_capacity, workload->urls.count);
    struct known_object *object = &workload->objects[number];
    bool modelled = workload->model.overrides_log || logged->timing == TOOK_UNKNOWN;
    if (number == known)
        *object = (struct known_object){logged->size,
                                        modelled ? modelled_time(workload, url, logged->size)
                                                 : likely_time(workload, logged)};
    if (!modelled && logged->timing == TOOK_FETCH) {
        struct mean_time *mean = &workload->logged_by_size[size_class(logged->size)];
        object->fetch_time = logged->took;
        mean->total += (double)logged->took;
        mean->count++;
    }
    advance_clock(workload, logged->at);
    *visit = (struct visit){workload->now, object->fetch_time, object->size, number,
                            client_of(workload, logged)};
    workload->requests++;
    workload->bytes += object->size;
    workload->fetch_seconds += (double)object->fetch_time / SECOND;
    return true;
}

void workload_release(struct workload *workload) {
    catalogue_release(&workload->urls);
    catalogue_release(&workload->servers);
    catalogue_release(&workload->clients);
    free(workload->objects);
}
