/* Whole appliances under random traffic, faults and crashes. Everything follows from the seed.
 * In every third, clients and the origin speak TLS. In every fourth, the clients share an HTTP/2
 * connection.
 * UMBEL_SEEDS is one seed or a range, as in 17 or 1-10000. */
#include "tests/sim/harness/h2.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define USUAL_SEEDS "1-200"
#define SECURE_URL "https://origin.test:8000"
#define CLIENTS 8
#define REQUESTS 40
#define OBJECTS 16
#define UPLOAD_BYTES 20000

struct resource {
    size_t size;
    uint64_t version;
    const char *caching;
    bool chunked, changes, breaks, takes_ranges;
};

struct customer {
    struct peer *peer;
    struct h2_exchange *exchange; /* in place of a peer, with HTTP/2 */
    unsigned object;
    uint64_t start, len; /* of the range asked for; `len` is 0 for none */
    bool waiting, excused;
    tick_t reads_again_at;
    uint64_t evictions; /* when it asked */
};

struct world {
    struct sim *sim;
    struct random random;
    struct resource resources[OBJECTS];
    struct customer customers[CLIENTS];
    unsigned asked, answered;
    const char *suite; /* NULL without TLS */
    struct nonce_watch watch;
    bool speaks_h2;
    struct h2_client *h2;
};

static uint64_t current_seed;

#define REQUIRE(condition) \
    ((condition) ? (void)0 : FAIL("seed %" PRIu64 ": %s does not hold", current_seed, #condition))

static unsigned sometimes(struct random *random, unsigned most) {
    return random_chance(random, 600) ? (unsigned)random_below(random, most + 1) : 0;
}

static struct sim_config draw_config(struct random *random) {
    struct sim_config config = {.seed = current_seed};
    config.workers = 1 + (uint32_t)random_below(random, 8);
    config.memory = (config.workers + random_below(random, 3)) * MIB;
    config.buffers = random_chance(random, 200) ? MIB : 0;
    config.wrapping = random_chance(random, 500);
    config.ipv6 = random_chance(random, 400);
    config.tso = random_chance(random, 300);
    config.vlan = (uint16_t)sometimes(random, 4094);
    config.mtu = random_chance(random, 100) ? 9000 : 0;
    config.faults.loss = sometimes(random, 80);
    config.faults.duplication = sometimes(random, 50);
    config.faults.corruption = sometimes(random, 20);
    config.faults.reordering = sometimes(random, 200);
    config.faults.stalls = sometimes(random, 1);
    config.faults.delay = sometimes(random, 50 * MILLISECOND);
    return config;
}

static struct resource draw_resource(struct random *random) {
    static const size_t scales[] = {2, 3000, 3000, 3000, 3000, 40000, 40000, 40000, 200000, 200000};
    static const char *const caching[] = {"max-age=600", "max-age=600", "max-age=1", "no-cache",
                                          "no-store"};
    struct resource resource = {0};
    size_t scale =
        random_chance(random, 40) ? 7 * MIB / 2 : scales[random_below(random, COUNT_OF(scales))];
    resource.size = random_below(random, scale);
    resource.caching = caching[random_below(random, COUNT_OF(caching))];
    resource.chunked = random_chance(random, 300);
    resource.changes = random_chance(random, 150);
    resource.breaks = random_chance(random, 100);
    resource.takes_ranges = !resource.chunked && random_chance(random, 700);
    return resource;
}

static uint64_t body_id(unsigned object, uint64_t version) {
    return version * OBJECTS + object;
}

static void serve(struct world *world, struct peer *origin, const struct message *request) {
    uint64_t object;
    REQUIRE(text_to_number(text_after(head_target(&request->head), 1), &object));
    REQUIRE(pattern_matches(request->body, object, 0));
    struct resource *resource = &world->resources[object];
    resource->version += resource->changes;
    uint64_t id = body_id((unsigned)object, resource->version);
    bool unchanged = fields_have(&request->head.fields, FIELD_IF_NONE_MATCH) && !resource->changes;
    bool breaking = resource->breaks && random_chance(&world->random, 500);
    if (resource->takes_ranges && !unchanged && !breaking) {
        char fields[64];
        snprintf(fields, sizeof fields, "Cache-Control: %s\r\n", resource->caching);
        origin_serve(origin, &(struct asset){id, resource->size, fields, false});
        return;
    }
    peer_print(origin, "HTTP/1.1 %s\r\nCache-Control: %s\r\nETag: \"%" PRIu64 "\"\r\n",
               unchanged ? "304 Not Modified\r\nX: y" : "200 OK", resource->caching, id);
    if (unchanged) {
        peer_print(origin, "\r\n");
        return;
    }
    size_t size = breaking ? resource->size / 2 : resource->size;
    if (resource->chunked) {
        peer_print(origin, "Transfer-Encoding: chunked\r\n\r\n");
        for (size_t at = 0, len; at < size; at += len)
            peer_send_chunk(origin, id, at,
                            len = min_of(1 + random_below(&world->random, 30000), size - at));
        peer_print(origin, breaking ? "1" : "0\r\n\r\n");
    } else {
        peer_print(origin, "Content-Length: %zu\r\n\r\n", resource->size);
        peer_send_pattern(origin, id, 0, size);
    }
    if (breaking)
        peer_close(origin);
}

static void run_origin(struct world *world) {
    LIST_EACH(peer, &world->sim->host.peers, struct peer, link) {
        if (!peer->is_origin || peer->closing)
            continue;
        const struct message *request = peer_take(peer, METHOD_GET);
        if (request != NULL && request->whole)
            serve(world, peer, request);
        else if (peer->ended)
            peer_close(peer);
    }
}

static void ask_by_h2(struct world *world, struct customer *customer, const char *range,
                      bool uploads) {
    static char body[UPLOAD_BYTES];
    struct tls_choice choice = {.name = "origin.test", .suite = world->suite};
    char url[32], more[64];
    if (world->h2 == NULL)
        world->h2 = h2_client_open(world->sim, world->suite != NULL ? &choice : NULL);
    snprintf(url, sizeof url, "origin.test:8000/%u", customer->object);
    snprintf(more, sizeof more, "|priority=u=%u%s%s%s", (unsigned)random_below(&world->random, 3),
             random_chance(&world->random, 500) ? ",i" : "", range[0] != '\0' ? "|range=" : "",
             range);
    customer->excused = false;
    customer->exchange = h2_client_ask(world->h2, uploads ? "POST" : "GET", url, more, !uploads);
    pattern_write(body, customer->object, 0, sizeof body);
    for (size_t half = 0; uploads && half < 2; half++)
        h2_client_send(world->h2, H2_DATA, half == 1, customer->exchange->id,
                       (struct text){body + half * UPLOAD_BYTES / 2, UPLOAD_BYTES / 2});
}

static void ask_by_h1(struct world *world, struct customer *customer, const char *range,
                      bool uploads) {
    struct tls_choice choice = {.name = "origin.test", .suite = world->suite};
    char path[48], fields[64] = "";
    if (customer->peer == NULL) {
        customer->peer = world->suite != NULL ? tls_client_open(world->sim, choice)
                                              : client_open(world->sim, 3128);
        customer->excused = false;
    }
    snprintf(path, sizeof path, "%s/%u", world->suite != NULL ? SECURE_URL : "", customer->object);
    if (range[0] != '\0')
        snprintf(fields, sizeof fields, "Range: %s\r\n", range);
    client_ask(customer->peer, uploads ? "POST" : "GET", path,
               uploads ? "Content-Length: 20000\r\n" : fields);
    if (uploads)
        peer_send_pattern(customer->peer, customer->object, 0, UPLOAD_BYTES);
}

static void pause_reading(struct world *world, struct customer *customer, bool is_paused) {
    if (!world->speaks_h2)
        peer_pause(customer->peer, is_paused);
    else if (!(customer->exchange->is_paused = is_paused))
        h2_client_resume(world->h2, customer->exchange);
}

/* Only the smallest memories and buffers are ever short. */
static uint64_t evictions(const struct sim *sim) {
    return sim_evictions(sim, RESOURCE_pinned_memory) + sim_evictions(sim, RESOURCE_buffers);
}

static void ask(struct world *world, struct customer *customer) {
    struct random *random = &world->random;
    char range[48] = "";
    customer->object = (unsigned)random_below(random, 1 + random_below(random, OBJECTS));
    size_t size = world->resources[customer->object].size;
    customer->len = 0;
    if (size > 0 && random_chance(random, size > MIB ? 700 : 200)) {
        customer->start = random_below(random, size);
        customer->len = 1 + random_below(random, size - customer->start);
        snprintf(range, sizeof range, "bytes=%" PRIu64 "-%" PRIu64, customer->start,
                 customer->start + customer->len - 1);
    }
    (world->speaks_h2 ? ask_by_h2 : ask_by_h1)(world, customer, range,
                                               customer->len == 0 && random_chance(random, 100));
    if (random_chance(random, 100)) {
        pause_reading(world, customer, true);
        customer->reads_again_at = world->sim->now + 1 + random_below(random, 5 * SECOND);
    }
    customer->waiting = true;
    customer->evictions = evictions(world->sim);
    world->asked++;
}

static void judge(struct world *world, struct customer *customer, const struct message *reply) {
    const struct resource *resource = &world->resources[customer->object];
    uint64_t id;
    bool partial = reply->head.status == 206, good = partial || reply->head.status == 200;
    if (good) {
        struct text tag = text_after(field_value(&reply->head.fields, FIELD_ETAG), 1);
        REQUIRE(text_to_number(text_cut(&tag, '"'), &id) && id % OBJECTS == customer->object);
        REQUIRE(pattern_matches(reply->body, id, partial ? customer->start : 0));
        REQUIRE(!reply->whole || reply->body.len == (partial ? customer->len : resource->size));
    }
    bool served = reply->whole && good;
    /* A reader who must ask for the rest cannot finish if the object has changed since. */
    bool stranded =
        resource->changes && STAT(world->sim, fill_resumed) + STAT(world->sim, cache_partial) > 0;
    /* With the fewest buffers, a refusal of new work is the right answer. */
    bool shed = world->sim->config.buffers != 0 && reply->head.status == 503 &&
                text_has(reply->body, "nearly used up");
    bool gave_way = evictions(world->sim) > customer->evictions;
    REQUIRE(served || customer->excused || resource->breaks || stranded || shed || gave_way);
    if (!world->speaks_h2 &&
        (!served || !reply->head.keep_alive || random_chance(&world->random, 300))) {
        peer_close(customer->peer);
        customer->peer = NULL;
    }
}

static void run_customer(struct world *world, struct customer *customer) {
    if (!customer->waiting) {
        if (world->asked < REQUESTS)
            ask(world, customer);
        return;
    }
    if (customer->reads_again_at != 0 && world->sim->now >= customer->reads_again_at) {
        pause_reading(world, customer, false);
        customer->reads_again_at = 0;
    }
    const struct message *reply = world->speaks_h2 ? h2_client_take(world->h2, customer->exchange)
                                                   : peer_take(customer->peer, METHOD_GET);
    if (reply != NULL) {
        judge(world, customer, reply);
    } else if (random_below(&world->random, 20000) == 0) {
        if (world->speaks_h2)
            h2_client_cancel(world->h2, customer->exchange);
        else
            peer_reset(customer->peer);
        customer->peer = NULL;
    } else {
        return;
    }
    if (customer->reads_again_at != 0 && customer->peer != NULL)
        peer_pause(customer->peer, false);
    customer->reads_again_at = 0;
    customer->waiting = false;
    world->answered++;
}

/* A peer with nothing to send would not learn of the crash, so real clients time out. */
static void crash_dataplane(struct world *world) {
    sim_crash_dataplane(world->sim);
    for (struct customer *each = world->customers; each < world->customers + CLIENTS; each++) {
        if (each->peer != NULL) {
            peer_reset(each->peer);
            each->excused = true;
        }
        if (world->speaks_h2 && each->waiting) {
            each->waiting = false;
            each->reads_again_at = 0;
            world->answered++;
        }
    }
    if (world->h2 != NULL)
        h2_client_free(world->h2);
    world->h2 = NULL;
}

/* A TLS 1.2 connection ends with its key. */
static void trouble_tls(struct world *world) {
    if (text_starts(text_of(world->suite), TEXT("TLS_")))
        tls_limit_keys(world->sim, 7);
    if (random_below(&world->random, 2000) == 0)
        world->sim->from_cache.faults.mtu = 1300;
}

static void make_mischief(struct world *world) {
    struct sim *sim = world->sim;
    if (world->suite != NULL)
        trouble_tls(world);
    uint64_t draw = random_below(&world->random, 20000);
    if (sim->control_down) {
        if (draw < 100 || sim->now > sim->busy_at + 10 * SECOND) /* idle steps grow long */
            sim_start_control(sim);
    } else if (draw < 10) {
        sim_kill_control(sim);
    } else if (draw < 12) {
        crash_dataplane(world);
    } else if (draw < 12 + 2 * OBJECTS) {
        char path[16];
        snprintf(path, sizeof path, "/%u", (unsigned)(draw % OBJECTS));
        sim_purge(sim, path);
    } else if (draw < 32 + 2 * OBJECTS) {
        sim_set(sim, "cache.policy", policy_names[draw % (POLICY_AUTO + 1)]);
    }
}

static struct sim *start_with_tls(struct world *world, struct sim_config config) {
    static const char *identity;
    static char text[1024];
    if (identity == NULL)
        identity = make_identity("DNS:origin.test", 1);
    snprintf(
        text, sizeof text,
        "sites = ( { name = \"a\"; hosts = [ \"origin.test\" ]; failover = \"10m\";"
        "origins = [ " SECURE_ORIGIN " ]; origin_ca = \"%s\"; certificate = \"%s\";"
        "key = \"%s\"; } ); tls = { ticket_key = \"%s\"; }; timeouts = { handshake = \"10m\"; };",
        identity, identity, identity, identity);
    config.more = text;
    struct sim *sim = sim_start(&config);
    world->suite = tls_suites[current_seed / 3 % TLS_SUITE_COUNT];
    tls_origins_use(sim, identity, world->suite);
    nonce_watch_begin(&world->watch, sim);
    return sim;
}

static void draw_line(struct world *world) {
    struct random *random = &world->random;
    struct sim *sim = world->sim;
    sim_set(sim, "tcp.congestion", random_chance(random, 300) ? "cubic" : "bbr");
    sim_set(sim, "tcp.ecn", random_chance(random, 500) ? "request" : "accept");
    sim->host.stack.tcp.ecn_use = random_chance(random, 500) ? ECN_REQUEST : ECN_OFF;
    for (int is_down = 0; is_down < 2; is_down++)
        if (random_chance(random, 300))
            (is_down ? &sim->from_cache : &sim->to_cache)->bottleneck =
                (struct bottleneck){.rate = MIB + random_below(random, 20 * MIB),
                                    .buffer = 30 * KIB + random_below(random, 300 * KIB),
                                    .mark_above = sometimes(random, 30 * KIB),
                                    .polices = random_chance(random, 300),
                                    .jitter = sometimes(random, 5 * MILLISECOND),
                                    .bunching = sometimes(random, 20 * MILLISECOND)};
}

static void run_seed(void) {
    static const char *const timeouts[] = {"timeouts.client_idle", "timeouts.request_head",
                                           "timeouts.stall",       "timeouts.dns",
                                           "timeouts.connect",     "timeouts.response"};
    struct world world = {.random = {scatter(current_seed)}};
    struct sim_config config = draw_config(&world.random);
    if ((world.speaks_h2 = current_seed % 4 == 0))
        config.more = SITES(SITE(origin, "\"" ORIGIN_URL "\"", "failover = \"10m\";"));
    for (size_t i = 0; i < OBJECTS; i++)
        world.resources[i] = draw_resource(&world.random);
    struct sim *sim = world.sim =
        current_seed % 3 == 0 ? start_with_tls(&world, config) : sim_start(&config);
    for (size_t i = 0; i < COUNT_OF(timeouts); i++)
        sim_set(sim, timeouts[i], "10m"); /* so that no run of bad luck excuses a failure */
    sim_set(sim, "cache.policy", policy_names[current_seed % (POLICY_AUTO + 1)]);
    draw_line(&world);
    while (world.answered < REQUESTS) {
        for (size_t i = 0; i < CLIENTS; i++)
            run_customer(&world, &world.customers[i]);
        run_origin(&world);
        make_mischief(&world);
        sim_step(sim, 0);
        REQUIRE(sim->now < 3600 * SECOND);
    }
    REQUIRE(STAT(sim, tls_bad_records) + STAT(sim, h2_errors) == 0);
    if (world.h2 != NULL)
        h2_client_free(world.h2);
    sim_finish(sim);
    nonce_watch_end(&world.watch);
}

TEST(every_byte_is_right_and_nothing_leaks) {
    const char *given = getenv("UMBEL_SEEDS");
    struct text range = text_of(given != NULL ? given : USUAL_SEEDS);
    uint64_t first, last;
    EXPECT(text_to_number(text_cut(&range, '-'), &first));
    if (!text_to_number(range, &last))
        last = first;
    EXPECT(first <= last);
    for (current_seed = first; current_seed <= last; current_seed++) {
        /* First, as a sanitizer gives no chance to say it afterwards. */
        fprintf(stderr, "seed %" PRIu64 "\n", current_seed);
        run_seed();
    }
}
