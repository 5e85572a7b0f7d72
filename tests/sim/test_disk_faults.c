/* Disks that are damaged, fail, hang, come and go. */
#include "cache/disk/purge.h"
#include "tests/sim/harness/digests.h"
#include "tests/sim/harness/mesh.h"

#include <errno.h>

#define ONE DISKS(DRIVE(a, "32M"))
#define TWO DISKS(DRIVE(a, "32M") "," DRIVE(b, "32M"))

static const struct asset small = {1, 3000, LASTING, false};

static struct drive *drive_of(const struct sim *sim, size_t number) {
    return &sim->config.drives->each[number];
}

static void store_many(struct sim *sim, uint64_t count) {
    for (uint64_t i = 0; i < count; i++)
        get_whole(sim, numbered(i), &small);
    sim_evict_all(sim);
}

static uint64_t count_held(struct sim *sim, uint64_t count) {
    uint64_t held = 0;
    for (uint64_t i = 0; i < count; i++)
        held += is_held(sim, numbered(i));
    return held;
}

TEST(a_flipped_bit_in_any_record_costs_the_client_nothing) {
    for (uint64_t place = 0; place < 8; place++) {
        const struct asset asset = {7, 3 * MIB - 5000, LASTING, place % 2};
        struct sim *s = start_on(ONE);
        get_whole(s, "/a", &asset);
        sim_evict_all(s);
        const struct volume *volume = &s->tier->volumes[0];
        const struct row *row = row_at(&volume->rows, place / 2);
        drive_flip_bit(
            drive_of(s, 0),
            log_offset(&volume->label) + (uint64_t)row->place * PLACE_UNIT + row->length - 1, 0);
        EXPECT_EQ(get_whole(s, "/a", &asset), 1);
        EXPECT_EQ(STAT(s, disk_damaged), 1);
        get_whole(s, "/a", &asset);
        sim_evict_all(s);
        EXPECT_EQ(get_whole(s, "/a", &asset), 0);
        finish_with_drives(s);
    }
}

TEST(damage_to_a_label_or_a_block_loses_only_what_that_held) {
    static const struct {
        uint64_t offsets[2], left;
    } cases[] = {{{3, 3}, 150},
                 {{9, 0}, 150},
                 {{SECTOR_BYTES + 50, 0}, 150},
                 {{50, SECTOR_BYTES + 50}, 0},
                 {{BLOCKS_AT + 100, 0}, 150 - ROWS_PER_BLOCK}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct sim *s = start_on(ONE);
        store_many(s, 150);
        for (unsigned n = 0; n < 2 && cases[i].offsets[n] != 0; n++)
            drive_flip_bit(drive_of(s, 0), cases[i].offsets[n], n);
        s = reboot(s);
        EXPECT_EQ(s->tier->volumes[0].state == VOLUME_SERVING, cases[i].left > 0);
        EXPECT_EQ(count_held(s, 150), cases[i].left);
        finish_with_drives(s);
    }
}

TEST(a_check_finds_and_drops_what_is_damaged) {
    struct sim *s = start_on(TWO);
    store_many(s, 40);
    drive_flip_bit(drive_of(s, 1), log_offset(&s->tier->volumes[1].label) + 500, 3);
    for (check_begin(&s->tier->check, s->tier, 3); s->tier->check.running;)
        sim_advance(s, MILLISECOND);
    EXPECT(s->tier->check.records == 40 && s->tier->check.damaged == 1 &&
           STAT(s, disk_objects) == 39);
    finish_with_drives(s);
}

TEST(short_reads_short_writes_and_a_busy_device_lose_nothing) {
    static const uint64_t sizes[] = {100, 9000, PAGE_BYTES + 1, 2 * MIB + 70000};
    struct sim *s = start_on(ONE);
    drive_of(s, 0)->is_fitful = true;
    for (int round = 0; round < 2; round++) {
        for (uint64_t i = 0; i < 2 * COUNT_OF(sizes); i++)
            EXPECT_EQ(get_whole(s, numbered(i), &(struct asset){i, sizes[i / 2], LASTING, i % 2}),
                      round == 0);
        sim_advance(s, 2 * SECOND);
        EXPECT_EQ(STAT(s, disk_errors) + STAT(s, disk_damaged), 0);
        s = reboot(s);
    }
    finish_with_drives(s);
}

TEST(a_slice_that_is_asked_for_or_checkpointed_before_it_is_written_gets_its_crc) {
    const struct asset asset = {1, 2 * MIB, LASTING, false};
    struct sim *s = start_on(ONE);
    const struct volume *volume = &s->tier->volumes[0];
    store_many(s, 2);
    drive_of(s, 0)->delay = 300 * MILLISECOND;
    get_whole(s, "/a", &asset);
    EXPECT(volume->rows.end >= volume->appender.written_rows + 2);
    check_begin(&s->tier->check, s->tier, 1);
    purge(s, "/0");
    sim_advance(s, 5 * SECOND);
    EXPECT(!s->tier->check.running && s->tier->check.bytes > MIB && STAT(s, disk_damaged) == 0);
    drive_of(s, 0)->delay = 0;
    s = reboot(s);
    EXPECT_EQ(get_whole(s, "/a", &asset), 0);
    finish_with_drives(s);
}

enum fault { READS_FAIL, FULL, HANGS, CRAWLS, ALWAYS_BUSY, FAULT_COUNT };

static void set_fault(struct drive *drive, enum fault fault) {
    drive->read_error = fault == READS_FAIL ? EIO : fault == ALWAYS_BUSY ? EAGAIN : 0;
    drive->write_error = fault == FULL ? ENOSPC : 0;
    drive->hangs = fault == HANGS;
    drive->delay = fault == CRAWLS ? 3 * SECOND : 0;
}

TEST(a_bad_disk_is_taken_out_and_the_other_serves_on_until_it_is_back) {
    static const char *const causes[] = {"Input/output error", "No space left", "too slow",
                                         "timeouts.disk", "temporarily unavailable"};
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
        struct sim *s = start_on(TWO);
        const struct volume *bad = &s->tier->volumes[0];
        store_many(s, 100);
        uint64_t on_the_other = s->tier->volumes[1].rows.objects;
        set_fault(drive_of(s, 0), fault);
        uint64_t asked = 0;
        for (; bad->state == VOLUME_SERVING; asked++) {
            tick_t began = s->now;
            get_whole(s, numbered(fault == FULL ? 1000 + asked : asked), &small);
            EXPECT(asked < 60 && s->now - began < 2500 * MILLISECOND);
            sim_advance(s, 100 * MILLISECOND);
        }
        EXPECT_WITHIN(text_of(bad->trouble.message), causes[fault]);
        sim_evict_all(s);
        uint64_t held = count_held(s, 100);
        EXPECT(held >= on_the_other && held < 100);
        set_fault(drive_of(s, 0), FAULT_COUNT);
        sim_advance(s, 40 * SECOND);
        EXPECT(bad->state == VOLUME_SERVING && count_held(s, 100) >= 90);
        finish_with_drives(s);
    }
}

TEST(a_disk_that_missed_a_purge_starts_empty_and_one_that_missed_none_does_not) {
    enum { FAILED, RECOVERED, ABSENT, ABSENT_FOR_A_POST, ONLY_ABSENT, WAYS };
    for (int way = 0; way < WAYS; way++) {
        struct sim *s = start_on(ONE);
        store_many(s, 2);
        if (way >= ABSENT)
            s = reboot_with(s, "");
        drive_of(s, 0)->write_error = way < ABSENT ? EIO : 0;
        if (way == ABSENT_FOR_A_POST) {
            struct peer *client = client_open(s, 3128);
            client_ask(client, "POST", "/0", "Content-Length: 0\r\n");
            origin_reply(await_request(s), "", 0, 0);
            await_reply(s, client);
            sim_advance(s, 20 * MILLISECOND);
        } else if (way != ONLY_ABSENT) {
            EXPECT_EQ(purge(s, "/0")->head.status, way < ABSENT ? 200 : 404);
        }
        drive_of(s, 0)->write_error = 0;
        sim_advance(s, way == RECOVERED ? 40 * SECOND : 0);
        s = reboot_with(s, ONE);
        EXPECT_EQ(is_held(s, "/0"), way == ONLY_ABSENT);
        EXPECT_EQ(is_held(s, "/1"), way == ONLY_ABSENT || way == RECOVERED);
        get_whole(s, "/new", &small);
        sim_advance(s, 2 * SECOND);
        s = reboot(s);
        EXPECT(is_held(s, "/new"));
        finish_with_drives(s);
    }
}

TEST(invalidations_that_overflow_empty_the_disks) {
    struct sim *s = start_on(ONE);
    store_many(s, 2);
    sim_kill_control(s);
    struct key key = key_of_url(TEXT(ORIGIN_URL "/0"));
    for (unsigned i = 0; i <= DISK_PURGES_MAX; i++)
        purge_if_held(&s->workers[0]->store, &key, TEXT(ORIGIN_URL "/0"), 0, &(struct receipt){0});
    sim_start_control(s);
    sim_advance(s, SECOND);
    EXPECT(s->tier->volumes[0].state == VOLUME_SERVING && count_held(s, 2) == 0);
    finish_with_drives(s);
}

TEST(disks_come_and_go_without_loss_to_the_others) {
    struct sim *s = start_on(TWO);
    struct disk_settings *each = s->settings.disk.each;
    store_many(s, 60);
    uint64_t on_second = s->tier->volumes[1].rows.objects;
    EXPECT(on_second > 15 && on_second < 45);
    each[2] = each[0];
    each[0] = (struct disk_settings){"/c", 64 * MIB, 0};
    tier_configure(s->tier, true);
    sim_advance(s, SECOND);
    EXPECT_EQ(count_held(s, 60), on_second);
    s->settings.disk.count = 3;
    tier_configure(s->tier, true);
    sim_evict_all(s);
    EXPECT_EQ(count_held(s, 60), 60);
    finish_with_drives(s);
}

TEST(what_memory_holds_goes_to_a_disk_that_replaces_its_own) {
    struct sim *s = start_on(TWO);
    const struct asset asset = {1, 5000, LASTING, false};
    get_whole(s, "/a", &asset);
    sim_advance(s, 3 * SECOND);
    s->settings.disk.each[0] = (struct disk_settings){"/c", 64 * MIB, 0};
    s->settings.disk.count = 1;
    tier_configure(s->tier, true);
    sim_advance(s, 2 * SECOND);
    get_whole(s, "/a", &asset);
    sim_evict_all(s);
    EXPECT_EQ(get_whole(s, "/a", &asset), 0);
    finish_with_drives(s);
}

TEST(a_slow_disk_loses_writes_and_holds_up_no_client) {
    struct sim *s = start_on(DISKS(DRIVE(a, "128M")));
    drive_of(s, 0)->delay = 1500 * MILLISECOND;
    tick_t began = s->now;
    for (uint64_t i = 0; i < 40; i++)
        get_whole(s, numbered(i), &(struct asset){i, MIB, LASTING, false});
    EXPECT(s->now - began < 1500 * MILLISECOND && STAT(s, disk_behind) > 0 &&
           STAT(s, store_no_space) == 0);
    drive_of(s, 0)->delay = 0;
    finish_with_drives(s);
}

TEST(an_invalidation_reaches_what_only_a_failed_disks_own_directory_lists) {
    struct sim *s = start_on(ONE);
    store_many(s, 1);
    drive_of(s, 0)->write_error = EIO;
    fetch(s, "/0", "Cache-Control: no-cache\r\n", LASTING, 2, 10);
    sim_evict_all(s);
    struct peer *client = client_open(s, 3128);
    client_ask(client, "DELETE", "/0", "");
    origin_reply(await_request(s), "", 0, 0);
    await_reply(s, client);
    drive_of(s, 0)->write_error = 0;
    s = reboot(s);
    EXPECT(!is_held(s, "/0"));
    finish_with_drives(s);
}

TEST(a_disk_that_returns_does_not_outdo_a_newer_response) {
    struct sim *s = start_on(ONE);
    store_many(s, 1);
    s = reboot_with(s, DISKS(DRIVE(b, "32M")));
    fetch(s, "/0", "", FRESH, 2, 10);
    sim_evict_all(s);
    s = reboot_with(s, TWO);
    EXPECT(carries(get(s, "/0", "", &(struct asset){2, 10, FRESH, false}), 2, 10));
    finish_with_drives(s);
}

static struct peer *begin_purge(struct sim *sim, const char *path) {
    struct peer *client = client_open(sim, 3128);
    client_ask(client, "PURGE", path, "");
    return client;
}

static uint32_t unconfirmed_purges(const struct sim *sim) {
    uint32_t count = 0;
    for (uint32_t i = 0; i < sim->arena.worker_count; i++)
        count += ring_count(&sim->arena.disks->orders[i].purged);
    return count;
}

TEST(a_purge_waits_for_a_frozen_state_dir_and_nothing_else_does) {
    for (int restarts = 0; restarts < 2; restarts++) {
        struct sim *s = start_on(ONE);
        store_many(s, 2);
        s = reboot_with(s, DISKS(DRIVE(b, "32M")));
        get_whole(s, "/kept", &small);
        sim_evict_all(s);
        s->config.drives->state_dir_hangs = true;
        struct peer *client = begin_purge(s, "/0");
        sim_advance(s, 10 * SECOND);
        EXPECT_EQ(get_whole(s, "/kept", &small), 0);
        if (restarts) {
            sim_kill_control(s);
            sim_start_control(s);
        }
        for (uint64_t i = 0; i < 30; i++)
            get_whole(s, numbered(100 + i), &(struct asset){i, MIB, LASTING, false});
        EXPECT(STAT(s, store_no_space) == 0 && unconfirmed_purges(s) == 1);
        s->config.drives->state_dir_hangs = false;
        EXPECT_EQ(await_reply(s, client)->head.status, 404);
        s = reboot_with(s, TWO);
        EXPECT(!is_held(s, "/0"));
        finish_with_drives(s);
    }
}

TEST(one_client_does_not_take_every_wait_for_a_slow_disk) {
    struct drives *drives = drives_create(1);
    struct sim *s = sim_start(&(struct sim_config){.drives = drives, .more = ONE});
    store_many(s, 31);
    ledger_set_limit(&s->workers[0]->stack.ledger, RESOURCE_disk_reads, 16, 0);
    drive_of(s, 0)->delay = 100 * MILLISECOND;
    for (uint64_t i = 0; i < 30; i++)
        client_ask(client_open_from(s, 1), "GET", numbered(i), "");
    sim_advance(s, 10 * MILLISECOND);
    EXPECT_EQ(STAT(s, disk_reads_refused), 16);
    EXPECT_WITHIN(get(s, numbered(30), "", &small)->text, "hit; detail=disk");
    finish_with_drives(s);
}

TEST(a_disk_that_hangs_as_it_is_opened_holds_up_no_other) {
    struct sim *s = start_on(TWO);
    store_many(s, 40);
    uint64_t on_the_other = s->tier->volumes[1].rows.objects;
    drive_of(s, 0)->hangs = true;
    s = reboot(s);
    EXPECT_WITHIN(text_of(s->tier->volumes[0].trouble.message), "too slow");
    EXPECT_EQ(count_held(s, 40), on_the_other);
    drive_of(s, 0)->hangs = false;
    sim_advance(s, SECOND);
    EXPECT_EQ(count_held(s, 40), 40);
    finish_with_drives(s);
}

static bool is_on_disk(struct sim *sim, size_t disk, const char *path) {
    char room[URL_MAX];
    struct builder url = BUILDER_ON(room);
    put_format(&url, ORIGIN_URL "%s", path);
    struct key key = key_of_url(built(&url));
    return directories_look(&sim->arena, (disk_set)1 << disk, &key, ANY_NAMESPACE).count > 0;
}

TEST(reads_that_hang_on_one_disk_delay_none_on_the_other) {
    const struct asset large = {1, MIB, LASTING, false};
    struct sim *s = start_on(TWO);
    for (uint64_t i = 0; i < 20; i++)
        get_whole(s, numbered(i), &large);
    sim_evict_all(s);
    drive_of(s, 0)->hangs_on_large_reads = true;
    unsigned stuck = 0, served = 0;
    for (uint64_t i = 0; i < 20; i++)
        if (is_on_disk(s, 0, numbered(i)) && ++stuck <= 4)
            client_get(s, numbered(i), "");
    sim_advance(s, 50 * MILLISECOND);
    tick_t began = s->now;
    for (uint64_t i = 0; i < 20; i++)
        if (is_on_disk(s, 1, numbered(i)) && ++served <= 4)
            EXPECT_EQ(get_whole(s, numbered(i), &large), 0);
    EXPECT(stuck >= 4 && served >= 4 && s->now - began < 500 * MILLISECOND);
    drive_of(s, 0)->hangs_on_large_reads = false;
    finish_with_drives(s);
}

TEST(writes_that_crawl_on_one_disk_delay_none_on_the_other) {
    struct sim *s = start_on(DISKS(DRIVE(a, "128M") "," DRIVE(b, "128M")));
    drive_of(s, 0)->delay = 8 * SECOND;
    for (uint64_t i = 0; i < 40; i++)
        get_whole(s, numbered(i), &(struct asset){i, MIB, LASTING, false});
    sim_advance(s, SECOND);
    EXPECT(s->tier->volumes[0].state == VOLUME_SERVING && s->tier->volumes[1].rows.objects >= 14);
    drive_of(s, 0)->delay = 0;
    sim_advance(s, 8 * SECOND);
    finish_with_drives(s);
}

TEST(what_waits_for_a_lagging_disk_does_not_push_out_what_is_in_use) {
    const struct asset piece = {1, 200000, LASTING, false};
    struct sim *s = start_on(DISKS(DRIVE(a, "128M")));
    for (uint64_t i = 0; i < 120; i++)
        get_whole(s, numbered(i % 40), &piece);
    sim_advance(s, 3 * SECOND);
    drive_of(s, 0)->hangs = true;
    sim_advance(s, 2500 * MILLISECOND);
    for (uint64_t i = 0; i < 150; i++)
        get_whole(s, numbered(100 + i), &piece);
    for (uint64_t i = 0; i < 40; i++)
        EXPECT(sim_is_cached(s, numbered(i)));
    EXPECT(s->tier->volumes[0].state == VOLUME_SERVING && STAT(s, disk_behind) > 0);
    drive_of(s, 0)->hangs = false;
    finish_with_drives(s);
}
