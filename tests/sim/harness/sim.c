#include "tests/sim/harness/sim.h"

#include "cache/arena/snapshot.h"
#include "cache/purge/shared.h"
#include "control/config/config.h"
#include "dataplane/net/steer.h"
#include "tests/sim/harness/epoch.h"
#include "tests/support/fixtures.h"

#include <stdlib.h>
#include <sys/prctl.h>

#define TURN_TIME 10
#define NEARLY_WRAPPED 0xffffc000

static const char base_config[] =
    "name = \"sim\"; state_dir = \"/none\"; workers = { cores = [ 0 ]; };\n"
    "ports = ( { driver = \"memif\"; device = \"/none\"; gateways = [ \"192.0.2.1\" ];\n"
    "            addresses = [ \"192.0.2.2/24\", \"2001:db8::2/64\" ]; } );\n"
    "access = { clients = [ \"192.0.2.0/24\", \"2001:db8::/64\" ];\n"
    "           origins = [ \"192.0.2.0/24\", \"2001:db8::/64\" ]; };\n"
    "listen = ( { port = 3128; },\n"
    "           { port = 80; mode = \"reverse\"; origin = \"192.0.2.1:8000\"; }";

wall_t sim_wall(const struct sim *sim) {
    return EPOCH_MS + sim->clock_error + (wall_t)(sim->now / MILLISECOND);
}

static void start_workers(struct sim *sim) {
    struct carrier *carrier = &sim->from_cache.carrier;
    struct random random = {sim->config.seed ^ sim->now};
    struct stack_setup setup = {.count = sim->arena.worker_count,
                                .carriers = &carrier,
                                .rss = sim->config.rss,
                                .now = sim->now,
                                .wall = sim_wall(sim)};
    for (size_t i = 0; i < COUNT_OF(setup.flow_seed.words); i++)
        setup.flow_seed.words[i] = random_below(&random, UINT64_MAX);
    for (; setup.number < sim->arena.worker_count; setup.number++) {
        pattern_write((char *)setup.secret, random_below(&random, UINT32_MAX), 0,
                      sizeof setup.secret);
        sim->workers[setup.number] = worker_create(&sim->arena, &setup);
        sim->workers[setup.number]->stack.tcp.first_seq_bits = sim->host.stack.tcp.first_seq_bits;
    }
}

static void stop_workers(struct sim *sim) {
    for (uint32_t i = 0; i < sim->arena.worker_count; i++)
        worker_destroy(sim->workers[i]);
}

static void start_host(struct sim *sim) {
    struct settings *own = malloc(sizeof *own);
    settings_copy_fixed_part(own, &sim->settings);
    struct port_settings *port = &own->ports.each[0];
    for (uint32_t i = 0; i < port->address_count; i++)
        port->addresses[i].address.bytes[15] = 1;
    for (uint8_t last = 11; last <= 14; last++) {
        port->addresses[port->address_count] = port->addresses[0];
        port->addresses[port->address_count++].address.bytes[15] = last;
    }
    port->gateway_count = 0;
    own->timeouts.stall = 3600 * SECOND;
    host_init(&sim->host, own, &sim->to_cache.carrier, sim->now, sim->config.seed);
    sim->host.stack.tcp.first_seq_bits = sim->config.wrapping ? NEARLY_WRAPPED : 0;
    free(own);
}

struct sim *sim_start(const struct sim_config *config) {
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0); /* clearing hugepages would be most of a short run */
    struct sim *sim = memory_reserve(sizeof *sim);
    struct settings *settings = &sim->settings;
    struct error error;
    sim->config = *config;
    sim->now = sim->busy_at = SECOND + (config->drives != NULL ? config->drives->left_at : 0);
    char room[8192];
    struct builder source = BUILDER_ON(room);
    const char *more = config->more != NULL ? config->more : "";
    put_format(&source, "%s%s%s );\n%s", base_config,
               strstr(more, "sites = ") != NULL ? ", { port = 81; mode = \"sites\"; }" : "",
               strstr(more, " certificate = ") != NULL
                   ? ", { port = 443; mode = \"sites\"; tls = true; }"
                   : "",
               more);
    if (!settings_from(built(&source), &sim->settings_buffer, &error))
        FAIL("%s", error.message);
    settings->cache.memory = config->memory != 0 ? config->memory : 16 * MIB;
    settings->workers.connections = config->connections != 0 ? config->connections : 4096;
    settings->workers.buffers = config->buffers != 0 ? config->buffers : 64 * MIB;
    settings->ports.each[0].vlan = config->vlan;
    arena_create(&sim->arena, settings->cache.memory, (uint32_t)max_of(config->workers, 1));
    if (config->drives != NULL) {
        config->drives->now = &sim->now;
        memcpy(settings->state_dir, config->drives->state_dir, sizeof config->drives->state_dir);
        sim->arena.header->seed.words[0] =
            random_next(&config->drives->random); /* as each arena has its own */
    }
    EXPECT(snapshot_publish(&sim->arena, settings));
    sim->spoiled = calloc(sim->arena.page_count, sizeof *sim->spoiled);

    wire_init(&sim->to_cache, (struct mac){{2, 0, 0, 0, 0, 1}}, &sim->now, scatter(config->seed));
    wire_init(&sim->from_cache, (struct mac){{2, 0, 0, 0, 0, 2}}, &sim->now, ~config->seed);
    sim->to_cache.faults = config->faults;
    sim->to_cache.faults.delay += 50;
    sim->from_cache.faults = sim->to_cache.faults;
    sim->from_cache.carrier.splits = config->tso;
    if (config->mtu != 0)
        sim->to_cache.carrier.mtu = sim->from_cache.carrier.mtu = config->mtu;
    start_host(sim);
    start_workers(sim);
    sim_start_control(sim);
    if (uses_tls(settings))
        sim_start_tls_service(sim);
    do
        sim_advance(sim, 10 * MILLISECOND);
    while (sim->arena.disks->loading);
    return sim;
}

void sim_set(struct sim *sim, const char *key, const char *value) {
    struct error error;
    if (!config_set(&sim->settings_buffer, key, text_of(value), &error))
        FAIL("%s", error.message);
    EXPECT(snapshot_publish(&sim->arena, &sim->settings));
    if (sim->tls_service != NULL)
        tls_service_configure(sim->tls_service, &sim->settings, sim->now);
}

void sim_start_tls_service(struct sim *sim) {
    sim->tls_service = tls_service_create(sim->arena.handshakes, sim->arena.worker_count, 0);
    tls_service_configure(sim->tls_service, &sim->settings, sim->now);
}

void sim_kill_control(struct sim *sim) {
    if (sim->tier != NULL) {
        drives_lose_owner(sim->config.drives);
        tier_destroy(sim->tier);
        free(sim->tier);
        sim->tier = NULL;
    }
    publisher_stop(&sim->publisher);
    reclaimer_destroy(&sim->reclaimer);
    sim->control_down = true;
}

void sim_start_control(struct sim *sim) {
    reclaimer_init(&sim->reclaimer, &sim->arena);
    sim->publisher = (struct publisher){.reclaimer = &sim->reclaimer};
    digest_area_init(&sim->digest_area, &sim->arena);
    site_purger_init(&sim->site_purger, &sim->reclaimer.store, NULL);
    if (sim->config.drives != NULL) {
        sim->tier = memory_zeroed(1, sizeof *sim->tier);
        tier_init(sim->tier, &sim->reclaimer, &sim->config.drives->driver, &sim->settings,
                  sim->now);
    }
    sim->control_down = false;
}

void sim_crash_dataplane(struct sim *sim) {
    stop_workers(sim);
    arena_begin_incarnation(&sim->arena);
    start_workers(sim);
}

/* Whoever still reads a page that has been freed then gets wrong bytes, which a test notices. */
static void spoil_empty_pages(struct sim *sim) {
    for (uint32_t i = 0; i < sim->arena.page_count; i++) {
        enum page_state state = sim->reclaimer.inventory.pages.each[i].state;
        bool empty = state == PAGE_FREE || state == PAGE_LENT;
        if (empty && !sim->spoiled[i] && *(uint64_t *)page_start(&sim->arena, i) != 0)
            memset(page_start(&sim->arena, i), 0xdd, PAGE_BYTES);
        sim->spoiled[i] = empty;
    }
}

static void answer_names(const struct sim *sim, struct name_exchange *names,
                         struct name_questions *lane) {
    const char *const known[][4] = {
        {"origin.test", sim->config.ipv6 ? "2001:db8::1" : "192.0.2.1"},
        {"dual.test", "2001:db8::77", "192.0.2.1"},
        {"two.test", "192.0.2.77", "192.0.2.1"},
        {"three.test", "2001:db8::77", "192.0.2.1", "2001:db8::78"},
        {"many.test", "192.0.2.11", "192.0.2.12", "192.0.2.13"},
        {"inside.test", "10.0.0.1", "127.0.0.1"},
    };
    const struct host_name *name;
    for (; (name = RING_OLDEST(&lane->ring, lane->each)) != NULL &&
           RING_VACANT(&names->answered, names->answers) != NULL;
         ring_consume(&lane->ring, 1)) {
        if (strstr(name->string, ".silent.test") != NULL)
            continue;
        struct name_answer answer = {.name = *name, .seconds = 60};
        for (size_t i = 0; i < COUNT_OF(known); i++)
            for (size_t a = 1; strcmp(known[i][0], name->string) == 0 && a < 4 && known[i][a]; a++)
                address_parse(text_of(known[i][a]), &answer.addresses[answer.count++]);
        *RING_AT(names->answers, names->answered.produced) = answer;
        ring_produce(&names->answered);
    }
}

static bool run_control(struct sim *sim) {
    if (!sim->control_down)
        sim->arena.pool_purges->caught_up = latest_absence(&sim->arena); /* no member has purges */
    if (sim->control_down || sim->now < sim->reclaimer_at)
        return false;
    sim->reclaimer_at = sim->now + MILLISECOND;
    for (uint32_t i = 0; i < sim->arena.worker_count; i++) {
        struct name_exchange *names = &arena_thread_area(&sim->arena, i)->names;
        for (size_t lane = 0; lane < LANE_COUNT; lane++)
            answer_names(sim, names, &names->lanes[lane]);
    }
    bool busy = reclaimer_tick(&sim->reclaimer, sim->now);
    if (sim->tier != NULL) {
        uint64_t before = STAT(sim, disk_reads) + STAT(sim, disk_written_bytes);
        tier_tick(sim->tier, sim->now);
        busy |= before != STAT(sim, disk_reads) + STAT(sim, disk_written_bytes);
    }
    busy |= site_purger_tick(&sim->site_purger, sim_wall(sim));
    busy |= publisher_tick(&sim->publisher, &sim->settings, sim->now, sim_wall(sim));
    spoil_empty_pages(sim);
    return busy;
}

struct arrivals {
    size_t count;
    struct parcel *parcels[BURST];
    struct rx_frame frames[BURST];
};

static void collect(struct arrivals *arrivals, struct wire *wire) {
    struct parcel *parcel;
    for (arrivals->count = 0; arrivals->count < BURST && (parcel = wire_take(wire)) != NULL;) {
        arrivals->parcels[arrivals->count] = parcel;
        arrivals->frames[arrivals->count++] =
            (struct rx_frame){.data = parcel->data, .len = parcel->len};
    }
}

static void discard(struct arrivals *arrivals) {
    for (size_t i = 0; i < arrivals->count; i++)
        free(arrivals->parcels[i]);
}

static bool run_workers(struct sim *sim) {
    struct arrivals arrivals;
    uint32_t owners[BURST];
    struct hint hints[BURST];
    bool busy = false;
    collect(&arrivals, &sim->to_cache);
    for (size_t i = 0; i < arrivals.count; i++) {
        struct rx_frame *frame = &arrivals.frames[i];
        owners[i] = steer_frame(&sim->workers[0]->stack.net, frame);
        if (sim->nic != NULL &&
            sim->nic((struct text){(const char *)frame->data, frame->len}, &hints[i]))
            frame->hint = &hints[i];
    }
    for (uint32_t number = 0; number < sim->arena.worker_count; number++) {
        struct rx_frame own[BURST];
        size_t count = 0;
        for (size_t i = 0; i < arrivals.count; i++) {
            own[count] = arrivals.frames[i];
            own[count].overheard = owners[i] == STEER_TO_ALL && number > 0;
            count += owners[i] == number || owners[i] == STEER_TO_ALL;
        }
        sim->workers[number]->stack.net.is_behind = count == BURST;
        busy |= worker_turn(sim->workers[number], own, count, sim->now, sim_wall(sim));
    }
    discard(&arrivals);
    return busy;
}

void sim_step(struct sim *sim, tick_t until) {
    struct arrivals arrivals;
    collect(&arrivals, &sim->from_cache);
    bool busy = host_turn(&sim->host, arrivals.frames, arrivals.count, sim->now);
    discard(&arrivals);
    busy |= run_workers(sim);
    busy |= run_control(sim);
    while (sim->tls_service != NULL && tls_service_turn(sim->tls_service, sim->now, sim_wall(sim)))
        busy = true;
    if (busy)
        sim->busy_at = sim->now;
    /* Longer strides through a long silence, in which timers fire up to a sixteenth late. */
    tick_t next =
        sim->now + (busy ? TURN_TIME : max_of((sim->now - sim->busy_at) / 16, MILLISECOND));
    next = sooner(next,
                  sooner(wire_next_arrival(&sim->to_cache), wire_next_arrival(&sim->from_cache)));
    sim->now = max_of(sooner(next, until), sim->now + 1);
}

void sim_advance(struct sim *sim, tick_t span) {
    sim->busy_at = sim->now; /* the caller may just have done something */
    for (tick_t until = sim->now + span; sim->now < until;)
        sim_step(sim, until);
}

struct tcp_conn *cache_end_of(const struct sim *sim, uint16_t port) {
    const struct tcp *tcp = &sim->workers[0]->stack.tcp;
    for (uint64_t i = 0; i < tcp->bucket_count; i++)
        for (struct tcp_conn *conn = tcp->buckets[i].conn; conn != NULL;
             conn = conn->next_in_bucket)
            if (conn->remote.port == port)
                return conn;
    return NULL;
}

bool sim_is_cached(struct sim *sim, const char *path) {
    char room[URL_MAX];
    struct builder url = BUILDER_ON(room);
    put_format(&url, ORIGIN_URL "%s", path);
    struct key key = key_of_url(built(&url));
    struct search search = store_search(&sim->workers[0]->store, &key, built(&url));
    return store_next(&sim->workers[0]->store, &search) != NULL;
}

void sim_evict_all(struct sim *sim) {
    struct inventory *inventory = &sim->reclaimer.inventory;
    sim_advance(sim, 3 * SECOND);
    for (struct entry *entry = inventory->entries; entry < inventory->entries + inventory->extent;
         entry++)
        if (entry->record != NULL && entry->record->partition != NEVER_EVICTED)
            inventory_forget(inventory, entry, index_remove(&sim->arena, entry->record));
    sim_advance(sim, 10 * MILLISECOND);
}

unsigned sim_purge(struct sim *sim, const char *path) {
    char room[URL_MAX];
    struct builder url = BUILDER_ON(room);
    put_format(&url, ORIGIN_URL "%s", path);
    struct key key = key_of_url(built(&url));
    return store_purge(&sim->reclaimer.store, &key, built(&url), ANY_NAMESPACE);
}

uint64_t sim_evictions(const struct sim *sim, enum resource_id resource) {
    uint64_t total = 0;
    for (uint32_t i = 0; i < sim->arena.worker_count; i++)
        total += arena_thread_area(&sim->arena, i)->ledger.evictions[resource];
    return total;
}

static void expect_worker_empty(struct worker *worker) {
    const struct proxy_layers *proxy = &worker->proxy;
    const struct pool *pools[] = {&worker->stack.buffers.blocks,
                                  &worker->stack.buffers.spans,
                                  &worker->stack.tcp.conns,
                                  &worker->stack.tcp.sents,
                                  &worker->stack.tcp.islands,
                                  &worker->transports.handshakes.pool,
                                  &worker->transports.handshakes.conns.pool,
                                  &worker->sessions.h1.sessions,
                                  &worker->sessions.h1.streams,
                                  &worker->sessions.h2.sessions,
                                  &worker->sessions.h2.streams,
                                  &worker->sessions.h2.workloads,
                                  &worker->sessions.h2.hpack.by_size[0],
                                  &worker->sessions.sni.sessions,
                                  &proxy->transactions.pool,
                                  &proxy->fetches.pool,
                                  &proxy->common.requests,
                                  &proxy->common.head_buffers.small,
                                  &proxy->common.head_buffers.large,
                                  &proxy->backends.idle.entries,
                                  &proxy->backends.resolver.lookups,
                                  &proxy->transactions.log_space.lines,
                                  &worker->stack.ledger.surcharges,
                                  &worker->stack.ledger.tenants.pool,
                                  &worker->stack.tcp.throttles,
                                  &proxy->backends.permits.queues,
                                  &proxy->probes.pool};
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        if (pools[i]->used != 0)
            FAIL("%u items of pool %zu have leaked", pools[i]->used, i);
    EXPECT_EQ(worker->stack.buffers.promised + proxy->transactions.promotions.streams, 0);
    EXPECT_EQ(worker->transports.client_count, 0);
    for (size_t i = 0; i < RESOURCE_COUNT; i++)
        EXPECT_EQ(worker->stack.ledger.accounts[i].held, 0);
    for (size_t i = 0; i < COUNT_OF(proxy->backends.loads.each); i++)
        if (proxy->backends.loads.each[i].requests != 0)
            FAIL("a server still has a load");
    for (size_t i = 0; i < WAKEUP_CHANNELS; i++)
        EXPECT(list_empty(&proxy->common.waiting.each[i]));
    for (size_t level = 0; level < WHEEL_LEVELS; level++)
        for (size_t slot = 0; slot < WHEEL_SLOTS; slot++)
            EXPECT(list_empty(&worker->stack.loop.wheel[level][slot]));
    LIST_EACH(neighbour, &worker->stack.net.neighbours.unused, struct neighbour, unused)
        worker->stack.net.neighbours.pool.used--;
    EXPECT_EQ(worker->stack.net.neighbours.pool.used, 0);
    store_detach(&worker->store);
}

static void expect_no_permits(struct limits *limits) {
    for (size_t set = 0; limits->has_gates && set < GATE_SETS; set++)
        for (struct gate *gate = limits->gates[set]; gate < limits->gates[set] + GATE_WAYS; gate++)
            for (enum permit_kind kind = 0; gate->counts != 0 && kind < PERMIT_KINDS; kind++)
                EXPECT(gate_take(gate, gate->counts, kind, 1));
}

static bool is_zeroed(const uint32_t *words, size_t count) {
    return words[0] == 0 && memcmp(words, words + 1, (count - 1) * sizeof *words) == 0;
}

/* The inventory and the index must agree, and with every object removed, every page must come free.
 */
static void expect_store_sound(struct sim *sim) {
    const struct arena *arena = &sim->arena;
    struct inventory *inventory = &sim->reclaimer.inventory;
    uint64_t indexed = 0;
    for (uint64_t slot = 0; slot < index_extent(arena); slot++) {
        const struct record *record = index_record_in(arena, slot);
        if (record == NULL)
            continue;
        EXPECT(inventory_find(inventory, record) != NULL);
        store_remove(&sim->reclaimer.store, as_object(record));
        indexed++;
    }
    EXPECT_EQ(indexed, inventory->objects + inventory->slices);
    store_detach(&sim->reclaimer.store);
    sim_advance(sim, 20 * MILLISECOND);
    EXPECT_EQ(inventory->pages.counts[PAGE_FREE] + inventory->pages.counts[PAGE_LENT],
              arena->page_count);
    for (uint32_t i = 0; i < arena_thread_count(arena); i++)
        EXPECT(is_zeroed(arena_thread_area(arena, i)->pins, arena->page_count) &&
               is_zeroed((const uint32_t *)arena_thread_area(arena, i)->holds,
                         THREAD_HOLDS * sizeof(struct hold) / sizeof(uint32_t)));
}

void sim_finish(struct sim *sim) {
    if (sim->control_down)
        sim_start_control(sim);
    sim->to_cache.tap = sim->from_cache.tap = NULL;
    sim->settings.peers.count = sim->settings.origins.never_direct = 0;
    sim->settings.pool.members.count = 0;
    for (uint32_t i = 0; i < sim->settings.sites.listed.count; i++)
        site_at(&sim->settings.sites, i)->health.path.count = 0;
    sim->settings.sites.has_checks = false;
    sim_set(sim, "digest.period", "0s");
    LIST_EACH(peer, &sim->host.peers, struct peer, link)
        peer_reset(peer);
    /* A reset may be lost, so leave time for every deadline. */
    for (tick_t until = sim->now + 3600 * SECOND;
         STAT(sim, connections) + STAT(sim, time_waits) > 0 && sim->now < until;)
        sim_step(sim, until);
    sim_advance(sim, 5 * SECOND);
    for (uint32_t i = 0; i < sim->arena.worker_count; i++)
        expect_worker_empty(sim->workers[i]);
    expect_no_permits(sim->arena.limits);
    expect_store_sound(sim);
    sim_kill(sim);
}

void sim_kill(struct sim *sim) {
    stop_workers(sim);
    if (!sim->control_down)
        sim_kill_control(sim);
    if (sim->tls_service != NULL)
        tls_service_destroy(sim->tls_service);
    host_destroy(&sim->host);
    wire_destroy(&sim->to_cache);
    wire_destroy(&sim->from_cache);
    arena_destroy(&sim->arena);
    free(sim->spoiled);
    memory_release(sim, sizeof *sim);
}
