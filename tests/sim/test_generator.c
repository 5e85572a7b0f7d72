/* The load generator against its own origin, on a simulated wire and clock. */
#include "load/generator.h"
#include "tests/sim/harness/wire.h"
#include "tests/support/check.h"
#include "tests/support/fixtures.h"

#include <stdlib.h>

enum { CLIENT, ORIGIN };
#define DELAY 100

static struct pair {
    tick_t now;
    struct plan plans[2];
    struct wire wires[2]; /* from each */
    struct generator *ends[2];
} pair;

static struct pattern pattern;

static void start(struct plan plan, struct faults faults) {
    static struct settings_buffer config;
    struct error error;
    EXPECT(settings_from(
        TEXT(
            "name = \"a\"; state_dir = \"/a\"; listen = ( { port = 1; } );"
            "workers = { cores = [ 0 ]; connections = 4096; }; access = { clients = [ \"::/0\" ]; "
            "};"
            "ports = ( { driver = \"tap\"; device = \"t\"; addresses = [ \"192.0.2.1/24\" ]; } );"),
        &config, &error));
    pattern_init(&pattern);
    plan.opening = TEXT("GET ");
    plan.before = TEXT("/");
    plan.closing = TEXT(" HTTP/1.1\r\nHost: a\r\n");
    plan.numbered = true;
    plan.timeout = 600 * SECOND;
    plan.content = CONTENT_PATTERN;
    plan.sample_stride = 1;
    plan.pattern = &pattern;
    plan.server = (struct endpoint){address_from_ipv4(be32(0xc0000202)), 80};
    pair = (struct pair){
        SECOND,
        .plans = {plan, {.origin_port = 80, .body_size = plan.body_size, .pattern = &pattern}}};
    for (int side = CLIENT; side <= ORIGIN; side++) {
        wire_init(&pair.wires[side], (struct mac){{2, 0, 0, 0, 0, side}}, &pair.now, side);
        pair.wires[side].faults = faults;
        pair.wires[side].faults.delay = DELAY;
        config.settings.ports.each[0].addresses[0].address.bytes[15] = side + 1;
        pair.ends[side] = memory_reserve(sizeof(struct generator));
        generator_init(
            pair.ends[side], &pair.plans[side], &config.settings,
            &(struct stack_setup){.count = 1,
                                  .carriers = (struct carrier *[]){&pair.wires[side].carrier},
                                  .now = pair.now});
    }
}

static void turn(int side) {
    struct parcel *parcel = wire_take(&pair.wires[!side]);
    struct rx_frame frame = {.data = parcel != NULL ? parcel->data : NULL,
                             .len = parcel != NULL ? parcel->len : 0};
    generator_turn(pair.ends[side], &frame, parcel != NULL, pair.now, 0);
    free(parcel);
}

/* The origin does nothing between these times. */
static const struct tally *run(tick_t stall_from, tick_t stall_until) {
    for (; pair.ends[CLIENT]->phase < PHASE_DONE; pair.now += 20) {
        EXPECT(pair.now < 600 * SECOND);
        turn(CLIENT);
        if (pair.now < stall_from || pair.now >= stall_until)
            turn(ORIGIN);
    }
    return &pair.ends[CLIENT]->tally;
}

static void finish(enum fault expected, uint64_t count) {
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++)
        EXPECT_EQ(pair.ends[CLIENT]->faults[fault], fault == expected ? count : 0);
    for (int side = CLIENT; side <= ORIGIN; side++) {
        generator_destroy(pair.ends[side]);
        memory_release(pair.ends[side], sizeof(struct generator));
        wire_destroy(&pair.wires[side]);
    }
}

TEST(a_stall_shows_in_every_request_that_was_due_meanwhile) {
    start((struct plan){.connections = 1, .rate = 1000, .duration = 2 * SECOND, .keep_alive = true},
          (struct faults){0});
    const struct tally *tally = run(1500 * MILLISECOND, 1700 * MILLISECOND);
    EXPECT(tally->responses == 2000 && tally->unsent == 0);
    EXPECT(latencies_percentile(&tally->latency, 50) < 3 * (tick_t)DELAY);
    EXPECT(latencies_percentile(&tally->latency, 95) >= 100 * MILLISECOND);
    finish(NO_FAULT, 0);
}

TEST(a_rate_that_cannot_be_kept_leaves_requests_unsent_and_late) {
    start((struct plan){.connections = 1, .rate = 10000, .duration = SECOND, .keep_alive = true},
          (struct faults){0});
    const struct tally *tally = run(0, 0);
    EXPECT(tally->responses + tally->unsent == 10000 && tally->unsent >= 5000);
    EXPECT(tally->latency.count == 10000 && tally->latency.largest > 400 * MILLISECOND);
    finish(NO_FAULT, 0);
}

TEST(every_byte_is_right_on_a_bad_wire) {
    for (int keep_alive = 0; keep_alive < 2; keep_alive++) {
        start(
            (struct plan){
                .connections = 8, .requests = 60, .body_size = 150000, .keep_alive = keep_alive},
            (struct faults){.loss = 10, .duplication = 10, .corruption = 10, .reordering = 30});
        EXPECT_EQ(run(0, 0)->responses, 60);
        EXPECT_EQ(pair.ends[ORIGIN]->tally.origin_requests, 60);
        finish(NO_FAULT, 0);
    }
}

TEST(one_wrong_byte_of_the_pattern_is_noticed) {
    static struct pattern spoilt;
    start((struct plan){.connections = 2, .requests = 5, .body_size = PATTERN_PERIOD},
          (struct faults){0});
    spoilt = pattern;
    spoilt.bytes[777]++;
    spoilt.bytes[777 + PATTERN_PERIOD]++;
    pair.plans[ORIGIN].pattern = &spoilt;
    run(0, 0);
    finish(FAULT_content, 5);
}
