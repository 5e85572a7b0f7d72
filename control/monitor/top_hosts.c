#include "control/monitor/top_hosts.h"

#include <stdlib.h>

#define KEPT_EACH_SECOND 0.98 /* which halves it in 35 s */

static void count(struct top_hosts *top, const struct arena *arena,
                  const struct host_sample *sample) {
    uint64_t hash = mix_text(&arena->header->seed, text_of(sample->host));
    struct top_host *host = top->each, *least = top->each;
    for (; host < top->each + COUNT_OF(top->each) && host->hash != hash; host++)
        least = host->requests < least->requests ? host : least;
    if (host == top->each + COUNT_OF(top->each)) {
        host = least;
        host->hash = hash;
        host->inherited = host->requests;
        memcpy(host->name, sample->host, sizeof host->name);
    }
    host->requests += sample->weight;
    top->requests += sample->weight;
}

void top_hosts_tick(struct top_hosts *top, const struct arena *arena, tick_t now) {
    for (uint32_t i = 0; i < arena->worker_count; i++) {
        struct host_samples *samples = &arena_thread_area(arena, i)->hosts;
        for (uint32_t left = ring_count(&samples->ring); left > 0; left--) {
            count(top, arena, RING_AT(samples->each, samples->ring.consumed));
            ring_consume(&samples->ring, 1);
        }
    }
    if (now - top->faded_at < SECOND)
        return;
    top->faded_at = now;
    top->requests *= KEPT_EACH_SECOND;
    for (struct top_host *host = top->each; host < top->each + COUNT_OF(top->each); host++) {
        host->requests *= KEPT_EACH_SECOND;
        host->inherited *= KEPT_EACH_SECOND;
    }
}

static int by_requests(const void *a, const void *b) {
    const struct top_host *first = a, *second = b;
    double difference =
        (second->requests - second->inherited) - (first->requests - first->inherited);
    return (difference > 0) - (difference < 0);
}

void top_hosts_sort(struct top_hosts *top) {
    qsort(top->each, COUNT_OF(top->each), sizeof *top->each, by_requests);
}
