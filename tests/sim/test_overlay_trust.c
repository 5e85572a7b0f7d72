/* What the overlay does not believe, and what it takes back. */
#include "tests/sim/harness/swarm.h"

#include <stdlib.h>

#define LARGE "/large-5000000"
#define MEDIUM "/medium-300000"

TEST(a_lying_holder_is_shunned_and_its_bytes_reach_nobody) {
    struct swarm *s = swarm_start(4, "");
    swarm_hold(s, 0, LARGE);
    swarm_hold(s, 0, MEDIUM);
    swarm_hold(s, 1, LARGE);
    s->each[0].conduct = LIES;
    EXPECT_EQ(swarm_get(s, 2, LARGE, ""), 0);
    EXPECT_EQ(AT(s, 2, overlay_shunned), 1);
    s->each[0].served = 0;
    EXPECT(swarm_get(s, 2, MEDIUM, "") == 1 && s->each[0].served == 0);
    s->each[1].conduct = s->each[2].conduct = LIES;
    EXPECT_EQ(swarm_get(s, 3, LARGE, ""), 1);
    EXPECT(AT(s, 3, overlay_bytes) == 0 && AT(s, 3, overlay_shunned) >= 2);
    swarm_finish(s);
}

TEST(a_holder_of_another_version_is_not_mixed_in_and_not_shunned) {
    struct swarm *s = swarm_start(3, "");
    swarm_hold(s, 0, LARGE);
    s->version++;
    swarm_get(s, 1, LARGE, "Cache-Control: no-cache\r\n");
    swarm_advance(s, SECOND);
    struct asset asset = swarm_asset(s, LARGE);
    const struct message *reply = swarm_await(s, client_get(s->each[2].sim, LARGE, ""));
    EXPECT(carries(reply, asset.id, asset.len) || carries(reply, asset.id - 1, asset.len));
    EXPECT(AT(s, 2, overlay_bad_slices) > 0 && AT(s, 2, overlay_shunned) == 0);
    swarm_finish(s);
}

static void sign_again(struct table_value *value, const struct key_pair *authority, wall_t now) {
    struct credentials credentials = {.identity = identity_issue("a", authority)};
    struct notary *notary = calloc(1, sizeof *notary);
    struct builder out = {value->bytes, value->len - sizeof(struct endorsement), DHT_VALUE_MAX,
                          false};
    credentials.keys = key_pair_from(&credentials.identity.seed);
    notary->credentials = &credentials;
    put_endorsement(&out, notary, TO_OVERLAY, now);
    free(notary);
}

TEST(a_record_that_is_changed_foreign_moved_old_revoked_or_points_outside_names_no_holder) {
    enum { CHANGED, CUT, FOREIGN, MOVED, OLD, EARLY, OUTSIDE, REVOKED, KINDS };
    struct swarm *s = swarm_start(2, "");
    const struct key_pair stranger = key_pair_from(&(struct key_seed){{2}});
    char path[] = "/0-300000";
    for (unsigned kind = 0; kind < KINDS; kind++, path[1]++) {
        s->value_count = 0;
        s->each[0].is_cut_off = false;
        swarm_hold(s, 0, path);
        s->each[0].is_cut_off = true;
        struct table_value *record = &s->values[s->value_count - 1];
        wall_t now = sim_wall(s->each[0].sim);
        ((uint8_t *)record->bytes)[sizeof(struct overlay_header) + 14] ^=
            kind == CHANGED || kind == OUTSIDE;
        ((uint8_t *)record->bytes)[2] ^= kind == MOVED;
        record->len -= kind == CUT;
        if (kind >= FOREIGN && kind <= OUTSIDE)
            sign_again(record, kind == FOREIGN ? &stranger : &s->authority,
                       now + (kind == OLD     ? -700000
                              : kind == EARLY ? 70000
                                              : 0));
        if (kind == REVOKED) {
            struct certificates *revoked = &s->each[1].overlay->credentials.revoked;
            *revoked = (struct certificates){.each = malloc(sizeof *revoked->each), .count = 1};
            revoked->each[0] = s->each[0].overlay->credentials.identity.certificate;
        }
        EXPECT_EQ(swarm_get(s, 1, path, ""), 1);
        EXPECT_EQ(AT(s, 1, overlay_lookups_found) + AT(s, 0, overlay_served), 0);
        swarm_advance(s, 20 * MILLISECOND);
    }
    EXPECT(AT(s, 1, overlay_untrusted) >= 5 && AT(s, 1, overlay_untimely) >= 2 &&
           AT(s, 1, overlay_malformed) >= 1);
    swarm_finish(s);
}

TEST(a_check_that_passes_costs_the_origin_no_body) {
    struct swarm *s = swarm_start(2, "");
    swarm_hold(s, 0, MEDIUM);
    swarm_hold(s, 0, LARGE);
    uint64_t bytes = s->origin_bytes;
    swarm_set(s, 1, "overlay.check", "1");
    EXPECT_EQ(swarm_get(s, 1, MEDIUM, "") + swarm_get(s, 1, LARGE, ""), 2);
    swarm_advance(s, SECOND);
    EXPECT(s->origin_bytes == bytes && AT(s, 1, overlay_checks) == 2);
    EXPECT_EQ(AT(s, 1, overlay_checks_failed) + swarm_get(s, 1, MEDIUM, ""), 0);
    swarm_finish(s);
}

TEST(a_check_that_fails_gives_the_new_bytes_and_invalidates_the_group) {
    for (unsigned shape = 0; shape < 3; shape++) {
        struct swarm *s = swarm_start(4, "");
        const char *path = shape == 0 ? MEDIUM : LARGE;
        s->ignores_ranges = shape == 2;
        swarm_hold(s, 0, path);
        swarm_hold(s, 1, path);
        swarm_advance(s, 2 * SECOND);
        s->version++;
        swarm_set(s, 2, "overlay.check", "1");
        EXPECT_EQ(swarm_get(s, 2, path, ""), 1);
        swarm_advance(s, SECOND);
        EXPECT_EQ(AT(s, 2, overlay_checks_failed), 1);
        EXPECT(!sim_is_cached(s->each[0].sim, path) && !sim_is_cached(s->each[1].sim, path));
        EXPECT_EQ(swarm_get(s, 3, path, ""), 0);
        EXPECT_EQ(AT(s, 2, overlay_shunned), 0);
        swarm_finish(s);
    }
}

TEST(so_does_one_that_finds_the_object_gone_or_private_also_if_it_could_be_served_stale) {
    for (unsigned shape = 0; shape < 4; shape++) {
        struct swarm *s = swarm_start(2, "");
        const char *path = shape % 2 ? LARGE : MEDIUM;
        s->ignores_ranges = true;
        s->fields = "Cache-Control: max-age=600, stale-while-revalidate=600\r\n";
        swarm_hold(s, 0, path);
        s->version++;
        s->fields = "Cache-Control: private\r\n";
        s->status = shape < 2 ? 404 : 0;
        swarm_set(s, 1, "overlay.check", "1");
        struct asset asset = swarm_asset(s, path);
        const struct message *reply = swarm_await(s, client_get(s->each[1].sim, path, ""));
        EXPECT(shape < 2 ? reply->head.status == 404 : carries(reply, asset.id, asset.len));
        swarm_advance(s, SECOND);
        EXPECT(!sim_is_cached(s->each[0].sim, path));
        swarm_finish(s);
    }
}

TEST(a_check_that_gets_an_error_or_no_answer_costs_the_client_nothing) {
    static const uint16_t statuses[] = {503, 429, 0};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        struct swarm *s = swarm_start(2, "");
        swarm_hold(s, 0, MEDIUM);
        s->status = statuses[i];
        s->each[1].sim->host.closed_port = statuses[i] == 0 ? ORIGIN_PORT : 0;
        swarm_set(s, 1, "overlay.check", "1");
        EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), statuses[i] != 0);
        EXPECT_EQ(swarm_get(s, 1, MEDIUM, "") + AT(s, 1, overlay_checks), 0);
        swarm_finish(s);
    }
}

TEST(a_member_that_was_cut_off_catches_up_and_one_that_restarts_repeats_nothing) {
    struct swarm *s = swarm_start(2, "");
    swarm_hold(s, 0, MEDIUM);
    s->each[0].is_cut_off = true;
    invalidate_everywhere(s->each[1].overlay, TEXT(ORIGIN_URL "/*"), true, sim_wall(s->each[1].sim),
                          &(uint64_t){0});
    swarm_advance(s, 5 * SECOND);
    s->each[0].is_cut_off = false;
    swarm_advance(s, 4 * SECOND);
    EXPECT_EQ(swarm_get(s, 0, MEDIUM, ""), 1);
    swarm_node_kill_control(&s->each[0]);
    swarm_node_start_control(&s->each[0]);
    swarm_advance(s, 4 * SECOND);
    EXPECT(sim_is_cached(s->each[0].sim, MEDIUM));
    swarm_finish(s);
}

TEST(checks_are_drawn_with_their_probability) {
    struct swarm *s = swarm_start(2, "min_object = \"0\"; joins_per_second = 200;");
    char path[] = "/00-10";
    swarm_set(s, 1, "overlay.check", "0.25");
    for (unsigned member = 0; member < 2; member++) {
        for (unsigned number = 0; number < 80; number++) {
            path[1] = (char)('0' + number / 10);
            path[2] = (char)('0' + number % 10);
            swarm_get(s, member, path, "");
        }
        swarm_advance(s, SECOND);
    }
    EXPECT(AT(s, 1, overlay_checks) >= 10 && AT(s, 1, overlay_checks) <= 30);
    EXPECT_EQ(s->origin_requests, 80 + AT(s, 1, overlay_checks));
    swarm_finish(s);
}

TEST(an_invalidation_counts_once_and_also_against_a_holder_that_has_missed_it) {
    for (int is_prefix = 0; is_prefix < 2; is_prefix++) {
        struct swarm *s = swarm_start(4, "");
        swarm_hold(s, 0, MEDIUM);
        swarm_hold(s, 1, MEDIUM);
        swarm_hold(s, 1, LARGE);
        s->each[0].is_cut_off = true;
        swarm_advance(s, 2 * SECOND);
        EXPECT(invalidate_everywhere(s->each[2].overlay,
                                     is_prefix ? TEXT(ORIGIN_URL "/med*") : TEXT(ORIGIN_URL MEDIUM),
                                     is_prefix, sim_wall(s->each[2].sim), &(uint64_t){0}));
        const struct table_value *notice = &s->values[s->value_count - 1];
        swarm_advance(s, 20 * MILLISECOND);
        EXPECT(!sim_is_cached(s->each[1].sim, MEDIUM) && sim_is_cached(s->each[1].sim, LARGE));
        s->version++;
        EXPECT_EQ(swarm_get(s, 3, MEDIUM, ""), 1);
        swarm_put(s, &notice->name, (struct text){notice->bytes, notice->len});
        swarm_advance(s, 20 * MILLISECOND);
        EXPECT(sim_is_cached(s->each[3].sim, MEDIUM) && AT(s, 3, overlay_invalidations) == 1);
        swarm_finish(s);
    }
}

TEST(what_was_purged_here_does_not_come_back_from_a_holder) {
    struct swarm *s = swarm_start(2, "");
    swarm_hold(s, 0, MEDIUM);
    swarm_hold(s, 1, MEDIUM);
    sim_purge(s->each[1].sim, MEDIUM);
    s->version++;
    EXPECT_EQ(swarm_get(s, 1, MEDIUM, ""), 1);
    swarm_finish(s);
}

TEST(only_members_may_ask_by_overlay_paths_and_that_never_reaches_an_origin) {
    static const char ask[] =
        "GET " OBJECT_PATH "origin.test:8000%s HTTP/1.1\r\nHost: a\r\nUmbel-Realm: 0\r\n"
        "Cache-Control: only-if-cached\r\nConnection: Umbel-Realm\r\n\r\n";
    static const struct {
        const char *networks, *path;
        uint16_t status;
    } cases[] = {{"192.0.2.0/24", MEDIUM, 200},
                 {"192.0.2.0/24", LARGE, 504},
                 {"192.0.2.0/24", "", 404},
                 {"192.0.2.2/32", MEDIUM, 400}};
    struct swarm *s = swarm_start(1, "");
    swarm_hold(s, 0, MEDIUM);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        swarm_set(s, 0, "overlay.networks", cases[i].networks);
        struct peer *client = client_open(s->each[0].sim, 3128);
        peer_print(client, ask, cases[i].path);
        EXPECT_EQ(swarm_await(s, client)->head.status, cases[i].status);
    }
    EXPECT_EQ(s->origin_requests, 1);
    swarm_finish(s);
}
