/* The store and its reclaimer: packing, replacement, and real processes killed at random. */
#include "cache/rules/stored_head.h"
#include "cache/store/fill.h"
#include "cache/store/options.h"
#include "cache/store/reader.h"
#include "cache/store/space.h"
#include "control/disk/format.h"
#include "control/replacement/reclaimer.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"
#include "tests/support/random.h"

#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEAD "HTTP/1.1 200 OK\r\n"

static struct arena arena;
static struct store_handle store;
static struct reclaimer reclaimer;
static bool reclaimer_is_ours;
static tick_t now;

static void tick(void) {
    store_quiesce(&store);
    if (reclaimer_is_ours)
        reclaimer_tick(&reclaimer, now += MILLISECOND);
    else
        sched_yield();
}

static void start(uint64_t heap_bytes) {
    arena_create(&arena, heap_bytes, 1);
    store_attach(&store, &arena, 0);
    reclaimer_init(&reclaimer, &arena);
    reclaimer_is_ours = true;
    for (int i = 0; i < 4; i++)
        tick();
}

static void stop(void) {
    reclaimer_destroy(&reclaimer);
    arena_destroy(&arena);
}

static struct object_spec spec_for(uint64_t id, uint64_t length) {
    static char room[64];
    struct builder url = BUILDER_ON(room);
    put_format(&url, "http://h/%lu", id);
    return (struct object_spec){.key = key_of_url(built(&url)),
                                .url = built(&url),
                                .variant = TEXT_INIT(""),
                                .head = TEXT_INIT(HEAD),
                                .length = length};
}

/* False if space did not come. */
static bool store_as(struct object_spec *spec, uint64_t id, uint64_t length) {
    struct fill fill;
    unsigned waits = 0;
    enum fill_start begun;
    spec->purge_stamp = store_purge_stamp(&store, &spec->key);
    while ((begun = fill_begin(&store, &fill, spec)) == FILL_NO_SPACE && ++waits < 1000)
        tick();
    if (begun != FILL_STARTED)
        return false;
    uint64_t at = 0;
    while (at < length && waits < 1000) {
        char piece[9000];
        struct text bytes = {piece, min_of(sizeof piece, length - at)};
        pattern_write(piece, id, at, bytes.len);
        size_t taken = fill_append(&store, &fill, bytes);
        at += taken;
        if (taken < bytes.len && ++waits > 0)
            tick();
    }
    fill_end(&store, &fill, at == length ? RECORD_COMPLETE : RECORD_ABANDONED);
    tick();
    return at == length;
}

static bool store_new(uint64_t id, uint64_t length) {
    struct object_spec spec = spec_for(id, length);
    return store_as(&spec, id, length);
}

/* One whose length was unknown has been given it. */
static bool has_its_head(const struct object *object) {
    char room[64];
    struct builder sized = BUILDER_ON(room);
    put_format(&sized, HEAD "Content-Length: %lu\r\n", object->available);
    return text_equal(object_head(object), TEXT(HEAD)) ||
           text_equal(object_head(object), built(&sized));
}

/* Whether it is there. If it is, every byte must be right, also with the reclaimer at work
 * meanwhile.
 */
static bool read_as(const struct object_spec *spec, uint64_t id) {
    struct search search = store_search(&store, &spec->key, spec->url);
    const struct object *object = store_next(&store, &search);
    struct reader reader;
    if (object == NULL || load_acquire(&object->record.state) != RECORD_COMPLETE ||
        !reader_open(&store, &reader, object))
        return false;
    struct text bytes;
    enum read_result result;
    for (; (result = reader_peek(&store, &reader, &bytes)) == READ_BYTES;
         reader.offset += bytes.len) {
        pin_take(store_pin_for(&store, bytes.data));
        tick();
        ASSERT(pattern_matches(bytes, id, reader.offset));
        pin_drop(store_pin_for(&store, bytes.data));
    }
    ASSERT(result == READ_END && has_its_head(object));
    reader_close(&store, &reader);
    return true;
}

static bool is_stored(uint64_t id) {
    struct object_spec spec = spec_for(id, 0);
    return read_as(&spec, id);
}

TEST(two_urls_with_one_hash_stay_apart) {
    start(MIB);
    struct object_spec a = spec_for(1, 100), b = a;
    b.url = TEXT("http://other/");
    EXPECT(store_as(&a, 1, 100) && !read_as(&b, 2));
    EXPECT(store_as(&b, 2, 100) && read_as(&a, 1) && read_as(&b, 2));
    stop();
}

TEST(objects_of_any_one_size_pack_tightly) {
    static const uint64_t sizes[] = {1024, 10000, 33000, 65535, 70000, 300000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        start(16 * MIB);
        uint64_t count = 0;
        while (reclaimer.store.area->stats.store_evictions == 0)
            EXPECT(store_new(count++, sizes[i]));
        EXPECT(count * (sizes[i] + 192) > 16 * MIB * 88 / 100);
        stop();
    }
}

TEST(the_least_recently_used_go_first) {
    start(8 * MIB);
    for (uint64_t id = 0; id < 2000; id++) {
        EXPECT(store_new(id, 10000));
        EXPECT(is_stored(0));
    }
    EXPECT(!is_stored(1) && !is_stored(1000));
    for (uint64_t id = 1500; id < 2000; id++)
        EXPECT(is_stored(id));
    stop();
}

TEST(memory_follows_a_change_of_sizes_around_scattered_survivors) {
    start(16 * MIB);
    for (uint64_t id = 0; id < 10000; id++)
        EXPECT(store_new(id, 1024));
    for (uint64_t big = 0; big < 30; big++) {
        for (uint64_t id = 0; id < 10000; id += 25) /* a couple in every page stay hot */
            EXPECT(is_stored(id));
        EXPECT(store_new(100000 + big, MIB));
    }
    for (uint64_t big = 20; big < 30; big++)
        EXPECT(is_stored(100000 + big));
    EXPECT(reclaimer.store.area->stats.store_moves > 0);
    stop();
}

TEST(a_sparse_page_of_a_chunked_body_is_reclaimed) {
    start(4 * MIB);
    for (uint64_t id = 0; id < 1000; id++) {
        struct object_spec spec = spec_for(id, LENGTH_UNKNOWN);
        EXPECT(store_as(&spec, id, 500));
    }
    for (uint64_t id = 0; id < 1000; id++)
        EXPECT(is_stored(id));
    stop();
}

TEST(lost_reports_are_made_good_by_a_rescan) {
    start(4 * MIB);
    EXPECT(store_new(1, 100));
    struct object_spec spec = spec_for(1, 0);
    struct search search = store_search(&store, &spec.key, spec.url);
    const struct object *object = store_next(&store, &search);
    for (unsigned i = 0; i < THREAD_EVENTS; i++)
        store_report(&store, EVENT_REMOVED, &object->record);
    EXPECT(store_remove(&store, object) && store_new(2, 100) && store_new(3, 100));
    EXPECT(store.area->stats.store_events_dropped > 0 && reclaimer.inventory.objects == 2);
    stop();
}

static void work_forever(uint32_t area, uint64_t seed) {
    struct random random = {seed};
    store_attach(&store, &arena, area);
    for (;;) {
        uint64_t id = random_below(&random, 1 + random_below(&random, 400));
        uint64_t length = scatter(id) % (id % 50 == 0 ? 3 * MIB / 2 : id % 5 == 0 ? 100000 : 3000);
        struct object_spec spec = spec_for(id, id % 3 == 0 ? LENGTH_UNKNOWN : length);
        if (random_chance(&random, 50))
            store_purge(&store, &spec.key, spec.url, ANY_NAMESPACE);
        else if (read_as(&spec, id))
            store.area->stats.cache_hit++;
        else
            store_as(&spec, id, length);
    }
}

static pid_t spawn(uint32_t area, uint64_t seed) {
    pid_t pid = fork();
    if (pid != 0)
        return pid;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGSEGV, SIG_DFL);
    reclaimer_is_ours = false;
    if (area < arena.worker_count)
        work_forever(area, seed);
    for (reclaimer_init(&reclaimer, &arena);; sched_yield())
        reclaimer_tick(&reclaimer, now += MILLISECOND);
}

static void kill_healthy(pid_t pid) {
    int how;
    kill(pid, SIGKILL);
    EXPECT(waitpid(pid, &how, 0) == pid && WIFSIGNALED(how) && WTERMSIG(how) == SIGKILL);
}

TEST(processes_killed_at_any_instruction_leave_the_store_sound) {
    arena_create(&arena, 4 * MIB, 2);
    pid_t pids[] = {spawn(0, 0), spawn(1, 1), spawn(2, 0)};
    const uint64_t *hits = &arena_thread_area(&arena, 0)->stats.cache_hit;
    for (uint64_t round = 1; round <= 90; round++) {
        for (uint64_t goal = load_relaxed(hits) + 200; load_relaxed(hits) < goal; usleep(100))
            EXPECT_EQ(waitpid(-1, NULL, WNOHANG), 0);
        if (round % 3 != 0) {
            kill_healthy(pids[2]);
            pids[2] = spawn(2, 0);
            continue;
        }
        kill_healthy(pids[0]);
        kill_healthy(pids[1]);
        arena_begin_incarnation(&arena);
        pids[0] = spawn(0, 2 * round);
        pids[1] = spawn(1, 2 * round + 1);
    }
    for (size_t i = 0; i < COUNT_OF(pids); i++)
        kill_healthy(pids[i]);
    EXPECT(arena_control_area(&arena)->stats.store_evictions > 0);
    arena_destroy(&arena);
}

static const struct object *object_of(const struct object_spec *spec) {
    struct search search = store_search(&store, &spec->key, spec->url);
    return store_next(&store, &search);
}

TEST(optional_fields_outlast_a_new_length_a_refresh_a_move_and_a_disk) {
    char room[64], image_room[KIB];
    struct builder options = BUILDER_ON(room), bytes = BUILDER_ON(image_room);
    put_option(&options, 2, TEXT("films"));
    put_option(&options, (enum option_type)200, TEXT("of a later release"));
    put_option(&options, 3, TEXT("a b"));
    start(MIB);
    arena.shared->wants_field_tables = true;
    struct object_spec spec = spec_for(1, LENGTH_UNKNOWN);
    spec.options = built(&options);
    spec.freshness = (struct freshness){.lifetime = 60, .flags = SOFT_PURGED};
    EXPECT(store_as(&spec, 1, 100));
    spec.options = TEXT("");
    spec.head = TEXT(HEAD "A: b\r\nContent-Length: 100\r\n");
    spec.length = 100;
    EXPECT(store_refresh(&store, object_of(&spec), &spec));
    const struct object *object = as_object(record_move(&store, &object_of(&spec)->record));
    EXPECT(text_equal(object_kept_options(object), built(&options)));
    EXPECT_TEXT(object_option(object, 3), "a b");
    EXPECT_EQ(object_option(object, OPTION_FIELD_TABLE).len, 2 * sizeof(struct field_lengths));

    struct image image;
    struct saved_object saved;
    image_of(&image, &arena, &object->record);
    for (size_t i = 0; i < image.count; i++)
        put(&bytes, image.pieces[i]);
    EXPECT(saved_object_parse(built(&bytes), &spec.key, &saved));
    EXPECT(text_equal(saved.spec.options, built(&options)) && pattern_matches(saved.body, 1, 0));
    EXPECT(!is_fresh(&saved.spec.freshness, 0));
    stop();
}
