/* What is pushed, and what a filter makes of it. */
#include "tests/sim/harness/multicast_sim.h"

#include <stdlib.h>

#define AT_PUMP(air, name) STAT((air)->pump.sim, name)
#define AT_FILTER(air, name) STAT((air)->filter.sim, name)

static void fetch_at_pump(struct multicast_sim *air, const char *path, const char *fields,
                          uint64_t id, size_t len) {
    fetch(air->pump.sim, path, "", fields, id, len);
    multicast_sim_advance(air, 100 * MILLISECOND);
}

static const struct message *ask_filter(struct multicast_sim *air, const char *path) {
    return await_reply(air->filter.sim,
                       client_get(air->filter.sim, path, "Cache-Control: only-if-cached\r\n"));
}

TEST(a_push_is_a_hit_with_its_true_age_whatever_the_pumps_clock_says) {
    struct multicast_sim *air = multicast_sim_start("");
    air->pump.sim->clock_error = 40000;
    multicast_sim_advance(air, 2 * SECOND);
    air->holds_pushes = true;
    fetch_at_pump(air, "/live/a", FRESH "Age: 100\r\n", 1, MIB + 7);
    multicast_sim_advance(air, 20 * SECOND);
    multicast_sim_deliver(air, built(&air->push));
    const struct message *reply = ask_filter(air, "/live/a");
    EXPECT(carries(reply, 1, MIB + 7));
    EXPECT_WITHIN(reply->text, "Age: 120\r\n");
    multicast_sim_advance(air, 100 * MILLISECOND);
    EXPECT_EQ(AT_FILTER(air, multicast_used_bytes), MIB + 7);
    multicast_sim_finish(air);
}

TEST(only_what_any_shared_cache_may_serve_is_pushed_and_only_to_listeners) {
    static const char *const unfit[] = {
        "Cache-Control: private, max-age=600\r\n", "Cache-Control: no-store\r\n",
        "Cache-Control: no-cache\r\nETag: \"1\"\r\n", "Cache-Control: max-age=1\r\n",
        (FRESH "Set-Cookie: a=b\r\n")};
    struct multicast_sim *air = multicast_sim_start("");
    for (size_t i = 0; i < COUNT_OF(unfit); i++)
        fetch_at_pump(air, (char[]){'/', 'l', 'i', 'v', 'e', '/', (char)('a' + i), 0}, unfit[i], 1,
                      10);
    fetch_at_pump(air, "/elsewhere", FRESH, 1, 10);
    sim_set(air->filter.sim, "multicast.tuned", "");
    multicast_sim_advance(air, SECOND);
    fetch_at_pump(air, "/live/unheard", FRESH, 1, 10);
    EXPECT_EQ(AT_PUMP(air, multicast_pushes), 0);
    multicast_sim_finish(air);
}

TEST(a_hit_is_pushed_again_only_after_a_while) {
    struct multicast_sim *air = multicast_sim_start("");
    sim_set(air->pump.sim, "multicast.resend", "5s");
    fetch_at_pump(air, "/live/a", FRESH, 1, 10);
    for (uint64_t pushes = 1; pushes <= 2; pushes++) {
        await_reply(air->pump.sim, client_get(air->pump.sim, "/live/a", ""));
        multicast_sim_advance(air, 6 * SECOND);
        EXPECT_EQ(AT_PUMP(air, multicast_pushes), pushes);
    }
    EXPECT(AT_FILTER(air, multicast_received) == 1 && AT_FILTER(air, multicast_unneeded) == 1);
    multicast_sim_finish(air);
}

TEST(replays_and_changed_bytes_are_dropped) {
    struct multicast_sim *air = multicast_sim_start("");
    air->holds_pushes = true;
    fetch_at_pump(air, "/live/a", FRESH, 1, 30);
    for (size_t at = 0; at < air->push.len; at++) {
        air->push.data[at] ^= 1;
        intake_receive(air->filter.node, air->filter.session, built(&air->push));
        air->push.data[at] ^= 1;
        intake_receive(air->filter.node, air->filter.session, text_first(built(&air->push), at));
    }
    EXPECT_EQ(AT_FILTER(air, multicast_unsigned) + AT_FILTER(air, multicast_malformed),
              2 * air->push.len);
    multicast_sim_deliver(air, built(&air->push));
    EXPECT(carries(ask_filter(air, "/live/a"), 1, 30));
    sim_evict_all(air->filter.sim);
    multicast_sim_deliver(air, built(&air->push));
    for (int tuned = 0; tuned < 2; tuned++) {
        sim_set(air->filter.sim, "multicast.detuned", tuned ? "" : LIVE);
        multicast_sim_advance(air, 2 * SECOND);
    }
    multicast_sim_deliver(air, built(&air->push));
    multicast_hear(air->filter.node, built(&air->announcement), 8);
    EXPECT(AT_FILTER(air, multicast_replayed) == 3 && !sim_is_cached(air->filter.sim, "/live/a"));
    multicast_sim_finish(air);
}

/* What a pump with a true identity could send, if it were not ours. */
static void push_as_pump(struct multicast_sim *air, const char *url, const char *head) {
    struct pumped_channel *channel = &air->pump.node->pump.channels[0];
    struct object *object = memory_zeroed(1, sizeof *object + 512);
    *object = (struct object){.url_len = (uint16_t)strlen(url),
                              .head_len = (uint16_t)strlen(head),
                              .freshness = {sim_wall(air->pump.sim), 600, 0}};
    put_format(&(struct builder){.data = object->text, .capacity = 512}, "%s%s", url, head);
    struct builder bytes = push_compose(&air->pump.sim->reclaimer.store, object, 0, channel->id,
                                        channel->next_serial++, &air->pump.node->credentials.keys);
    multicast_sim_deliver(air, built(&bytes));
    free(bytes.data);
    free(object);
}

TEST(a_pump_can_plant_nothing_beyond_its_hosts) {
    static const char *const heads[] = {"HTTP/1.1 200 OK\r\n\r\nHTTP/1.1 200 OK\r\n",
                                        "HTTP/1.1 100 Go\r\n",
                                        "HTTP/1.1 200 OK\r\nA: b\n",
                                        "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n",
                                        "HTTP/1.1 200 OK\r\nContent-Length : 5\r\n",
                                        "HTTP/1.1 200 OK\r\n folded\r\n"};
    static const char *const urls[] = {"http://other.test/live/a", ORIGIN_URL "/else",
                                       LIVE "denied", LIVE "merged?query"};
    struct multicast_sim *air =
        multicast_sim_start("rules = ( { path = \"*denied\"; action = \"deny\"; }, { "
                            "path = \"*merged\"; drop_query = true; } );");
    for (size_t i = 0; i < COUNT_OF(heads); i++)
        push_as_pump(air, LIVE "a", heads[i]);
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        push_as_pump(air, urls[i], "HTTP/1.1 200 OK\r\n");
    EXPECT_EQ(AT_FILTER(air, multicast_malformed), COUNT_OF(heads));
    EXPECT_EQ(AT_FILTER(air, multicast_refused), COUNT_OF(urls));
    sim_purge(air->filter.sim, "/live/purged");
    push_as_pump(air, LIVE "purged", "HTTP/1.1 200 OK\r\n");
    push_as_pump(air, LIVE "a", "HTTP/1.1 200 OK\r\n");
    EXPECT(AT_FILTER(air, multicast_received) == 1 && sim_is_cached(air->filter.sim, "/live/a"));
    multicast_sim_finish(air);
}

TEST(no_push_quotes_what_a_client_said_of_itself) {
    struct multicast_sim *air = multicast_sim_start("");
    fetch(air->pump.sim, "/live/a", "Cookie: me\r\n", FRESH "Vary: Accept, Cookie\r\n", 1, 10);
    fetch(air->pump.sim, "/live/b", "X-Key: me\r\n", FRESH "Vary: X-Key\r\n", 1, 10);
    fetch(air->pump.sim, "/live/c", "Accept: a/b\r\n", FRESH "Vary: Accept, Cookie\r\n", 1, 10);
    multicast_sim_advance(air, SECOND);
    EXPECT_EQ(AT_PUMP(air, multicast_pushes), 1);
    EXPECT_WITHIN(built(&air->push), "/live/c");
    multicast_sim_finish(air);
}

TEST(a_pumps_rules_bind_only_filters_that_have_them_too) {
    static const char rules[] = "rules = ( { path = \"*forced\"; lifetime = \"1h\"; }, { path = "
                                "\"*merged\"; drop_query = true; } );";
    struct multicast_sim *air = multicast_sim_start(rules);
    struct settings_buffer *pumps = &air->pump.sim->settings_buffer,
                           *filters = &air->filter.sim->settings_buffer;
    pumps->settings.rules = filters->settings.rules;
    pumps->settings.list_bytes = filters->settings.list_bytes;
    memcpy(pumps->tail, filters->tail, filters->settings.list_bytes);
    sim_set(air->pump.sim, "multicast.resend", "5s");
    fetch_at_pump(air, "/live/forced", "Cache-Control: no-cache\r\n", 1, 10);
    fetch_at_pump(air, "/live/merged?7", FRESH, 1, 10);
    EXPECT_EQ(AT_FILTER(air, multicast_received), 2);
    filters->settings.rules = (struct rules){0};
    fetch_at_pump(air, "/live/also-forced", "Cache-Control: no-cache\r\n", 1, 10);
    fetch_at_pump(air, "/live/also-merged?7", FRESH, 1, 10);
    EXPECT_EQ(AT_FILTER(air, multicast_refused), 2);
    multicast_sim_finish(air);
}

TEST(a_late_push_undoes_neither_a_purge_by_prefix_nor_a_newer_fetch) {
    for (int purges = 0; purges < 2; purges++) {
        struct multicast_sim *air = multicast_sim_start("");
        struct sim *filter = air->filter.sim;
        struct sweep sweep = {0};
        struct url prefix;
        air->holds_pushes = true;
        fetch_at_pump(air, "/live/a", FRESH, 1, 10);
        multicast_sim_advance(air, 5 * SECOND);
        EXPECT(url_parse(TEXT(LIVE "*"), &prefix) == URL_OK);
        for (bool done = !purges; !done;)
            done = store_sweep(&filter->reclaimer.store, &sweep, &filter->settings.rules, &prefix,
                               ANY_NAMESPACE, sim_wall(filter));
        if (!purges)
            fetch(filter, "/live/a", "", "Cache-Control: no-cache\r\nETag: \"2\"\r\n", 2, 10);
        multicast_sim_advance(air, 3 * SECOND);
        multicast_sim_deliver(air, built(&air->push));
        EXPECT(AT_FILTER(air, multicast_received) == 0 && AT_FILTER(air, multicast_unneeded) == 1);
        air->holds_pushes = false;
        fetch_at_pump(air, "/live/b", FRESH, 1, 10);
        EXPECT_EQ(AT_FILTER(air, multicast_received), 1);
        multicast_sim_finish(air);
    }
}

TEST(tuning_by_hand_follows_a_group_into_its_deeper_channels) {
    struct multicast_sim *air = multicast_sim_start("");
    sim_set(air->pump.sim, "multicast.channels", LIVE "," LIVE "deeper/");
    multicast_sim_advance(air, 2 * SECOND);
    fetch_at_pump(air, "/live/deeper/a", FRESH, 1, 10);
    EXPECT(air->pump.node->pump.count == 2 && sim_is_cached(air->filter.sim, "/live/deeper/a"));
    multicast_sim_finish(air);
}

TEST(a_push_as_large_as_its_partition_does_not_empty_it) {
    struct multicast_sim *air = multicast_sim_start("");
    sim_set(air->filter.sim, "multicast.memory", "4M");
    fetch_at_pump(air, "/live/small", FRESH, 1, 10);
    multicast_sim_advance(air, SECOND);
    fetch_at_pump(air, "/live/large", FRESH, 1, 4 * MIB);
    EXPECT(AT_FILTER(air, multicast_unneeded) == 1 &&
           sim_is_cached(air->filter.sim, "/live/small"));
    EXPECT_WITHIN(text_of(air->filter.node->trouble.message), "too large");
    multicast_sim_finish(air);
}

TEST(pushes_flush_only_each_other) {
    struct multicast_sim *air = multicast_sim_start("");
    fetch(air->filter.sim, "/mine", "", FRESH, 1, 6 * MIB);
    for (unsigned i = 0; i < 26; i++)
        fetch_at_pump(air, (char[]){'/', 'l', 'i', 'v', 'e', '/', (char)('a' + i), 0}, FRESH, i,
                      MIB);
    EXPECT_EQ(AT_FILTER(air, multicast_received), 26);
    EXPECT(sim_is_cached(air->filter.sim, "/mine") && sim_is_cached(air->filter.sim, "/live/z") &&
           !sim_is_cached(air->filter.sim, "/live/u"));
    multicast_sim_finish(air);
}

TEST(pushes_have_what_clients_leave_of_the_link) {
    struct multicast_sim *air = multicast_sim_start("");
    struct stats *stats = &arena_thread_area(&air->pump.sim->arena, 0)->stats;
    sim_set(air->pump.sim, "multicast.link", "100M");
    for (uint64_t for_clients = 80; for_clients <= 110; for_clients += 15) {
        for (int step = 0; step < 100; step++) {
            stats->tx_bytes += for_clients * MIB / 100;
            multicast_sim_advance(air, 10 * MILLISECOND);
        }
        EXPECT_EQ((air->pump.pace + 512) / KIB, for_clients == 80   ? 12 * KIB
                                                : for_clients == 95 ? 5 * KIB
                                                                    : 192);
    }
    multicast_sim_finish(air);
}
