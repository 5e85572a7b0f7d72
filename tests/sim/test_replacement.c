/* The policies and partitions at work in a whole appliance. */
#include "tests/sim/harness/sim.h"

#include <stdio.h>

#define PARTITIONED                                                             \
    "partitions = ( { name = \"video\"; quota = \"2M\"; policy = \"lru\"; } );" \
    "rules = ( { path = \"/video/*\"; partition = \"video\"; } );"

static const char *numbered(const char *prefix, unsigned number) {
    static char path[64];
    snprintf(path, sizeof path, "%s%u", prefix, number);
    return path;
}

static void get(struct sim *sim, const char *path, uint64_t len) {
    const struct asset asset = {1, len, FRESH, true};
    struct peer *client = client_get(sim, path, "");
    EXPECT(carries(await_served(sim, client, &asset), 1, len));
    peer_close(client);
    sim_advance(sim, 3 * MILLISECOND);
}

static void flood(struct sim *sim, const char *prefix, unsigned count) {
    for (unsigned i = 0; i < count; i++)
        get(sim, numbered(prefix, i), 100000);
}

static const struct ranking *ranking_in(const struct sim *sim, size_t slot) {
    return &sim->reclaimer.inventory.partitions.each[slot].ranking;
}

static void get_slowly(struct sim *sim, const char *path, tick_t delay) {
    struct peer *client = client_get(sim, path, ""), *origin = await_request(sim);
    sim_advance(sim, delay);
    origin_reply(origin, FRESH, 1, 100000);
    EXPECT(carries(await_reply(sim, client), 1, 100000));
}

TEST(what_was_slow_to_fetch_outlasts_what_was_quick) {
    static const char *const policies[] = {"tdif", "gdtime", "lru"};
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct sim *sim = sim_start(&(struct sim_config){.memory = 4 * MIB});
        sim_set(sim, "cache.policy", policies[i]);
        sim_set(sim, "tdif.threshold", "2s");
        get_slowly(sim, "/far", 2100 * MILLISECOND);
        get_slowly(sim, "/near", 0);
        sim_set(sim, "tdif.boundary_percent", "100");
        flood(sim, "/", 150);
        EXPECT(sim_is_cached(sim, "/far") == (i < 2) && !sim_is_cached(sim, "/near"));
        sim_finish(sim);
    }
}

TEST(a_change_of_policy_keeps_the_contents_and_their_uses) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 4 * MIB});
    for (unsigned i = 0; i < 20; i++)
        get(sim, "/popular", 100000);
    flood(sim, "/early", 10);
    for (enum policy_kind kind = POLICY_COUNT; kind-- > POLICY_LFUDA;) {
        sim_set(sim, "cache.policy", policy_names[kind]);
        sim_advance(sim, 5 * MILLISECOND);
        EXPECT(ranking_policy(ranking_in(sim, 0)) == kind && ranking_in(sim, 0)->count == 11);
    }
    flood(sim, "/", 100);
    EXPECT(sim_is_cached(sim, "/popular") && !sim_is_cached(sim, "/early0"));
    sim_finish(sim);
}

TEST(a_revalidated_object_is_as_popular_as_before) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 4 * MIB});
    sim_set(sim, "cache.policy", "lfuda");
    for (unsigned i = 0; i < 20; i++)
        get(sim, "/popular", 100000);
    struct peer *client = client_get(sim, "/popular", "Cache-Control: no-cache\r\n");
    peer_print(await_request(sim), "HTTP/1.1 304 Not Modified\r\n" FRESH "\r\n");
    EXPECT(carries(await_reply(sim, client), 1, 100000) && STAT(sim, cache_revalidated) == 1);
    flood(sim, "/", 100);
    uint64_t asked = STAT(sim, origin_requests);
    get(sim, "/popular", 100000);
    EXPECT_EQ(STAT(sim, origin_requests), asked);
    sim_finish(sim);
}

TEST(a_partition_neither_flushes_the_rest_nor_is_flushed) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 8 * MIB, .more = PARTITIONED});
    get(sim, "/page", 1000);
    flood(sim, "/video/", 200);
    EXPECT(sim_is_cached(sim, "/page") && !sim_is_cached(sim, "/video/170"));
    EXPECT(ranking_in(sim, 1)->weight <= 2 * MIB && ranking_in(sim, 1)->count == 20);
    sim_kill_control(sim);
    sim_start_control(sim);
    flood(sim, "/", 200);
    for (unsigned i = 180; i < 200; i++)
        EXPECT(sim_is_cached(sim, numbered("/video/", i)));
    get(sim, "/video/too-large", 3 * MIB);
    EXPECT(STAT(sim, cache_too_large) == 1 && sim_is_cached(sim, "/video/199"));
    sim_finish(sim);
}

TEST(a_removed_partition_leaves_its_objects_to_the_default_one) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 8 * MIB, .more = PARTITIONED});
    flood(sim, "/video/", 10);
    sim->settings.partitions.count = sim->settings.rules.each.count = 0;
    sim_set(sim, "cache.policy", "lru");
    sim_advance(sim, 5 * MILLISECOND);
    EXPECT(ranking_in(sim, 0)->count == 10 && sim_is_cached(sim, "/video/0"));
    flood(sim, "/", 100);
    EXPECT(!sim_is_cached(sim, "/video/9"));
    sim_finish(sim);
}

/* GDSF would evict these first of all. */
TEST(what_is_being_sent_is_passed_over_until_it_has_been) {
    for (int sparse = 0; sparse < 2; sparse++) {
        struct sim *sim = sim_start(&(struct sim_config){.memory = 16 * MIB});
        const struct asset film = {7, 5 * MIB, FRESH, !sparse};
        sim_set(sim, "cache.policy", "gdsf");
        struct peer *slow = client_get(sim, "/film", "");
        peer_pause(slow, true);
        origin_serve(await_request(sim), &film);
        flood(sim, "/", 200);
        uint64_t asked = STAT(sim, origin_requests);
        peer_pause(slow, false);
        EXPECT(carries(await_served(sim, slow, &film), 7, film.len));
        EXPECT(STAT(sim, origin_requests) == asked && STAT(sim, store_evictions) > 0);
        flood(sim, "/later", 100);
        EXPECT_EQ(sim->reclaimer.inventory.slices + sparse, sim->reclaimer.inventory.objects);
        sim_finish(sim);
    }
}

TEST(the_slices_of_a_fill_that_died_with_its_data_plane_are_freed) {
    struct sim *sim = sim_start(&(struct sim_config){0});
    struct peer *client = client_get(sim, "/big", "");
    peer_pause(client, true);
    sim_set(sim, "cache.read_ahead", "2M");
    origin_reply(await_request(sim), FRESH, 1, 7 * MIB);
    sim_advance(sim, SECOND);
    EXPECT(STAT(sim, store_slices) >= 2 && STAT(sim, store_objects) == 0);
    sim_crash_dataplane(sim);
    sim_advance(sim, 50 * MILLISECOND);
    EXPECT_EQ(STAT(sim, store_slices), 0);
    sim_finish(sim);
}

static void restart_control(struct sim *sim) {
    sim_kill_control(sim);
    sim_start_control(sim);
    sim_advance(sim, 5 * MILLISECOND);
}

#define HISTORY_STEPS 240

/* Stores new objects of many sizes in a partition, and uses some of those that it has kept. Returns
 * a hash of what it held after each step. If it `restarts`, the control plane is killed every few
 * steps, and is down during a hit. */
static uint64_t play_history(const char *policy, bool restarts) {
    char more[256];
    snprintf(more, sizeof more,
             "partitions = ( { name = \"own\"; quota = \"1M\"; policy = \"%s\"; } );"
             "rules = ( { path = \"/own/*\"; partition = \"own\"; } );",
             policy);
    struct sim *sim = sim_start(&(struct sim_config){.more = more});
    struct random random = {5};
    uint64_t sizes[HISTORY_STEPS], history = 0;
    for (unsigned step = 0; step < HISTORY_STEPS; step++) {
        get(sim, numbered("/own/", step), sizes[step] = 5000 + random_below(&random, 50000));
        for (unsigned hit = 0; hit < 3; hit++) {
            unsigned other = step - (unsigned)random_below(&random, min_of(step + 1, 60));
            bool is_down = restarts && step % 16 == 15 && hit == 2;
            if (is_down)
                sim_kill_control(sim);
            if (other % 3 == 0 && sim_is_cached(sim, numbered("/own/", other)))
                get(sim, numbered("/own/", other), sizes[other]);
            if (is_down)
                sim_start_control(sim);
        }
        sim_advance(sim, 5 * MILLISECOND);
        for (unsigned each = 0; each <= step; each++)
            history = scatter(history + sim_is_cached(sim, numbered("/own/", each)) + 1);
    }
    EXPECT(STAT(sim, store_evictions) > HISTORY_STEPS / 2);
    sim_finish(sim);
    return history;
}

TEST(restarts_of_the_control_plane_change_nothing_that_a_policy_evicts) {
    for (enum policy_kind kind = 0; kind < POLICY_COUNT; kind++)
        if (play_history(policy_names[kind], true) != play_history(policy_names[kind], false))
            FAIL("%s has evicted other objects", policy_names[kind]);
}

TEST(a_hot_set_outlasts_a_restart_and_the_flood_that_follows) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 4 * MIB});
    for (unsigned round = 0; round < 4; round++)
        flood(sim, "/hot", 8);
    flood(sim, "/early", 40);
    restart_control(sim);
    flood(sim, "/", 100);
    for (unsigned i = 0; i < 8; i++)
        EXPECT(sim_is_cached(sim, numbered("/hot", i)));
    EXPECT(!sim_is_cached(sim, "/early39"));
    sim_finish(sim);
}

TEST(a_restart_keeps_the_policy_that_auto_has_and_the_uses_through_a_change_of_policy) {
    struct sim *sim = sim_start(&(struct sim_config){.memory = 4 * MIB});
    sim_set(sim, "cache.policy", "sieve");
    for (unsigned i = 0; i < 20; i++)
        get(sim, "/popular", 100000);
    sim_set(sim, "cache.policy", "auto");
    restart_control(sim);
    EXPECT_EQ(ranking_policy(ranking_in(sim, 0)), POLICY_SIEVE);
    sim_set(sim, "cache.policy", "lfuda");
    restart_control(sim);
    flood(sim, "/", 100);
    EXPECT(ranking_policy(ranking_in(sim, 0)) == POLICY_LFUDA && sim_is_cached(sim, "/popular"));
    sim_finish(sim);
}
