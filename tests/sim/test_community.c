/* A worker in a community. The test plays its control plane, and the other members: peer N of
 * mesh.h has member slot N - 1. */
#include "cache/bloom/counting.h"
#include "cache/bloom/tables.h"
#include "dataplane/net/udp.h"
#include "tests/sim/harness/mesh.h"

#include <stdlib.h>

#define OWN_SLOT 9
#define AS(role) "trust = { identity = \"/none\"; }; community = { role = \"" role "\"; };"

static struct member_table member_table;
static struct tables tables;
static struct {
    size_t count, taken;
    struct heard {
        uint16_t from_port;
        size_t len;
        char bytes[QUERY_BYTES_MAX];
    } each[256];
} heard;

static void hear(struct host *host, const struct packet *packet) {
    struct heard *one = &heard.each[heard.count++];
    (void)host;
    *one = (struct heard){be16(udp_header_of(packet)->from), udp_payload(packet).len, {0}};
    memcpy(one->bytes, udp_payload(packet).data, one->len);
}

static void publish(struct sim *sim) {
    member_table.banks = tables.banks;
    PUBLISH(&sim->arena.shared->community.member_table, &member_table);
    sim_advance(sim, MILLISECOND);
}

static struct sim *start(const char *more, bool parenting, uint32_t workers) {
    struct sim *sim = sim_start(&(struct sim_config){.more = more, .workers = workers});
    sim->host.hear = hear;
    heard.count = heard.taken = 0;
    tables = (struct tables){
        .base = sim->arena.mirrors, .word_count = sim->arena.mirror_bytes / 8, .width_max = 64};
    member_table = (struct member_table){.joined = true,
                                         .own_slot = OWN_SLOT,
                                         .parents_slot = parenting ? OWN_SLOT : 0,
                                         .parent_relays = true,
                                         .own_keys = {{{1}}, {{2}}},
                                         .parenting = parenting};
    for (uint8_t slot = 0; slot < 4; slot++) {
        address_parse(TEXT("192.0.2.11"), &member_table.members[slot].address);
        member_table.members[slot].address.bytes[15] += slot;
        member_table.members[slot].port = 8001 + slot;
        member_table.taken[slot] = parenting;
        member_table.keys[slot] = (struct lookup_keys){{{3, slot}}, {{4, slot}}};
    }
    member_table.lookups = (struct endpoint){member_table.members[0].address, 3130};
    publish(sim);
    return sim;
}

static struct sim *start_child(void) {
    return start(AS("child"), false, 1);
}

static const struct heard *await_datagram(struct sim *sim) {
    for (tick_t until = sim->now + SECOND; heard.taken == heard.count; sim_step(sim, until))
        EXPECT(sim->now < until);
    return &heard.each[heard.taken++];
}

static void send_answer(struct sim *sim, const struct heard *asked, uint16_t named,
                        const struct seal_key *key) {
    static char room[64];
    struct builder out = BUILDER_ON(room);
    const struct query *query = (const struct query *)asked->bytes;
    struct answer answer = {.header = query->header, .named = named, .worker = query->worker};
    answer.header.type = MESSAGE_ANSWER;
    put(&out, BYTES_OF(&answer));
    put_seal(&out, key);
    mesh_send_datagram(sim, 1, asked->from_port, built(&out));
}

/* Returns the query. */
static const struct query *name(struct sim *sim, uint16_t named, size_t tried) {
    const struct heard *asked = await_datagram(sim);
    EXPECT(is_sealed((struct text){asked->bytes, asked->len}, &member_table.own_keys.queries));
    EXPECT_EQ(asked->len, sizeof(struct query) + 2 * tried + SEAL_BYTES);
    send_answer(sim, asked, named, &member_table.own_keys.answers);
    return (const struct query *)asked->bytes;
}

static void expect_served_by(struct sim *sim, struct peer *client, unsigned number) {
    struct peer *server = await_request_at(sim, number);
    EXPECT_EQ(text_has(server->message.text, "only-if-cached"), number > 1);
    origin_reply(server, FRESH, 7, 50000);
    EXPECT(carries(await_reply(sim, client), 7, 50000));
}

TEST(a_false_hit_is_reported_and_the_search_goes_on_without_that_child) {
    struct sim *sim = start_child();
    struct peer *client = client_get(sim, "/a", "");
    struct key key = key_of_url(TEXT(ORIGIN_URL "/a"));
    assert_memory_equal(name(sim, 1, 0)->key, &key, sizeof key);
    peer_send(await_request_at(sim, 2), TEXT(PEER_MISS));
    const struct query *again = name(sim, 2, 1);
    EXPECT(again->last_was_false && ((const uint8_t *)(again + 1))[0] == 1);
    expect_served_by(sim, client, 3);
    EXPECT(STAT(sim, community_false_hits) == 1 && STAT(sim, community_quasi_hits) == 1);
    EXPECT(STAT(sim, community_quasi_bytes) == 50000 && sim_is_cached(sim, "/a"));
    sim_finish(sim);
}

TEST(what_nobody_has_comes_through_the_parent_or_direct_by_option) {
    struct sim *sim = start_child();
    struct peer *client = client_get(sim, "/a", "");
    name(sim, NOBODY, 0);
    expect_served_by(sim, client, 1);
    client = client_get(sim, "/b", "");
    name(sim, NOBODY, 0);
    peer_send(await_request_at(sim, 1), TEXT("HTTP/1.1 403 No\r\nContent-Length: 0\r\n\r\n"));
    expect_served_by(sim, client, 0);
    client = client_get(sim, "/too-large-to-resume", "");
    name(sim, NOBODY, 0);
    peer_send(await_request_at(sim, 1),
              TEXT("HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 99999999\r\n\r\n"));
    expect_served_by(sim, client, 0);
    sim_set(sim, "community.fetch", "direct");
    client = client_get(sim, "/c", "");
    name(sim, NOBODY, 0);
    expect_served_by(sim, client, 0);
    sim_finish(sim);
}

TEST(a_parent_that_names_only_useless_children_is_asked_four_times_at_most) {
    struct sim *sim = start_child();
    struct peer *client = client_get(sim, "/a", "");
    name(sim, 1, 0);
    peer_reset(await_request_at(sim, 2));
    EXPECT(!name(sim, 1, 1)->last_was_false); /* which is shunned now */
    name(sim, 600, 2);
    name(sim, 2, 3);
    expect_served_by(sim, client, 1);
    sim_finish(sim);
}

TEST(a_silent_parent_costs_one_wait_and_is_used_again_once_it_answers) {
    struct sim *sim = start_child();
    for (const char *const *path = (const char *[]){"/a", "/b", "/c", NULL}; *path != NULL;
         path++) {
        tick_t began = sim->now;
        expect_served_by(sim, client_get(sim, *path, ""), 0);
        EXPECT_EQ(sim->now - began >= 250 * MILLISECOND, (*path)[1] == 'a');
    }
    heard.taken = heard.count - 1;
    name(sim, NOBODY, 0);
    struct peer *client = client_get(sim, "/d", "");
    name(sim, 1, 0);
    expect_served_by(sim, client, 2);
    EXPECT_EQ(STAT(sim, community_timeouts), 1);
    sim_finish(sim);
}

TEST(a_fetch_through_the_parent_waits_only_while_that_is_seen_to_live) {
    struct sim *sim = start_child();
    struct peer *unanswered = client_get(sim, "/a", "");
    name(sim, NOBODY, 0);
    await_request_at(sim, 1);
    sim_advance(sim, 10 * SECOND);
    EXPECT_EQ(STAT(sim, origin_requests), 0);
    member_table.joined = false;
    publish(sim);
    tick_t began = sim->now;
    expect_served_by(sim, unanswered, 0);
    EXPECT(sim->now - began < 300 * MILLISECOND);

    member_table.joined = true;
    publish(sim);
    struct peer *half_served = client_get(sim, "/b", "");
    name(sim, NOBODY, 0);
    struct peer *parent = await_request_at(sim, 1);
    peer_print(parent, "HTTP/1.1 200 OK\r\n" FRESH "Content-Length: 50000\r\n\r\n");
    peer_send_pattern(parent, 7, 0, 20000);
    sim_advance(sim, 10 * SECOND);
    member_table.joined = false;
    publish(sim);
    began = sim->now;
    expect_served_by(sim, half_served, 0);
    EXPECT(sim->now - began < 300 * MILLISECOND);
    sim_finish(sim);
}

TEST(forged_and_replayed_answers_are_dropped) {
    struct sim *sim = start_child();
    struct peer *client = client_get(sim, "/a", "");
    const struct heard *asked = await_datagram(sim);
    send_answer(sim, asked, 2, &member_table.own_keys.queries);
    mesh_send_datagram(sim, 1, asked->from_port, (struct text){asked->bytes, asked->len});
    send_answer(sim, asked, 1, &member_table.own_keys.answers);
    send_answer(sim, asked, 3, &member_table.own_keys.answers);
    expect_served_by(sim, client, 2);
    EXPECT(STAT(sim, community_unsigned) == 1 && STAT(sim, community_malformed) == 1 &&
           STAT(sim, community_replayed) == 1);
    sim_finish(sim);
}

static void give_table(struct sim *sim, uint16_t slot, const char *url) {
    struct counting filter = {0};
    struct unsent unsent = {0};
    struct key key = key_of_url(text_of(url));
    char room[PATCH_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    struct patch patch;
    counting_reset(&filter, 8000);
    counting_move(&filter, &key, 0, 4);
    unsent_reset(&unsent, filter.bloom.mask, (struct filter_shape){8000, 4});
    EXPECT(put_patch(&out, &unsent) && patch_parse(built(&out), &patch));
    tables_take(&tables, slot, &patch);
    unsent_release(&unsent);
    counting_release(&filter);
    publish(sim);
}

#define UNANSWERED (-1)

/* `tried` has a digit for each member slot, of which the last was a false hit. */
static int ask(struct sim *sim, uint16_t slot, uint64_t serial, const char *url,
               const char *tried) {
    static char room[QUERY_BYTES_MAX];
    struct builder out = BUILDER_ON(room);
    const struct lookup_keys *keys = &member_table.keys[min_of(slot, MEMBER_SLOTS)];
    struct query query = {.header = {COMMUNITY_VERSION, MESSAGE_QUERY, slot, serial},
                          .last_was_false = *tried != '\0'};
    struct key key = key_of_url(text_of(url));
    memcpy(query.key, &key, sizeof key);
    put(&out, BYTES_OF(&query));
    for (; *tried != '\0'; tried++)
        put(&out, BYTES_OF(&(uint16_t){(uint16_t)(*tried - '0')}));
    put_seal(&out, &keys->queries);
    mesh_send_datagram(sim, 1, 3131, built(&out));
    sim_advance(sim, MILLISECOND);
    if (heard.taken == heard.count)
        return UNANSWERED;
    const struct heard *reply = &heard.each[heard.taken++];
    EXPECT(is_sealed((struct text){reply->bytes, reply->len}, &keys->answers));
    return ((const struct answer *)reply->bytes)->named;
}

TEST(a_parent_names_the_least_recently_used_of_the_others_and_counts_false_hits) {
    struct sim *sim = start(AS("parent"), true, 3);
    for (uint16_t slot = 0; slot < 3; slot++)
        give_table(sim, slot, "a");
    uint64_t serial = 0;
    for (const char *named = "1212"; *named != '\0'; named++)
        EXPECT_EQ(ask(sim, 0, ++serial, "a", ""), *named - '0');
    EXPECT_EQ(ask(sim, 0, ++serial, "b", ""), NOBODY);
    EXPECT_EQ(ask(sim, 0, ++serial, "a", "1"), 2);
    EXPECT_EQ(ask(sim, 0, ++serial, "a", "21"), NOBODY);
    EXPECT(sim->arena.shared->community.false_hits[1] == 2 &&
           sim->arena.shared->community.false_hits[2] == 0);
    sim_finish(sim);
}

TEST(a_parent_drops_replays_also_after_its_workers_restart_and_strangers) {
    struct sim *sim = start(AS("parent"), true, 3);
    EXPECT(ask(sim, 1, 5, "a", "") == NOBODY && ask(sim, 1, 4, "a", "") == NOBODY &&
           ask(sim, 2, 5, "a", "") == NOBODY);
    sim_crash_dataplane(sim);
    EXPECT(ask(sim, 1, 5, "a", "2") == UNANSWERED && STAT(sim, community_replayed) == 1);
    EXPECT(ask(sim, 7, 1, "a", "") == UNANSWERED && ask(sim, 0x8000, 1, "a", "") == UNANSWERED &&
           STAT(sim, community_unsigned) == 2);
    member_table.keys[1].queries.bytes[2] = 1; /* another child has the member slot */
    member_table.taken[MEMBER_SLOTS] = true;
    publish(sim);
    EXPECT(ask(sim, 1, 5, "a", "") == NOBODY && ask(sim, 0x8000, 1, "a", "2") == NOBODY &&
           ask(sim, 0x8000, 1, "a", "") == NOBODY);
    EXPECT_EQ(sim->arena.shared->community.false_hits[2], 0);
    sim_finish(sim);
}

static uint16_t status_for_member(struct sim *sim, const char *method, const char *path,
                                  const char *fields) {
    struct peer *member = client_open_from(sim, 2);
    client_ask(member, method, path, fields);
    return await_served(sim, member, &(struct asset){1, 100, FRESH, false})->head.status;
}

TEST(a_parent_stores_nothing_and_relays_for_members_alone) {
    struct sim *sim = start(AS("parent"), true, 1);
    EXPECT(carries(fetch(sim, "/own", "", FRESH, 1, 100), 1, 100));
    sim_set(sim, "access.clients", "192.0.2.1");
    EXPECT_EQ(status_for_member(sim, "GET", "/a", ""), 200);
    EXPECT_EQ(status_for_member(sim, "DELETE", "/a", ""), 403);
    EXPECT(!sim_is_cached(sim, "/a") && !sim_is_cached(sim, "/own"));
    member_table.members[1].port = 0;
    publish(sim);
    EXPECT_EQ(status_for_member(sim, "GET", "/a", ""), 403);
    sim_finish(sim);
}

TEST(a_child_that_has_taken_over_caches_for_its_own_clients_alone) {
    struct sim *sim = start(AS("child"), true, 1);
    give_table(sim, 2, ORIGIN_URL "/theirs");
    expect_served_by(sim, client_get(sim, "/theirs", ""), 3);
    expect_served_by(sim, client_get(sim, "/own", ""), 0);
    EXPECT_EQ(status_for_member(sim, "GET", "/relayed", ""), 200);
    EXPECT_EQ(status_for_member(sim, "GET", "/own", "Cache-Control: only-if-cached\r\n"), 200);
    EXPECT(sim_is_cached(sim, "/own") && !sim_is_cached(sim, "/relayed") && heard.count == 0);
    sim_finish(sim);
}

TEST(a_child_gives_other_members_only_what_it_has) {
    struct sim *sim = start_child();
    EXPECT(carries(fetch(sim, "/first", "", FRESH, 1, 10), 1, 10));
    sim_set(sim, "access.clients", "192.0.2.1");
    EXPECT_EQ(status_for_member(sim, "GET", "/first", "Cache-Control: only-if-cached\r\n"), 200);
    EXPECT_EQ(status_for_member(sim, "GET", "/b", "Cache-Control: only-if-cached\r\n"), 504);
    EXPECT_EQ(status_for_member(sim, "GET", "/b", ""), 403);
    sim_finish(sim);
}
