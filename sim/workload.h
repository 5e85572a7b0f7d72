/* From logged requests to visits: objects get numbers, sizes and fetch times, and time never goes
 * back. Memory follows the number of objects. */
#pragma once

#include "cache/base/catalogue.h"
#include "control/log/reader.h"

#define RATES_MAX 16

struct visit {
    tick_t at, fetch_time;
    uint64_t size;
    uint32_t object;
    uint32_t client; /* from 0 in order of first sight, if the workload `tells_clients` */
};

/* How long a fetch takes where the log does not say. Rates are dealt in turn to servers, and a
 * server is a host and the first two directories of the path. */
struct link_model {
    uint32_t rate_count;
    uint64_t rates[RATES_MAX]; /* bytes a second */
    tick_t latency;
    bool overrides_log;
};

/* Zeroed to begin with, but for the first two. */
struct workload {
    struct link_model model;
    bool tells_clients;
    struct catalogue urls, servers, clients;
    struct known_object {
        uint64_t size;     /* the first that was logged */
        tick_t fetch_time; /* the last */
    } * objects;
    uint64_t object_capacity;
    struct mean_time {
        double total, count;
    } logged_by_size[64];
    wall_t latest;
    tick_t now;
    uint64_t requests, modelled_objects, untimed_requests;
    uint64_t bytes;
    double fetch_seconds; /* with no cache at all */
};

/* False if there are too many objects or bytes to count. */
bool workload_add(struct workload *workload, const struct logged *logged, struct visit *visit);
void workload_release(struct workload *workload);
