/* Our own digest, as peers get it. */
#include "tests/sim/harness/mesh.h"

#define EVERY_TEN_SECONDS PEERS(SIBLING(1)) "digest = { period = \"10s\"; };"

static const struct message *ask_for_digest(struct sim *sim, const char *fields) {
    struct peer *peer = client_open_from(sim, 1);
    peer_print(peer, "GET " DIGEST_PATH " HTTP/1.1\r\nHost: x\r\n%s\r\n", fields);
    return await_reply(sim, peer);
}

static struct digest digest_in(const struct message *reply) {
    struct digest digest;
    struct error why;
    if (!digest_parse(reply->body, &digest, &why))
        FAIL("%s", why.message);
    return digest;
}

static struct bloom next_mask(struct sim *sim) {
    sim_advance(sim, 21 * SECOND);
    return digest_in(ask_for_digest(sim, "")).bloom;
}

static bool lists(struct bloom mask, const char *path) {
    char room[256];
    struct builder url = BUILDER_ON(room);
    put_format(&url, ORIGIN_URL "%s", path);
    struct key key = key_of_url(built(&url));
    return bloom_has(mask, &key);
}

TEST(it_lists_what_will_be_fresh_for_a_period_and_forgets_what_goes) {
    struct sim *sim = mesh_start(EVERY_TEN_SECONDS);
    fetch(sim, "/lasting", "", FRESH, 1, 10);
    fetch(sim, "/large", "", FRESH, 1, 2 * MIB);
    fetch(sim, "/brief", "", "Cache-Control: max-age=45\r\n", 1, 10);
    fetch(sim, "/private", "", "Cache-Control: private\r\n", 1, 10);
    struct bloom mask = next_mask(sim);
    EXPECT(lists(mask, "/lasting") && lists(mask, "/large") && lists(mask, "/brief") &&
           !lists(mask, "/private"));
    sim_purge(sim, "/large");
    sim_advance(sim, 8 * SECOND);
    mask = next_mask(sim);
    EXPECT(lists(mask, "/lasting") && !lists(mask, "/large") && !lists(mask, "/brief"));
    sim_kill_control(sim);
    EXPECT(lists(next_mask(sim), "/lasting"));
    sim_start_control(sim);
    EXPECT(lists(next_mask(sim), "/lasting"));
    sim_finish(sim);
}

TEST(it_is_not_sent_again_until_it_changes) {
    struct sim *sim = mesh_start(EVERY_TEN_SECONDS);
    const struct message *first = ask_for_digest(sim, "");
    EXPECT_WITHIN(first->text, "Content-Type: application/cache-digest\r\n");
    char condition[128];
    put_format(&BUILDER_ON(condition), "If-Modified-Since: %.*s\r\n",
               TEXT_ARGS(field_value(&first->head.fields, FIELD_LAST_MODIFIED)));
    sim_advance(sim, 21 * SECOND);
    const struct message *again = ask_for_digest(sim, condition);
    EXPECT(again->head.status == 304 && fields_have(&again->head.fields, FIELD_EXPIRES));
    EXPECT(!text_equal(field_value(&again->head.fields, FIELD_EXPIRES),
                       field_value(&first->head.fields, FIELD_EXPIRES)));
    fetch(sim, "/a", "", FRESH, 1, 10);
    sim_advance(sim, 11 * SECOND);
    EXPECT_EQ(ask_for_digest(sim, condition)->head.status, 200);
    sim_finish(sim);
}

TEST(it_grows_with_the_cache_and_squid_alone_gets_the_workaround) {
    struct sim *sim = mesh_start(EVERY_TEN_SECONDS);
    char paths[2500][8];
    struct peer *client = client_open(sim, 3128);
    for (unsigned i = 0; i < COUNT_OF(paths); i++) {
        put_format(&BUILDER_ON(paths[i]), "/%u", i);
        client_ask(client, "GET", paths[i], "");
        origin_reply(await_request(sim), FRESH, 1, 10);
        await_reply(sim, client);
    }
    struct bloom exact = next_mask(sim),
                 for_squid = digest_in(ask_for_digest(sim, "Via: 1.1 a (squid/5.7)\r\n")).bloom;
    EXPECT(exact.bits >= 20 * COUNT_OF(paths) && bloom_density(exact) < 0.19);
    EXPECT(bloom_density(for_squid) > bloom_density(exact));
    memmove(for_squid.mask + 128, for_squid.mask, SQUID_DAMAGE_BYTES);
    for (unsigned i = 0; i < COUNT_OF(paths); i++)
        EXPECT(lists(exact, paths[i]) && lists(for_squid, paths[i]));
    sim_finish(sim);
}

TEST(a_cold_object_can_have_fewer_bits) {
    struct sim *sim = mesh_start(EVERY_TEN_SECONDS);
    sim_set(sim, "digest.cold_hashes", "2");
    fetch(sim, "/a", "", FRESH, 1, 10);
    struct bloom mask = next_mask(sim);
    EXPECT_EQ((unsigned)(bloom_density(mask) * mask.bits + 0.5), 2);
    await_reply(sim, client_get(sim, "/a", ""));
    EXPECT(lists(next_mask(sim), "/a"));
    sim_finish(sim);
}

TEST(strangers_do_not_get_it_and_it_can_be_turned_off) {
    struct sim *sim = mesh_start("digest = { period = \"10s\"; };");
    EXPECT_EQ(ask_for_digest(sim, "")->head.status, 200);
    sim_set(sim, "digest.period", "0s");
    sim_advance(sim, 10 * MILLISECOND);
    EXPECT_EQ(ask_for_digest(sim, "")->head.status, 404);
    sim_set(sim, "access.clients", "192.0.2.1/32");
    EXPECT_EQ(ask_for_digest(sim, "")->head.status, 403);
    sim_finish(sim);
}

static struct text update_with(struct sim *sim, unsigned from, const char *path, uint64_t changes) {
    char fields[128];
    put_format(&BUILDER_ON(fields),
               "Cache-Control: only-if-cached\r\nX-Accept-Digest-Update: %lu-%lu\r\n"
               "Connection: X-Accept-Digest-Update\r\n",
               sim->arena.shared->peering.own.series, changes);
    struct peer *peer = client_open_from(sim, from);
    client_ask(peer, "GET", path, fields);
    return field_value(&await_reply(sim, peer)->head.fields, FIELD_X_DIGEST_UPDATE);
}

TEST(updates_go_to_peers_alone_and_within_the_papers_limits) {
    struct sim *sim = mesh_start(EVERY_TEN_SECONDS);
    const size_t name_bytes = sizeof "X-Digest-Update: \r\n" - 1;
    struct digest_update update;
    fetch(sim, "/tiny", "", FRESH, 1, 100);
    fetch(sim, "/small", "", FRESH, 1, 2000);
    fetch(sim, "/large", "", FRESH, 1, 200000);
    for (unsigned i = 0; i < 200; i++) {
        char path[8];
        put_format(&BUILDER_ON(path), "/%u", i);
        fetch(sim, path, "", FRESH, 1, 10);
    }
    EXPECT_EQ(update_with(sim, 1, "/tiny", 0).len, 0);
    struct text value = update_with(sim, 1, "/small", 0);
    EXPECT(name_bytes + value.len <= 200 && digest_update_parse(value, &update) &&
           update.count > 20);
    value = update_with(sim, 1, "/large", 7);
    EXPECT(name_bytes + value.len <= UPDATE_BYTES_MAX && digest_update_parse(value, &update));
    EXPECT(update.from.changes == 7 && update.count > 350);
    EXPECT_EQ(update_with(sim, 2, "/large", 0).len, 0);
    sim_finish(sim);
}
