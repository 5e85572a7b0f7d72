/* Rounds of traffic and purges, each cut off at a random moment. The writes in the drives' caches
 * are then torn and reordered, and bits are flipped. A URL's version goes up when a purge is sent,
 * and once that has been answered, no client may get an earlier one. */
#include "tests/sim/harness/digests.h"

#include <stdlib.h>

#define URLS 120
#define URLS_IN_A_FOLDER 8
#define CLIENTS 6
#define ROUNDS_FOR_A_SEED 10

struct actor {
    struct peer *client; /* NULL if it is idle */
    enum { GETTING, PURGING, PURGING_FOLDER, DELETING } doing;
    uint64_t url, oldest, versions[URLS_IN_A_FOLDER];
};

struct world {
    struct random random;
    struct sim *sim;
    uint64_t versions[URLS], oldest_allowed[URLS];
    struct actor actors[CLIENTS];
    uint64_t disk_hits, purges, damaged;
};

static struct asset asset_of(uint64_t url, uint64_t version) {
    static const uint64_t sizes[] = {200,   5000,   5000,      30000,
                                     70000, 300000, MIB + 300, 2 * MIB + 70000};
    return (struct asset){version * URLS + url, sizes[scatter(url) % COUNT_OF(sizes)], LASTING,
                          url % 2};
}

static void act(struct world *world, struct actor *actor) {
    static const char *const methods[] = {"GET", "PURGE", "PURGE", "DELETE"};
    uint64_t roll = random_below(&world->random, 100), url = random_below(&world->random, URLS);
    *actor = (struct actor){.client = client_open(world->sim, 3128),
                            .doing = roll < 86   ? GETTING
                                     : roll < 94 ? PURGING
                                     : roll < 95 ? PURGING_FOLDER
                                                 : DELETING,
                            .url = url,
                            .oldest = world->oldest_allowed[url]};
    char path[32] = "";
    struct builder out = BUILDER_ON(path);
    put_format(&out, actor->doing == PURGING_FOLDER ? "/%lu/*" : "/%lu/%lu", url / URLS_IN_A_FOLDER,
               url);
    for (uint64_t i = 0, first = url - url % URLS_IN_A_FOLDER; i < URLS_IN_A_FOLDER; i++)
        if (actor->doing == PURGING_FOLDER || (actor->doing != GETTING && first + i == url))
            actor->versions[i] = ++world->versions[first + i];
    client_ask(actor->client, methods[actor->doing], path, "");
}

static void judge(struct world *world, const struct actor *actor, const struct message *reply) {
    uint64_t id = 0, first = actor->url - actor->url % URLS_IN_A_FOLDER;
    if (actor->doing != GETTING) {
        EXPECT(reply->head.status == 200 || reply->head.status == 404);
        for (uint64_t i = 0; i < URLS_IN_A_FOLDER; i++)
            world->oldest_allowed[first + i] =
                max_of(world->oldest_allowed[first + i], actor->versions[i]);
        world->purges++;
        return;
    }
    struct text tag = field_value(&reply->head.fields, FIELD_ETAG);
    EXPECT(reply->head.status == 200 &&
           text_to_number(text_first(text_after(tag, 1), tag.len - 2), &id));
    EXPECT(id % URLS == actor->url && pattern_matches(reply->body, id, 0));
    if (id / URLS < actor->oldest)
        FAIL("version %lu of %lu has come back: %.*s", id / URLS, actor->url,
             TEXT_ARGS(reply->text));
    /* It may be cut only if the origin's has changed in mid-body. */
    EXPECT(reply->whole ? reply->body.len == asset_of(actor->url, 0).len
                        : id / URLS < world->versions[actor->url]);
}

static void serve(struct world *world) {
    LIST_EACH(origin, &world->sim->host.peers, struct peer, link) {
        if (!origin->is_origin || origin->in.used == origin->in.len ||
            peer_take(origin, METHOD_GET) == NULL)
            continue;
        struct text target = text_after(head_target(&origin->message.head), 1);
        uint64_t url = 0;
        text_cut(&target, '/');
        EXPECT(text_to_number(target, &url));
        struct asset asset = asset_of(url, world->versions[url]);
        if (origin->message.head.method == METHOD_GET)
            origin_serve(origin, &asset);
        else
            origin_reply(origin, "", 0, 0);
    }
}

static void run_for(struct world *world, tick_t span) {
    for (tick_t until = world->sim->now + span; world->sim->now < until;
         sim_step(world->sim, until)) {
        serve(world);
        for (struct actor *actor = world->actors; actor < world->actors + CLIENTS; actor++) {
            const struct message *reply =
                actor->client != NULL ? peer_take(actor->client, METHOD_GET) : NULL;
            if (reply != NULL) {
                judge(world, actor, reply);
                peer_reset(actor->client);
                actor->client = NULL;
            } else if (actor->client == NULL && random_below(&world->random, 30) == 0) {
                act(world, actor);
            }
        }
    }
}

static void flip_bits(struct world *world, struct drive *drive) {
    const uint64_t reaches[] = {BLOCKS_AT + 8 * SECTOR_BYTES, drive->size};
    for (size_t i = 0; i < COUNT_OF(reaches); i++)
        for (uint64_t left = random_below(&world->random, 2 + 3 * i); left > 0; left--)
            drive_flip_bit(
                drive,
                16 + random_below(&world->random, reaches[i] - 16) / SECTOR_BYTES * SECTOR_BYTES +
                    random_below(&world->random, 2000),
                (unsigned)random_below(&world->random, 8));
}

static void play_round(struct world *world) {
    run_for(world, random_below(&world->random, 1500 * MILLISECOND));
    if (random_below(&world->random, 3) == 0) {
        sim_kill_control(world->sim);
        run_for(world, random_below(&world->random, 50 * MILLISECOND));
        sim_start_control(world->sim);
        run_for(world, random_below(&world->random, 300 * MILLISECOND));
    }
    struct drives *drives = world->sim->config.drives;
    const char *config = world->sim->config.more;
    world->disk_hits += STAT(world->sim, disk_hit);
    world->damaged += STAT(world->sim, disk_damaged);
    sim_kill(world->sim);
    drives_cut_power(drives);
    flip_bits(world, &drives->each[random_below(&world->random, 2)]);
    world->sim = start_with(drives, config);
    memset(world->actors, 0, sizeof world->actors);
}

TEST(no_client_gets_a_wrong_byte_or_what_was_purged) {
    const char *given = getenv("UMBEL_CRASHES");
    uint64_t rounds = given != NULL ? strtoul(given, NULL, 10) : ROUNDS_FOR_A_SEED, hits = 0,
             purges = 0, damaged = 0;
    for (uint64_t seed = 1; seed <= round_up(rounds, ROUNDS_FOR_A_SEED) / ROUNDS_FOR_A_SEED;
         seed++) {
        struct world world = {
            .random = {seed},
            .sim = start_with(drives_create(seed), DISKS(DRIVE(a, "16M") "," DRIVE(b, "24M")))};
        for (unsigned round = 0; round < ROUNDS_FOR_A_SEED; round++)
            play_round(&world);
        finish_with_drives(world.sim);
        hits += world.disk_hits;
        purges += world.purges;
        damaged += world.damaged;
    }
    print_message("%lu disk hits, %lu purges answered, %lu damaged records and blocks met\n", hits,
                  purges, damaged);
    EXPECT(hits > rounds && purges > rounds && damaged > 0);
}
