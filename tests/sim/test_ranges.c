/* Ranges, and objects that are stored a slice at a time. */
#include "tests/sim/harness/sim.h"

#include <inttypes.h>
#include <stdio.h>

static const struct sim_config plain = {.workers = 2, .memory = 64 * MIB};
static const struct asset small = {1, 1000, FRESH "Content-Type: text/plain\r\n", false};
static const struct asset large = {2, 5 * SLICE_BYTES + 100, FRESH, false};

static struct peer *ask_part(struct sim *s, uint64_t start, uint64_t len) {
    char field[80];
    snprintf(field, sizeof field, "Range: bytes=%" PRIu64 "-%" PRIu64 "\r\n", start,
             start + len - 1);
    return client_get(s, "/a", field);
}

/* Returns how many bytes it cost the origin. */
static uint64_t get_part(struct sim *s, const struct asset *asset, uint64_t start, uint64_t len) {
    uint64_t before = s->served_bytes;
    EXPECT(carries_part(await_served(s, ask_part(s, start, len), asset), asset, start, len));
    sim_advance(s, SECOND);
    return s->served_bytes - before;
}

static const struct message *get(struct sim *s, const struct asset *asset, const char *fields) {
    return await_served(s, client_get(s, "/a", fields), asset);
}

TEST(a_range_of_a_small_object_stores_all_of_it) {
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(get_part(s, &small, 10, 5), small.len);
    EXPECT(carries(get(s, &small, ""), 1, 1000));
    EXPECT(carries_part(get(s, &small, "Range: bytes=-7\r\n"), &small, 993, 7));
    EXPECT(carries_part(get(s, &small, "Range: bytes=990-5000\r\n"), &small, 990, 10));
    EXPECT(carries(get(s, &small, "Range: bytes=9-1\r\n"), 1, 1000));
    const struct message *beyond = get(s, &small, "Range: bytes=1000-\r\n");
    EXPECT(beyond->head.status == 416 && text_has(beyond->text, "Content-Range: bytes */1000\r\n"));
    EXPECT_EQ(s->origin_requests, 1);
    sim_finish(s);
}

TEST(if_range_gives_the_whole_unless_its_validator_is_strong_and_the_same) {
    struct sim *s = sim_start(&plain);
    get(s, &small, "");
    EXPECT(carries_part(get(s, &small, "Range: bytes=0-1\r\nIf-Range: \"1\"\r\n"), &small, 0, 2));
    EXPECT(carries(get(s, &small, "Range: bytes=0-1\r\nIf-Range: \"2\"\r\n"), 1, 1000));
    EXPECT(carries(get(s, &small, "Range: bytes=0-1\r\nIf-Range: W/\"1\"\r\n"), 1, 1000));
    sim_finish(s);
}

static void expect_parts(const struct message *reply, const struct asset *asset,
                         const uint64_t starts[2]) {
    struct text boundary = field_named(reply->head.fields.lines, TEXT("Content-Type"));
    EXPECT_TEXT(text_cut(&boundary, '='), "multipart/byteranges; boundary");
    char room[1024], bytes[3];
    struct builder expected = BUILDER_ON(room);
    for (size_t i = 0; i < 2; i++) {
        put_format(
            &expected,
            "\r\n--%.*s\r\n%sContent-Range: bytes %" PRIu64 "-%" PRIu64 "/%" PRIu64 "\r\n\r\n",
            (int)boundary.len, boundary.data, asset == &small ? "Content-Type: text/plain\r\n" : "",
            starts[i], starts[i] + 2, asset->len);
        pattern_write(bytes, asset->id, starts[i], sizeof bytes);
        put(&expected, (struct text){bytes, sizeof bytes});
    }
    put_format(&expected, "\r\n--%.*s--\r\n", (int)boundary.len, boundary.data);
    EXPECT(reply->whole && reply->head.status == 206 && text_equal(reply->body, built(&expected)));
}

TEST(several_ranges_come_as_multipart_from_a_miss_and_from_a_hit) {
    struct sim *s = sim_start(&plain);
    for (unsigned round = 0; round < 2; round++)
        expect_parts(get(s, &small, "Range: bytes=500-502,0-2\r\n"), &small, (uint64_t[]){0, 500});
    sim_purge(s, "/a");
    for (unsigned round = 0; round < 2; round++)
        expect_parts(get(s, &large, "Range: bytes=0-2,4000000-4000002\r\n"), &large,
                     (uint64_t[]){0, 4000000});
    EXPECT_EQ(s->served_bytes, small.len + 2 * SLICE_BYTES);
    sim_finish(s);
}

TEST(only_the_missing_slices_are_fetched) {
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(get_part(s, &large, 2 * SLICE_BYTES + 5, 10), SLICE_BYTES);
    EXPECT_EQ(get_part(s, &large, 2 * SLICE_BYTES, SLICE_BYTES), 0);
    EXPECT_EQ(get_part(s, &large, 2 * SLICE_BYTES - 1, SLICE_BYTES + 2), 2 * SLICE_BYTES);
    EXPECT_EQ(get_part(s, &large, large.len - 1, 1), 100);
    EXPECT(carries(get(s, &large, ""), large.id, large.len));
    EXPECT_WITHIN(get(s, &large, "")->text, "sim; hit");
    EXPECT_EQ(s->served_bytes, large.len);
    sim_finish(s);
}

TEST(the_ends_of_an_object_far_larger_than_the_cache_are_stored) {
    const struct asset huge = {3, 10 * GIB, FRESH, false};
    struct sim *s = sim_start(&plain);
    for (unsigned round = 0; round < 2; round++) {
        EXPECT(carries_part(get(s, &huge, "Range: bytes=-1024\r\n"), &huge, huge.len - KIB, KIB));
        get_part(s, &huge, 5 * GIB, KIB);
    }
    EXPECT_EQ(s->origin_requests, 2);
    EXPECT(s->served_bytes < 3 * SLICE_BYTES);
    sim_finish(s);
}

TEST(an_origin_that_ignores_range_is_stored_whole) {
    const struct asset asset = {4, 3 * SLICE_BYTES, FRESH, true};
    struct sim *s = sim_start(&plain);
    EXPECT_EQ(get_part(s, &asset, 2 * SLICE_BYTES + 7, 100), asset.len);
    EXPECT_EQ(get_part(s, &asset, 0, 100), 0);
    sim_finish(s);
}

TEST(an_origin_that_stops_taking_ranges_still_gives_the_right_bytes) {
    struct asset asset = large;
    struct sim *s = sim_start(&plain);
    get_part(s, &asset, 0, 10);
    asset.ignores_ranges = true;
    get_part(s, &asset, 3 * SLICE_BYTES + 9, 10);
    EXPECT(carries(get(s, &asset, ""), asset.id, asset.len));
    sim_finish(s);
}

TEST(the_range_of_an_uncacheable_object_is_cut_from_its_slices) {
    const struct asset asset = {5, 3 * SLICE_BYTES, "Cache-Control: no-store\r\n", false};
    struct sim *s = sim_start(&plain);
    get_part(s, &asset, SLICE_BYTES + 7, 100);
    EXPECT_EQ(get_part(s, &asset, SLICE_BYTES + 7, 100), 100);
    EXPECT(!sim_is_cached(s, "/a"));
    sim_finish(s);
}

TEST(a_change_that_is_seen_before_the_head_gives_the_new_object) {
    struct asset changed = large;
    changed.id++;
    struct sim *s = sim_start(&plain);
    get_part(s, &large, 0, 10);
    EXPECT(carries(get(s, &changed, ""), changed.id, changed.len));
    EXPECT_EQ(get_part(s, &changed, 0, 10), 0);
    sim_finish(s);
}

TEST(a_change_between_slices_cuts_the_response) {
    struct asset changed = large;
    changed.id++;
    struct sim *s = sim_start(&plain);
    get_part(s, &large, SLICE_BYTES, 10);
    struct peer *client = client_get(s, "/a", "");
    origin_serve(await_request(s), &large);
    const struct message *cut = await_served(s, client, &changed);
    EXPECT(!cut->whole && cut->body.len == 2 * SLICE_BYTES &&
           pattern_matches(cut->body, large.id, 0));
    get_part(s, &changed, SLICE_BYTES, 10);
    sim_finish(s);
}

TEST(a_206_for_other_bytes_than_were_asked_for_is_not_stored_as_those) {
    struct sim *s = sim_start(&plain);
    get_part(s, &large, 0, 10);
    struct peer *client = ask_part(s, SLICE_BYTES, 10), *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 206 Part\r\n" FRESH "ETag: \"2\"\r\nContent-Length: 1048576\r\n"
                       "Content-Range: bytes 2097152-3145727/5242980\r\n\r\n");
    peer_send_pattern(origin, large.id, 2 * SLICE_BYTES, SLICE_BYTES);
    EXPECT(carries_part(await_served(s, client, &large), &large, SLICE_BYTES, 10));
    get_part(s, &large, SLICE_BYTES, SLICE_BYTES);
    sim_finish(s);
}

TEST(a_fill_keeps_near_its_reader_and_stops_at_a_slice_when_that_leaves) {
    const struct asset asset = {6, 14 * SLICE_BYTES, FRESH, false};
    struct sim *s = sim_start(&(struct sim_config){.memory = 128 * MIB});
    sim_set(s, "cache.read_ahead", "2M");
    struct peer *client = client_get(s, "/a", "");
    peer_pause(client, true);
    origin_serve(await_request(s), &asset);
    sim_advance(s, 5 * SECOND);
    uint64_t stored = STAT(s, fill_slices);
    EXPECT(stored >= 2 && stored <= 6);
    peer_reset(client);
    sim_advance(s, 5 * SECOND);
    EXPECT(STAT(s, fill_slices) <= stored + 1 && STAT(s, origin_bytes) % SLICE_BYTES == 0);
    stored = STAT(s, fill_slices);
    EXPECT(carries(get(s, &asset, ""), asset.id, asset.len));
    EXPECT_EQ(s->served_bytes, asset.len - stored * SLICE_BYTES);
    sim_finish(s);
}

TEST(a_304_keeps_the_slices_that_are_there) {
    const struct asset asset = {7, 3 * SLICE_BYTES, "Cache-Control: max-age=5\r\n", false};
    struct sim *s = sim_start(&plain);
    get_part(s, &asset, SLICE_BYTES, 10);
    sim_advance(s, 10 * SECOND);
    struct peer *client = ask_part(s, SLICE_BYTES, 10);
    peer_print(await_request(s), "HTTP/1.1 304 Same\r\n" FRESH "ETag: \"7\"\r\n\r\n");
    EXPECT(carries_part(await_reply(s, client), &asset, SLICE_BYTES, 10));
    EXPECT_EQ(get_part(s, &asset, 0, asset.len), 2 * SLICE_BYTES);
    sim_finish(s);
}

TEST(a_refusal_is_passed_on_and_keeps_the_slices) {
    struct sim *s = sim_start(&plain);
    get_part(s, &large, 0, 10);
    struct peer *client = client_get(s, "/a", "");
    for (unsigned i = 0; i < 2; i++) /* to the range, and then to the client's own words */
        peer_print(await_request(s), "HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n");
    EXPECT_EQ(await_reply(s, client)->head.status, 403);
    EXPECT_EQ(get_part(s, &large, 0, 10), 0);
    sim_finish(s);
}

static void begin_whole(struct peer *origin) {
    peer_print(origin,
               "HTTP/1.1 200 OK\r\n" FRESH "ETag: \"2\"\r\nContent-Length: %" PRIu64 "\r\n\r\n",
               large.len);
    peer_send_pattern(origin, large.id, 0, 1000);
}

TEST(a_far_range_waits_for_a_whole_fill_only_if_the_origin_ignores_ranges) {
    for (unsigned ignores = 0; ignores < 2; ignores++) {
        struct sim *s = sim_start(&plain);
        client_get(s, "/a", ignores ? "Range: bytes=0-\r\n" : "");
        begin_whole(await_request(s));
        sim_advance(s, SECOND);
        ask_part(s, 4 * SLICE_BYTES, 10);
        sim_advance(s, SECOND);
        EXPECT_EQ(STAT(s, origin_requests), ignores ? 1 : 2);
        sim_finish(s);
    }
}

TEST(the_way_to_a_slice_is_not_downloaded_for_nobody) {
    struct asset asset = {8, 40 * SLICE_BYTES, FRESH, false};
    struct sim *s = sim_start(&plain);
    get_part(s, &asset, 0, 10);
    asset.ignores_ranges = true;
    struct peer *client = ask_part(s, 39 * SLICE_BYTES, 10);
    origin_serve(await_request(s), &asset);
    while (STAT(s, origin_bytes) < 2 * SLICE_BYTES)
        sim_step(s, 0);
    peer_reset(client);
    sim_advance(s, 5 * SECOND);
    EXPECT(STAT(s, origin_bytes) < 10 * SLICE_BYTES);
    sim_finish(s);
}

TEST(when_space_runs_out_the_same_response_is_relayed) {
    const struct asset asset = {9, 7 * SLICE_BYTES, FRESH, false};
    struct sim *s = sim_start(&(struct sim_config){0});
    get(s, &small, "");
    sim_purge(s, "/a");
    sim_kill_control(s);
    EXPECT(carries(get(s, &asset, ""), asset.id, asset.len));
    EXPECT(STAT(s, fill_abandoned) == 1 && s->origin_requests == 2);
    sim_finish(s);
}

TEST(a_connection_whose_answer_has_not_come_is_not_pooled) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *client = ask_part(s, 0, 10);
    peer_print(await_request(s),
               "HTTP/1.1 206 Part\r\n" FRESH "ETag: \"2\"\r\nTransfer-Encoding: chunked\r\n"
               "Content-Range: bytes 0-1048575/5242980\r\n\r\n0\r\n\r\n");
    struct peer *slow = await_request(s);
    peer_reset(client);
    sim_advance(s, SECOND);
    EXPECT(slow->ended);
    sim_finish(s);
}

TEST(ranges_that_cannot_be_stored_stay_unwidened) {
    struct sim *s = sim_start(&plain);
    const struct asset weak = {2, 3 * SLICE_BYTES, FRESH "ETag: W/\"2\"\r\n", false};
    EXPECT_EQ(get_part(s, &weak, 5, 10), SLICE_BYTES);
    for (unsigned i = 0; i < 3; i++)
        EXPECT_EQ(get_part(s, &weak, 5, 10), 10);
    sim_finish(s);
}

TEST(a_change_removes_the_object_though_it_was_refreshed_meanwhile) {
    struct asset changed = large;
    changed.id++;
    struct sim *s = sim_start(&plain);
    get_part(s, &large, 0, 10);
    struct peer *client = ask_part(s, 3 * SLICE_BYTES, 10), *slow = await_request(s),
                *other = client_get(s, "/a", "Range: bytes=0-9\r\nCache-Control: no-cache\r\n");
    peer_print(await_request(s), "HTTP/1.1 304 Same\r\n" FRESH "ETag: \"2\"\r\n\r\n");
    EXPECT(carries_part(await_reply(s, other), &large, 0, 10));
    origin_serve(slow, &changed);
    EXPECT(carries_part(await_served(s, client, &changed), &changed, 3 * SLICE_BYTES, 10));
    get_part(s, &changed, 0, 10);
    sim_finish(s);
}

/* Our own spaces, Date and Via make the head longer than any that we take in. */
TEST(a_range_is_cut_from_a_response_whose_head_is_as_long_as_can_be) {
    struct sim *s = sim_start(&(struct sim_config){0});
    struct peer *client = client_get(s, "/a", "Range: bytes=10-19\r\n"), *origin = await_request(s);
    peer_print(origin, "HTTP/1.1 206 Part\r\nCache-Control: no-store\r\n");
    for (unsigned i = 0; i < 400; i++)
        peer_print(origin, "X:%0159u\n", i);
    peer_print(origin, "Content-Range: bytes 0-999/1000\r\nContent-Length: 1000\r\n\r\n");
    peer_send_pattern(origin, 1, 0, 1000);
    sim_advance(s, SECOND);
    struct text got = {client->in.data, client->in.len};
    EXPECT(got.len > HEAD_MAX && text_starts(got, TEXT("HTTP/1.1 206 ")));
    EXPECT_WITHIN(got, "Content-Range: bytes 10-19/1000\r\nContent-Length: 10\r\n");
    EXPECT(pattern_matches(text_after(got, got.len - 10), 1, 10));
    sim_finish(s);
}
