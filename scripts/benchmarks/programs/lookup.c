/* Times what a hit does in the store, on one object, from one thread and then from two. */
#include "cache/arena/snapshot.h"
#include "cache/base/clock.h"
#include "cache/mappings.h"
#include "cache/store/fill.h"
#include "cache/store/reader.h"
#include "control/replacement/reclaimer.h"
#include "scripts/benchmarks/programs/median.h"

#include <pthread.h>
#include <sched.h>
#include <stdio.h>

#define URL TEXT("http://www.example.com/static/media/2024/1.webp")
#define TURN (10 * MILLISECOND)
enum { THREADS = 2, ROUNDS = 201, BATCH = 1024 };

struct looker {
    alignas(2 * CACHE_LINE) struct store_handle store;
    pthread_t thread;
    pthread_attr_t pinning;
    double rate;
};

static void *look_up(void *argument) {
    struct looker *looker = argument;
    struct store_handle *store = &looker->store;
    struct key key = key_of_url(URL);
    uint64_t count = 0;
    tick_t began = clock_ticks(), took;
    for (; (took = clock_ticks() - began) < TURN; count += BATCH) {
        for (unsigned i = 0; i < BATCH; i++) {
            struct search search = store_search(store, &key, URL);
            struct reader reader;
            const struct object *object = store_next(store, &search);
            bool opened = object != NULL && reader_open(store, &reader, object);
            ASSERT(opened);
            reader_close(store, &reader);
        }
        store_quiesce(store);
        /* There is no third core for a control plane, and a full ring would make reports free. */
        ring_consume(&store->area->reported, ring_count(&store->area->reported));
    }
    looker->rate = (double)count * SECOND / (double)took;
    return NULL;
}

static double rate_of(struct looker lookers[], size_t count) {
    double total = 0;
    for (size_t i = 0; i < count; i++)
        pthread_create(&lookers[i].thread, &lookers[i].pinning, look_up, &lookers[i]);
    for (size_t i = 0; i < count; i++) {
        pthread_join(lookers[i].thread, NULL);
        total += lookers[i].rate;
    }
    return total;
}

static void store_object(struct looker lookers[]) {
    static struct reclaimer reclaimer;
    struct store_handle *store = &lookers[0].store;
    for (reclaimer_init(&reclaimer, &store->arena); ring_count(&store->area->lent) == 0;
         reclaimer_tick(&reclaimer, 0))
        for (size_t i = 0; i < THREADS; i++)
            store_quiesce(&lookers[i].store);
    struct object_spec spec = {
        .key = key_of_url(URL), .url = URL, .head = TEXT("HTTP/1.1 200 OK\r\n")};
    struct fill fill;
    enum fill_start start = fill_begin(store, &fill, &spec);
    ASSERT(start == FILL_STARTED);
    fill_end(store, &fill, RECORD_COMPLETE);
}

static bool pin_apart(struct looker lookers[]) {
    cpu_set_t allowed, one;
    sched_getaffinity(0, sizeof allowed, &allowed);
    size_t pinned = 0;
    for (int cpu = 0; cpu < CPU_SETSIZE && pinned < THREADS; cpu++) {
        if (!CPU_ISSET(cpu, &allowed))
            continue;
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        pthread_attr_init(&lookers[pinned].pinning);
        pthread_attr_setaffinity_np(&lookers[pinned++].pinning, sizeof one, &one);
    }
    return pinned == THREADS;
}

int main(void) {
    static struct looker lookers[THREADS];
    static struct arena arena;
    static struct settings settings;
    if (!pin_apart(lookers)) {
        log_line("this needs two cores");
        return EXIT_FAILURE;
    }
    const struct arena_shape shape = {.heap_bytes = 16 * MIB, .worker_count = THREADS};
    arena_attach(&arena, memory_reserve(arena_size(shape)), shape, &(struct seed){{1, 2, 3, 4}});
    if (!arena_add_mappings(&arena) || !snapshot_publish(&arena, &settings)) {
        log_line("there is too little address space");
        return EXIT_FAILURE;
    }
    for (uint32_t i = 0; i < THREADS; i++)
        store_attach(&lookers[i].store, &arena, i);
    store_object(lookers);
    double alone[ROUNDS], together[ROUNDS], ratios[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++) {
        alone[round] = (rate_of(&lookers[0], 1) + rate_of(&lookers[1], 1)) / 2;
        together[round] = rate_of(lookers, THREADS);
        ratios[round] = together[round] / alone[round];
    }
    printf("{\"one_thread_per_second\": %.0f, \"two_threads_per_second\": %.0f, \"two_vs_one\": "
           "%.3f}\n",
           median_of(alone, ROUNDS), median_of(together, ROUNDS), median_of(ratios, ROUNDS));
    return EXIT_SUCCESS;
}
