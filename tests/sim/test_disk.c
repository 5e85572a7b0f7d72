/* Disks that work: what goes to them, and what comes back. */
#include "cache/bloom/digest.h"
#include "control/replacement/eviction.h"
#include "tests/sim/harness/digests.h"
#include "tests/sim/harness/mesh.h"

#define ONE DISKS(DRIVE(a, "64M"))

static const struct asset small = {1, 3000, LASTING, false},
                          sparse = {2, 5 * MIB + 17, LASTING, false},
                          whole = {3, 3 * MIB + 70000, LASTING, true};

TEST(every_shape_of_object_comes_back_after_a_power_cut) {
    static const uint64_t sizes[] = {0,
                                     1,
                                     1400,
                                     4096,
                                     PAGE_BYTES - 1,
                                     PAGE_BYTES,
                                     PAGE_BYTES + 1,
                                     MIB,
                                     MIB + 1,
                                     2 * MIB + PAGE_BYTES};
    struct sim *s = start_on(ONE);
    for (int round = 0; round < 2; round++) {
        for (uint64_t i = 0; i < 2 * COUNT_OF(sizes); i++)
            EXPECT_EQ(get_whole(s, numbered(i), &(struct asset){i, sizes[i / 2], LASTING, i % 2}),
                      round == 0);
        EXPECT_EQ(STAT(s, disk_hit), round == 0 ? 0 : 2 * COUNT_OF(sizes));
        sim_advance(s, 2 * SECOND);
        EXPECT(round == 0 || STAT(s, disk_saved) == 0);
        s = reboot(s);
    }
    EXPECT_WITHIN(get(s, "/2", "", &small)->text, "Cache-Status: sim; hit; detail=disk\r\n");
    EXPECT_WITHIN(get(s, "/2", "", &small)->text, "Cache-Status: sim; hit\r\n");
    finish_with_drives(s);
}

TEST(a_body_of_unknown_length_comes_back) {
    static const size_t sizes[] = {0, 100, MIB, MIB + 5000};
    struct sim *s = start_on(ONE);
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct peer *client = client_get(s, numbered(i), ""), *origin = await_request(s);
        peer_print(origin, "HTTP/1.1 200 OK\r\n" LASTING "Transfer-Encoding: chunked\r\n\r\n");
        if (sizes[i] > 0)
            peer_send_chunk(origin, i, 0, sizes[i]);
        peer_print(origin, "0\r\n\r\n");
        EXPECT(carries(await_reply(s, client), i, sizes[i]));
    }
    sim_evict_all(s);
    for (size_t i = 0; i < COUNT_OF(sizes); i++)
        EXPECT(carries(await_reply(s, client_get(s, numbered(i), ONLY_CACHED)), i, sizes[i]));
    finish_with_drives(s);
}

TEST(variants_and_namespaces_stay_apart) {
    struct sim *s = start_on(ONE);
    fetch(s, "/v", "A: 1\r\n", LASTING "Vary: A\r\n", 1, 100);
    fetch(s, "/v", "A: 2\r\n", LASTING "Vary: A\r\n", 2, 200000);
    sim_evict_all(s);
    EXPECT(carries(await_reply(s, client_get(s, "/v", "A: 2\r\n")), 2, 200000));
    EXPECT(carries(await_reply(s, client_get(s, "/v", "A: 1\r\n")), 1, 100));
    fetch(s, "/v", "A: 3\r\n", LASTING "Vary: A\r\n", 3, 300);
    sim_evict_all(s);
    struct peer *reverse = client_open(s, 80);
    client_ask(reverse, "GET", "/v", "A: 1\r\n" ONLY_CACHED);
    EXPECT_EQ(await_reply(s, reverse)->head.status, 504);
    EXPECT_EQ(STAT(s, disk_objects), 3);
    fetch(s, "/v", "A: 4\r\n", LASTING, 4, 400);
    sim_evict_all(s);
    EXPECT_EQ(STAT(s, disk_objects), 1);
    finish_with_drives(s);
}

TEST(an_object_larger_than_memory_streams_from_the_disk) {
    const struct asset huge = {9, 40 * MIB + 5, LASTING, false};
    struct sim *s = start_on(ONE);
    EXPECT_EQ(get_whole(s, "/huge", &huge), 1);
    sim_advance(s, 2 * SECOND);
    s = reboot(s);
    EXPECT(carries(get(s, "/huge", ONLY_CACHED, &huge), huge.id, huge.len));
    EXPECT(carries_part(get(s, "/huge", "Range: bytes=1048570-3000000\r\n", &huge), &huge, 1048570,
                        1951431));
    EXPECT_EQ(s->origin_requests, 0);
    finish_with_drives(s);
}

TEST(readers_share_a_read_which_runs_ahead_of_them_but_not_far) {
    for (int kind = 0; kind < 2; kind++) {
        const struct asset asset = {5, 7 * MIB, LASTING, kind};
        struct sim *s = start_on(ONE "cache = { read_ahead = \"2M\"; };");
        get_whole(s, "/a", &asset);
        sim_evict_all(s);
        struct peer *clients[6];
        for (size_t i = 0; i < COUNT_OF(clients); i++)
            peer_pause(clients[i] = client_get(s, "/a", ""), true);
        sim_advance(s, SECOND);
        EXPECT(STAT(s, disk_read_bytes) > 3 * MIB && STAT(s, disk_read_bytes) < 6 * MIB);
        for (size_t i = 0; i < COUNT_OF(clients); i++)
            peer_pause(clients[i], false);
        for (size_t i = 0; i < COUNT_OF(clients); i++)
            EXPECT(carries(await_reply(s, clients[i]), asset.id, asset.len));
        EXPECT_EQ(STAT(s, disk_reads), 1 + 7);
        finish_with_drives(s);
    }
}

/* The workers get no turn meanwhile. */
static void evict_eagerly(struct sim *s, tick_t span) {
    struct inventory *inventory = &s->reclaimer.inventory;
    for (tick_t until = s->now + span; s->now < until; s->now += MILLISECOND) {
        reclaimer_tick(&s->reclaimer, s->now);
        PARTITION_EACH(partition, &inventory->partitions)
            evict_victim(inventory, partition, 0);
        tier_tick(s->tier, s->now);
    }
}

TEST(what_is_promoted_is_kept_for_a_late_worker_but_not_for_a_dead_one) {
    const struct asset *assets[] = {&small, &sparse, &(struct asset){4, MIB, LASTING, true}};
    for (size_t i = 0; i < COUNT_OF(assets); i++) {
        struct sim *s = start_on(ONE);
        get_whole(s, "/a", assets[i]);
        sim_evict_all(s);
        struct peer *client = client_get(s, "/a", ONLY_CACHED);
        while (s->arena.disks->orders[0].promoted.produced == 0)
            sim_step(s, s->now + MILLISECOND);
        evict_eagerly(s, 50 * MILLISECOND);
        EXPECT_EQ(STAT(s, store_objects), 1);
        evict_eagerly(s, 200 * MILLISECOND);
        EXPECT_EQ(STAT(s, store_objects), 0);
        EXPECT(carries(await_reply(s, client), assets[i]->id, assets[i]->len));
        finish_with_drives(s);
    }
}

TEST(what_is_promoted_can_go_once_the_worker_has_had_it) {
    struct sim *s = start_on(ONE);
    get_whole(s, "/a", &small);
    sim_evict_all(s);
    tick_t asked_at = s->now;
    EXPECT(carries(await_reply(s, client_get(s, "/a", ONLY_CACHED)), small.id, small.len));
    evict_eagerly(s, 10 * MILLISECOND);
    EXPECT(s->now - asked_at < 50 * MILLISECOND);
    EXPECT_EQ(STAT(s, store_objects), 0);
    finish_with_drives(s);
}

TEST(a_header_update_lasts_and_rewrites_no_slice) {
    const struct asset *assets[] = {&small, &sparse, &whole};
    for (size_t i = 0; i < COUNT_OF(assets); i++) {
        struct asset asset = *assets[i];
        asset.fields = "Cache-Control: max-age=1\r\nX-Note: old\r\n";
        struct sim *s = start_on(ONE);
        get_whole(s, "/a", &asset);
        sim_evict_all(s);
        uint64_t saved = STAT(s, disk_saved);
        struct peer *client = client_get(s, "/a", ""), *origin = await_request(s);
        EXPECT_WITHIN(origin->message.text, "If-None-Match");
        peer_print(origin, "HTTP/1.1 304 Not Modified\r\n" LASTING "X-Note: new\r\n\r\n");
        EXPECT(carries(await_reply(s, client), asset.id, asset.len));
        sim_advance(s, 2 * SECOND);
        EXPECT_EQ(STAT(s, disk_saved), saved + 1);
        s = reboot(s);
        const struct message *reply = await_reply(s, client_get(s, "/a", ONLY_CACHED));
        EXPECT(carries(reply, asset.id, asset.len));
        EXPECT_WITHIN(reply->text, "X-Note: new");
        finish_with_drives(s);
    }
}

TEST(a_purge_or_an_invalidation_that_was_answered_outlasts_the_power) {
    for (int how = 0; how < 6; how++) {
        struct sim *s = start_on(ONE);
        get_whole(s, "/old/a", &sparse);
        get_whole(s, "/other", &small);
        sim_advance(s, 3 * SECOND);
        if (how % 2 == 1)
            sim_evict_all(s);
        if (how < 4) {
            EXPECT_WITHIN(purge(s, how < 2 ? "/old/a" : "/old/*")->body, "1 purged");
        } else {
            struct peer *client = client_open(s, 3128);
            client_ask(client, "DELETE", "/old/a", "");
            origin_reply(await_request(s), "", 0, 0);
            await_reply(s, client);
        }
        s = reboot(s);
        EXPECT(!is_held(s, "/old/a") && is_held(s, "/other"));
        finish_with_drives(s);
    }
}

TEST(a_prefix_covers_a_groups_objects_on_disk) {
    struct sim *s = start_on(
        ONE "rules = ( { hosts = [ \"origin.test\" ]; path = \"/g/*\"; group = \"g\"; } );");
    get_whole(s, "/g/1/a", &small);
    get_whole(s, "/g/2/a", &small);
    sim_evict_all(s);
    EXPECT_WITHIN(purge(s, "/g/1*")->body, "1 purged");
    EXPECT(!is_held(s, "/g/1/a") && is_held(s, "/g/2/a"));
    finish_with_drives(s);
}

TEST(a_purge_waits_for_the_control_plane_and_its_successor_finishes_it) {
    struct sim *s = start_on(ONE);
    get_whole(s, "/a", &small);
    sim_evict_all(s);
    sim_kill_control(s);
    struct peer *client = client_open(s, 3128);
    client_ask(client, "PURGE", "/a", "");
    sim_advance(s, SECOND);
    EXPECT(peer_take(client, METHOD_GET) == NULL);
    struct peer *reader = client_get(s, "/a", ONLY_CACHED);
    sim_start_control(s);
    EXPECT_EQ(await_reply(s, client)->head.status, 200);
    EXPECT_EQ(await_reply(s, reader)->head.status, 504);
    sim_kill_control(s);
    EXPECT_EQ(purge(s, "/b")->head.status, 503);
    finish_with_drives(s);
}

TEST(a_reader_outlives_the_control_plane_that_was_restoring_its_body) {
    struct sim *s = start_on(ONE);
    get_whole(s, "/a", &whole);
    sim_evict_all(s);
    struct peer *client = client_get(s, "/a", "");
    while (STAT(s, disk_reads) < 3)
        sim_step(s, s->now + SECOND);
    sim_kill_control(s);
    sim_start_control(s);
    EXPECT(carries(await_served(s, client, &whole), whole.id, whole.len));
    EXPECT_EQ(STAT(s, fill_resumed), 1);
    finish_with_drives(s);
}

TEST(the_oldest_go_first_unless_they_are_in_use) {
    struct sim *s = start_on(DISKS(DRIVE(a, "32M")));
    get_whole(s, "/hot", &whole);
    get_whole(s, "/cold", &small);
    for (uint64_t i = 0; i < 100; i++) {
        get_whole(s, numbered(i), &(struct asset){i, 700000, LASTING, false});
        if (i % 4 == 0) {
            sim_evict_all(s);
            EXPECT_EQ(get_whole(s, "/hot", &whole), 0);
        }
    }
    sim_evict_all(s);
    EXPECT(!is_held(s, "/cold") && !is_held(s, "/50") && is_held(s, "/80"));
    finish_with_drives(s);
}

TEST(hits_write_nothing_to_a_disk_that_has_room) {
    const struct asset large = {9, 40 * MIB, LASTING, false};
    struct sim *s = start_on(ONE);
    const struct drive *drive = &s->config.drives->each[0];
    get_whole(s, "/whole", &whole);
    get_whole(s, "/large", &large);
    for (uint64_t i = 0; i < 14; i++)
        get_whole(s, numbered(i), &(struct asset){i, 700000, LASTING, false});
    sim_evict_all(s);
    uint64_t written = drive->written_bytes;
    for (int round = 0; round < 2; round++)
        EXPECT_EQ(get_whole(s, "/whole", &whole) + get_whole(s, "/large", &large), 0);
    sim_evict_all(s);
    EXPECT_EQ(drive->written_bytes, written);
    EXPECT_EQ(STAT(s, disk_objects), 16);
    finish_with_drives(s);
}

TEST(hits_stop_writing_to_a_full_disk_when_nothing_new_comes) {
    /* Memory holds all that is read from the smaller disk, and only a part from the larger. */
    static const struct {
        const char *disks;
        uint64_t stored, read;
    } cases[] = {{DISKS(DRIVE(a, "32M")), 44, 38}, {DISKS(DRIVE(a, "16M")), 18, 18}};
    for (size_t n = 0; n < COUNT_OF(cases); n++) {
        struct sim *s = sim_start(&(struct sim_config){.drives = drives_create(1),
                                                       .more = cases[n].disks,
                                                       .memory = (n == 0 ? 16 : 64) * MIB});
        for (uint64_t i = 0; i < cases[n].stored; i++)
            get_whole(s, numbered(i), &(struct asset){i, 700000, LASTING, false});
        uint64_t saved = 0;
        for (int round = 0; round < 3; round++) {
            saved = STAT(s, disk_saved);
            for (uint64_t i = cases[n].stored - cases[n].read; i < cases[n].stored; i++)
                await_reply(s, client_get(s, numbered(i), ONLY_CACHED));
            sim_advance(s, 40 * SECOND);
        }
        EXPECT_EQ(STAT(s, disk_saved), saved);
        finish_with_drives(s);
    }
}

TEST(small_objects_are_packed_into_few_writes_and_start_up_reads_none_of_them) {
    struct sim *s = start_on(ONE);
    const struct drive *drive = &s->config.drives->each[0];
    struct peer *client = client_open(s, 3128);
    for (uint64_t i = 0; i < 1000; i++) {
        client_ask(client, "GET", numbered(i), "");
        await_served(s, client, &small);
    }
    sim_advance(s, 2 * SECOND);
    EXPECT(drive->writes < 40 && drive->written_bytes < 1000 * small.len * 12 / 10);
    s = reboot(s);
    EXPECT(STAT(s, disk_objects) == 1000 && drive->read_bytes < 64 * KIB);
    finish_with_drives(s);
}

TEST(admission_can_wait_for_a_second_use_and_a_stop_writes_the_rest) {
    struct sim *s = start_on(ONE "cache = { disk_admission = \"reused\"; };");
    get_whole(s, "/fetched-twice", &small);
    sim_evict_all(s);
    EXPECT_EQ(get_whole(s, "/fetched-twice", &small), 1);
    get_whole(s, "/once", &whole);
    get_whole(s, "/hit", &small);
    sim_advance(s, SECOND);
    get_whole(s, "/hit", &small);
    sim_advance(s, 3 * SECOND);
    EXPECT_EQ(STAT(s, disk_objects), 2);
    for (tier_begin_stopping(s->tier); !tier_has_stopped(s->tier);)
        sim_advance(s, MILLISECOND);
    s = reboot(s);
    EXPECT(is_held(s, "/once") && is_held(s, "/hit") && is_held(s, "/fetched-twice"));
    finish_with_drives(s);
}

TEST(the_budget_first_makes_admission_choosy_and_then_stops_it) {
    struct sim *s = start_on(DISKS("{ path = \"/a\"; size = \"64M\"; daily_writes = \"8M\"; }"));
    for (int round = 0; round < 2; round++) {
        for (uint64_t i = 0; i < 16; i++) {
            get_whole(s, numbered(i), &(struct asset){i, MIB, LASTING, false});
            sim_evict_all(s);
        }
        EXPECT_EQ(STAT(s, disk_objects), round == 0 ? 4 : 8);
    }
    sim_advance(s, SECOND * 3600 * 4);
    get_whole(s, "/15", &(struct asset){15, MIB, LASTING, false});
    sim_evict_all(s);
    EXPECT_EQ(STAT(s, disk_objects), 9);
    finish_with_drives(s);
}

static bool digest_lists(struct sim *sim, const char *url) {
    struct digest digest;
    struct error why;
    struct key key = key_of_url(text_of(url));
    sim_advance(sim, 3 * SECOND);
    struct peer *peer = client_open_from(sim, 1);
    peer_print(peer, "GET " DIGEST_PATH " HTTP/1.1\r\nHost: x\r\n\r\n");
    EXPECT(digest_parse(await_reply(sim, peer)->body, &digest, &why));
    return bloom_has(digest.bloom, &key);
}

TEST(the_digest_follows_the_disks) {
    struct sim *s = start_on(ONE PEERS(SIBLING(1)) "digest = { period = \"1s\"; };");
    get_whole(s, "/a", &small);
    get_whole(s, "/b", &small);
    get_whole(s, "/brief", &(struct asset){1, 10, "Cache-Control: max-age=2\r\n", false});
    sim_evict_all(s);
    EXPECT(digest_lists(s, ORIGIN_URL "/a") && !digest_lists(s, ORIGIN_URL "/brief"));
    purge(s, "/a");
    EXPECT(!digest_lists(s, ORIGIN_URL "/a"));
    s = reboot(s);
    EXPECT(digest_lists(s, ORIGIN_URL "/b"));
    s->settings.disk.count = 0;
    tier_configure(s->tier, true);
    EXPECT(!digest_lists(s, ORIGIN_URL "/b"));
    EXPECT_EQ(s->publisher.summary.entries, 0);
    finish_with_drives(s);
}

TEST(stalled_readers_do_not_keep_others_from_the_disk) {
    const struct asset asset = {4, 2 * MIB + 9, LASTING, false};
    struct peer *stalled[20];
    struct sim *s = start_on(ONE);
    for (size_t i = 0; i <= COUNT_OF(stalled); i++) {
        get_whole(s, numbered(i), &asset);
        sim_evict_all(s);
    }
    for (size_t i = 0; i < COUNT_OF(stalled); i++) {
        peer_pause(stalled[i] = client_get(s, numbered(i), ""), true);
    }
    sim_advance(s, 3 * SECOND);
    EXPECT_EQ(get_whole(s, numbered(COUNT_OF(stalled)), &asset), 0);
    for (size_t i = 0; i < COUNT_OF(stalled); i++) {
        peer_pause(stalled[i], false);
        EXPECT(carries(await_reply(s, stalled[i]), asset.id, asset.len));
    }
    EXPECT_EQ(STAT(s, disk_timeouts), 0);
    finish_with_drives(s);
}

TEST(a_new_head_keeps_its_body_on_a_disk_whose_budget_is_spent) {
    const struct asset asset = {4, 3 * MIB, "Cache-Control: max-age=1\r\n", true};
    struct sim *s = start_on(ONE);
    get_whole(s, "/a", &asset);
    sim_evict_all(s);
    s->tier->volumes[0].write_credit = -1e12;
    struct peer *client = client_get(s, "/a", "");
    peer_print(await_request(s), "HTTP/1.1 304 Not Modified\r\n" LASTING "\r\n");
    await_reply(s, client);
    sim_evict_all(s);
    EXPECT_EQ(get_whole(s, "/a", &asset), 0);
    finish_with_drives(s);
}
