/* Finding holders, and fetching from them. */
#include "tests/sim/harness/swarm.h"

#define LARGE "/large-9500000"
#define MEDIUM "/medium-300000"

static const char *resource(unsigned number) {
    static char room[32];
    put_format(&BUILDER_ON(room), "/resource%u-%u%c", number, number * 9000, '\0');
    return room;
}

static void load_page(struct swarm *s, unsigned member, unsigned resources) {
    swarm_get(s, member, "/page-900", "Accept: text/html\r\n");
    for (unsigned number = 0; number < resources; number++)
        swarm_get(s, member, resource(number), ON_PAGE);
    swarm_advance(s, SECOND);
}

TEST(every_shape_of_object_comes_from_a_holder_with_its_true_age) {
    static const char *const paths[] = {"/empty-0",    "/small-100",
                                        "/page-65536", "/slice-1048576",
                                        LARGE,         "http://two.test:8000/grouped-5000"};
    for (int ignores_ranges = 0; ignores_ranges < 2; ignores_ranges++) {
        struct swarm *s = swarm_start(2, "min_object = \"0\";");
        s->ignores_ranges = ignores_ranges;
        s->fields = FRESH "Age: 100\r\n";
        for (size_t i = 0; i < COUNT_OF(paths); i++) {
            swarm_hold(s, 0, paths[i]);
            EXPECT_EQ(swarm_get(s, 1, paths[i], ""), 0);
        }
        EXPECT_EQ(AT(s, 1, overlay_hits), COUNT_OF(paths));
        EXPECT_EQ(AT(s, 1, overlay_bytes), s->origin_bytes);
        swarm_hold(s, 0, "/aged-10");
        s->each[1].sim->clock_error = 40000;
        swarm_advance(s, 5 * SECOND);
        struct text head = swarm_await(s, client_get(s->each[1].sim, "/aged-10", ""))->text;
        EXPECT_WITHIN(head, "fwd=uri-miss; stored; detail=overlay");
        EXPECT(text_has(head, "Age: 105\r\n") || text_has(head, "Age: 106\r\n"));
        EXPECT(!text_has(text_after(head, (size_t)(strstr(head.data, "Via:") + 1 - head.data)),
                         "Via:"));
        swarm_finish(s);
    }
}

TEST(slices_come_from_all_holders_unless_chunking_is_off) {
    struct swarm *s = swarm_start(4, "");
    for (unsigned member = 0; member < 3; member++) {
        swarm_hold(s, member, LARGE);
        swarm_hold(s, member, "/other-9500000");
    }
    EXPECT_EQ(s->origin_requests, 2);
    for (unsigned chunking = 2; chunking-- > 0;) {
        unsigned used = 0;
        s->each[0].served = s->each[1].served = s->each[2].served = 0;
        swarm_set(s, 3, "overlay.chunking", chunking ? "true" : "false");
        EXPECT_EQ(swarm_get(s, 3, chunking ? LARGE : "/other-9500000", ""), 0);
        for (unsigned member = 0; member < 3; member++)
            used += s->each[member].served > 0;
        EXPECT_EQ(used, chunking ? 3 : 1);
    }
    swarm_finish(s);
}

TEST(a_range_takes_only_its_slices_and_a_stalled_reader_only_its_read_ahead) {
    struct swarm *s = swarm_start(2, "");
    struct asset asset = swarm_asset(s, "/huge-15000000");
    swarm_hold(s, 0, "/huge-15000000");
    struct sim *sim = s->each[1].sim;
    const struct message *reply =
        swarm_await(s, client_get(sim, "/huge-15000000", "Range: bytes=13000000-13000099\r\n"));
    EXPECT(carries_part(reply, &asset, 13000000, 100));
    EXPECT_EQ(AT(s, 1, overlay_bytes), MIB);
    struct peer *client = client_get(sim, "/huge-15000000", "");
    peer_pause(client, true);
    swarm_advance(s, 2 * SECOND);
    EXPECT(AT(s, 1, overlay_bytes) >= 4 * MIB && AT(s, 1, overlay_bytes) <= 10 * MIB);
    peer_pause(client, false);
    EXPECT(carries(swarm_await(s, client), asset.id, asset.len));
    EXPECT(s->origin_requests == 1 && AT(s, 1, overlay_bytes) == asset.len);
    swarm_finish(s);
}

TEST(a_reader_that_pauses_for_long_keeps_its_holder) {
    struct swarm *s = swarm_start(2, "");
    struct asset asset = swarm_asset(s, "/huge-15000000");
    s->ignores_ranges = true;
    swarm_hold(s, 0, "/huge-15000000");
    swarm_set(s, 1, "timeouts.response", "2s");
    struct peer *client = client_get(s->each[1].sim, "/huge-15000000", "");
    peer_pause(client, true);
    swarm_advance(s, 3 * SECOND);
    peer_pause(client, false);
    EXPECT(carries(swarm_await(s, client), asset.id, asset.len) && s->origin_requests == 1);
    swarm_finish(s);
}

TEST(each_variant_comes_from_one_who_has_it_and_a_personal_one_from_nobody) {
    struct swarm *s = swarm_start(3, "");
    s->fields = FRESH "Vary: Accept-Encoding, Cookie\r\n";
    swarm_get(s, 0, MEDIUM, "Accept-Encoding: gzip, br\r\n");
    swarm_get(s, 0, MEDIUM, "Cookie: a=b\r\n");
    s->version++;
    swarm_hold(s, 1, MEDIUM);
    EXPECT_EQ(swarm_get(s, 2, MEDIUM, ""), 0);
    EXPECT_EQ(swarm_get(s, 2, MEDIUM, "Cookie: a=b\r\n"), 1);
    s->version--;
    EXPECT_EQ(swarm_get(s, 2, MEDIUM, "Accept-Encoding: br,gzip\r\n"), 0);
    swarm_finish(s);
}

TEST(a_silent_holder_costs_a_moment_and_then_the_origin_gives_the_rest) {
    for (int ignores_ranges = 0; ignores_ranges < 2; ignores_ranges++) {
        struct swarm *s = swarm_start(4, "");
        struct asset asset = swarm_asset(s, LARGE);
        s->ignores_ranges = ignores_ranges;
        swarm_hold(s, 0, LARGE);
        swarm_hold(s, 1, LARGE);
        s->each[0].conduct = SILENT;
        tick_t began = s->each[2].sim->now;
        EXPECT_EQ(swarm_get(s, 2, LARGE, ""), 0);
        EXPECT(s->each[2].sim->now - began < 1500 * MILLISECOND);
        struct peer *client = client_get(s->each[3].sim, LARGE, "");
        while (AT(s, 3, overlay_bytes) == 0)
            swarm_advance(s, 1);
        s->each[1].conduct = s->each[2].conduct = SILENT;
        EXPECT(carries(swarm_await(s, client), asset.id, asset.len));
        EXPECT(s->origin_requests > 1);
        swarm_finish(s);
    }
}

TEST(a_holder_is_left_once_the_origin_would_have_been_done) {
    tick_t took[2];
    for (int races = 0; races < 2; races++) {
        struct swarm *s = swarm_start(2, races ? "" : "race = false;");
        swarm_hold(s, 0, MEDIUM);
        s->each[0].conduct = STALLS;
        tick_t began = s->each[1].sim->now;
        EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), 1);
        took[races] = s->each[1].sim->now - began;
        EXPECT_EQ(AT(s, 1, overlay_outraced), races);
        swarm_finish(s);
    }
    EXPECT(took[0] > SECOND && took[1] < took[0] / 2);
}

TEST(an_overlay_that_is_down_costs_the_deadline_and_soon_nothing) {
    struct swarm *s = swarm_start(2, "");
    struct sim *sim = s->each[1].sim;
    swarm_hold(s, 0, MEDIUM);
    s->each[1].is_cut_off = true;
    tick_t began = sim->now;
    EXPECT_EQ(swarm_get(s, 1, "/a-10", ""), 1);
    EXPECT(sim->now - began > 500 * MILLISECOND && sim->now - began < 550 * MILLISECOND);
    EXPECT_EQ(AT(s, 1, overlay_lookups_late), 1);
    swarm_advance(s, 11 * SECOND);
    began = sim->now;
    EXPECT(swarm_get(s, 1, "/b-10", "") == 1 && sim->now - began < 20 * MILLISECOND);
    s->each[1].is_cut_off = false;
    swarm_advance(s, SECOND);
    EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), 0);
    swarm_finish(s);
}

TEST(a_client_outlives_either_plane_that_was_fetching_for_it) {
    struct swarm *s = swarm_start(2, "");
    struct asset asset = swarm_asset(s, LARGE);
    s->ignores_ranges = true;
    swarm_hold(s, 1, LARGE);
    swarm_hold(s, 1, MEDIUM);
    swarm_hold(s, 1, "/third-300000");
    swarm_get(s, 0, "/for_its_name-10", "");
    struct peer *client = client_get(s->each[0].sim, LARGE, "");
    while (AT(s, 0, overlay_bytes) == 0)
        swarm_advance(s, 1);
    swarm_node_kill_control(&s->each[0]);
    EXPECT_EQ(swarm_get(s, 0, "/meanwhile-10", ""), 1);
    swarm_node_start_control(&s->each[0]);
    EXPECT(carries(swarm_await(s, client), asset.id, asset.len));

    s->each[1].conduct = SILENT;
    client_get(s->each[0].sim, "/third-300000", "");
    swarm_advance(s, 50 * MILLISECOND);
    sim_crash_dataplane(s->each[0].sim);
    s->each[1].conduct = HONEST;
    swarm_advance(s, 50 * MILLISECOND);
    EXPECT_EQ(swarm_get(s, 0, MEDIUM, ""), 0);
    swarm_finish(s);
}

TEST(a_restarted_control_plane_joins_again_and_removes_the_manifests_that_it_has_forgotten) {
    struct swarm *s = swarm_start(2, "");
    swarm_hold(s, 0, MEDIUM);
    load_page(s, 0, 3);
    EXPECT_EQ(AT(s, 0, store_objects), 5 + 2);
    swarm_node_kill_control(&s->each[0]);
    swarm_node_start_control(&s->each[0]);
    swarm_advance(s, SECOND);
    EXPECT_EQ(AT(s, 0, store_objects), 5 + 1);
    EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), 0);
    swarm_finish(s);
}

TEST(a_holder_leaves_on_eviction_and_when_its_object_goes_stale) {
    struct swarm *s = swarm_start(2, "");
    swarm_hold(s, 0, LARGE);
    sim_evict_all(s->each[0].sim);
    s->fields = "Cache-Control: max-age=5\r\n";
    swarm_hold(s, 0, MEDIUM);
    swarm_advance(s, 4 * SECOND);
    EXPECT(AT(s, 0, overlay_leaves) == 2 && AT(s, 0, overlay_groups) == 0);
    EXPECT_EQ(swarm_get(s, 1, LARGE, "") + swarm_get(s, 1, MEDIUM, ""), 2);
    EXPECT_EQ(AT(s, 0, overlay_served), 0);
    swarm_finish(s);
}

TEST(publishing_keeps_its_rate_takes_the_largest_first_and_stops_at_enough_holders) {
    struct swarm *s = swarm_start(3, "joins_per_second = 1; holders = 1;");
    swarm_get(s, 0, "/small-1000", "");
    for (unsigned number = 30; number < 38; number++)
        swarm_get(s, 0, resource(number), "");
    swarm_advance(s, 1200 * MILLISECOND);
    EXPECT(AT(s, 0, overlay_joins) <= 3);
    EXPECT_EQ(swarm_get(s, 1, resource(37), ""), 0);
    EXPECT_EQ(swarm_get(s, 1, resource(33), ""), 1);
    EXPECT_EQ(swarm_get(s, 1, "/small-1000", ""), 1);
    swarm_advance(s, 3 * SECOND);
    EXPECT_EQ(AT(s, 1, overlay_groups), 1);
    swarm_finish(s);
}

TEST(look_ups_keep_their_rate_and_near_origins_need_none) {
    struct swarm *s = swarm_start(2, "lookups_per_second = 2;");
    for (unsigned number = 0; number < 5; number++)
        swarm_get(s, 1, resource(number), "");
    EXPECT(AT(s, 1, overlay_lookups) == 2 && AT(s, 1, overlay_refused) == 3);
    swarm_hold(s, 0, MEDIUM);
    swarm_hold(s, 0, LARGE);
    struct sim *sim = s->each[1].sim;
    swarm_set(s, 1, "overlay.skip_near_origins", "true");
    sim->to_cache.faults.delay = 10 * MILLISECOND;
    swarm_advance(s, SECOND);
    EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), 1); /* its holder is found to be farther */
    swarm_advance(s, 2 * SECOND);
    EXPECT_EQ(swarm_get(s, 1, "/next-10", ""), 1);
    EXPECT(AT(s, 1, overlay_lookups) == 3 && AT(s, 1, overlay_skipped) == 1);
    swarm_finish(s);
}

TEST(a_pages_resources_are_found_by_one_look_up_and_preloaded_if_that_is_on) {
    struct swarm *s = swarm_start(3, "");
    load_page(s, 0, 10);
    EXPECT(AT(s, 0, overlay_lookups) == 1 && AT(s, 0, overlay_avoided) == 10);
    swarm_set(s, 1, "overlay.preload", "false");
    load_page(s, 1, 5);
    EXPECT(AT(s, 1, overlay_hits) == 6 && !sim_is_cached(s->each[1].sim, resource(5)));
    s->each[1].conduct = SILENT;
    load_page(s, 2, 0);
    EXPECT_EQ(AT(s, 2, overlay_preloads), 10);
    load_page(s, 2, 10);
    EXPECT(s->origin_requests == 11 && AT(s, 1, overlay_lookups) + AT(s, 2, overlay_lookups) == 2);
    swarm_finish(s);
}

TEST(without_miss_avoidance_each_resource_of_an_unknown_page_is_looked_up) {
    struct swarm *s = swarm_start(2, "miss_avoidance = false;");
    swarm_hold(s, 1, MEDIUM);
    load_page(s, 0, 4);
    EXPECT_EQ(swarm_get(s, 0, MEDIUM, ON_PAGE), 0);
    EXPECT(AT(s, 0, overlay_lookups) == 6 && AT(s, 0, overlay_avoided) == 0);
    swarm_finish(s);
}

TEST(a_page_that_cannot_be_stored_has_an_index_too_but_nothing_private_is_in_it) {
    static const char *const unfit[][3] = {
        {"/a-10", ON_PAGE "Cookie: a=b\r\n", FRESH},
        {"/b-10", ON_PAGE "Authorization: Basic YTpi\r\n",
         "Cache-Control: public, max-age=600\r\n"},
        {"/c-10", ON_PAGE "Accept: text/html\r\n", FRESH},
        {"/d-10", ON_PAGE, "Cache-Control: private, max-age=600\r\n"},
        {"/e-10", ON_PAGE, FRESH "Set-Cookie: a=b\r\n"},
        {"/f-10", ON_PAGE "User-Agent: mine\r\n", FRESH "Vary: User-Agent\r\n"},
    };
    struct swarm *s = swarm_start(2, "");
    s->fields = "Cache-Control: no-store\r\n";
    swarm_get(s, 0, "/page-900", "");
    for (size_t i = 0; i < COUNT_OF(unfit); i++) {
        s->fields = unfit[i][2];
        swarm_get(s, 0, unfit[i][0], unfit[i][1]);
    }
    s->fields = FRESH;
    swarm_get(s, 0, resource(1), ON_PAGE);
    swarm_get(s, 0, resource(2), ON_PAGE);
    swarm_get(s, 0, LARGE, ON_PAGE);
    swarm_advance(s, SECOND);
    s->fields = "Cache-Control: no-store\r\n";
    EXPECT_EQ(swarm_get(s, 1, "/page-900", ""), 1);
    swarm_advance(s, SECOND);
    EXPECT(AT(s, 1, overlay_preloads) == 2 && s->each[0].served == 2);
    EXPECT_EQ(swarm_get(s, 1, LARGE, ON_PAGE), 0);
    swarm_finish(s);
}
