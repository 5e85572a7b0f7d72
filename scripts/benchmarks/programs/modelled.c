/* What a worker spends on large hits, between a model of a NIC and models of its clients. The clock
 * is simulated, and moves on once the worker has done all that is due, so it never falls behind.
 * The cycles of its turns are counted, and those that a driver would spend to free what it sent. */
#include "dataplane/port/eal.h"
#include "scripts/benchmarks/programs/model_port.h"
#include "scripts/benchmarks/programs/subscribers.h"

#include <rte_cycles.h>
#include <rte_launch.h>
#include <rte_mbuf.h>
#include <sodium.h>
#include <stdlib.h>

#define USAGE                                                                                \
    "usage: modelled CONFIG CLIENTS OBJECTS OBJECT_BYTES LINE_BYTES_A_SECOND ROUND_TRIP_US " \
    "WARM_UP_US MEASURED_US"

static struct lone_worker lone = {.now = SECOND};
static struct model_port model;
static struct receiver receiver;
static struct subscribers_plan plan;
static struct subscribers subscribers;
static tick_t warm_up, measured;
static uint64_t cycles;

static void carry_sent(void) {
    struct rte_mbuf *sent[BURST];
    unsigned count;
    while ((count = rte_ring_dequeue_burst(model.sent, (void **)sent, BURST, NULL)) > 0) {
        for (unsigned i = 0; i < count; i++) {
            /* A response's head is copied into the frame's own buffer. */
            struct text start = {rte_pktmbuf_mtod(sent[i], char *), sent[i]->data_len};
            subscribers_hear(&subscribers, start, sent[i]->pkt_len);
        }
        uint64_t began = rte_rdtsc();
        rte_pktmbuf_free_bulk(sent, count);
        cycles += rte_rdtsc() - began;
    }
}

static bool turn(void) {
    struct rx_frame frames[BURST];
    uint64_t began = rte_rdtsc();
    size_t count = receiver_poll(&receiver, frames);
    bool busy = worker_turn(lone.worker, frames, count, lone.now, 0);
    receiver_release(&receiver);
    if (busy || !rte_ring_empty(model.sent))
        cycles += rte_rdtsc() - began;
    carry_sent();
    return busy && count == 0;
}

static void run_for(tick_t span) {
    for (tick_t until = lone.now + span; lone.now < until; lone.now += plan.step)
        for (bool has_more = true; has_more;) {
            has_more = subscribers_speak(&subscribers, BURST);
            has_more |= turn();
        }
}

static double share_paced(void) {
    const struct tcp *tcp = &lone.worker->stack.tcp;
    uint64_t paced = 0;
    for (uint64_t i = 0; i < tcp->bucket_count; i++)
        for (const struct tcp_conn *at = tcp->buckets[i].conn; at != NULL; at = at->next_in_bucket)
            paced += at->pacing;
    return (double)paced / (double)plan.count;
}

static int measure(void *unused) {
    (void)unused;
    model.sender.stats = &lone.unread_stats;
    lone_worker_start(&lone);
    lone_worker_fill(&lone, (uint32_t)plan.objects, plan.object_bytes);
    receiver = (struct receiver){.ports = &model.port, .net = &lone.worker->stack.net};
    subscribers_init(&subscribers, &lone, &plan);
    run_for(warm_up);

    const struct stats *stats = &lone.worker->store.area->stats, before = *stats;
    cycles = subscribers.bytes = subscribers.segments = 0;
    run_for(measured);
    double bytes = (double)subscribers.bytes, segments = (double)subscribers.segments;
    printf("{\"cycles_per_byte\": %f, \"cycles_per_segment\": %f", (double)cycles / bytes,
           (double)cycles / segments);
    printf(", \"segments_per_frame\": %f, \"acks_per_segment\": %f",
           segments / (double)(stats->tx_packets - before.tx_packets),
           (double)(stats->rx_packets - before.rx_packets) / segments);
    printf(", \"lines_filled\": %f, \"share_paced\": %f, \"retransmits\": %lu}\n",
           bytes * SECOND / (double)measured / (double)(plan.count * plan.line_rate), share_paced(),
           stats->tcp_retransmits - before.tcp_retransmits);
    return 0;
}

static bool read_numbers(int count, char *words[]) {
    uint64_t *numbers[] = {&plan.count,      &plan.objects, &plan.object_bytes, &plan.line_rate,
                           &plan.round_trip, &warm_up,      &measured};
    bool are_right = count == COUNT_OF(numbers);
    for (int i = 0; are_right && i < count; i++)
        are_right = text_to_number(text_of(words[i]), numbers[i]) && *numbers[i] > 0;
    return are_right;
}

int main(int count, char *words[]) {
    struct error error = {USAGE};
    if (!read_numbers(count - 2, words + 2) || sodium_init() < 0 ||
        !config_load(words[1], &lone.config, &error) ||
        !eal_start(&lone.config.settings, false, &error) || !model_port_open(&model, &error)) {
        log_line("%s", error.message);
        return EXIT_FAILURE;
    }
    /* Each step brings about one burst of acknowledgements. */
    plan.step = clamp(SECOND * BURST * 2 * 1400 / (plan.count * plan.line_rate), 1, MILLISECOND);
    plan.ramp = warm_up / 4;
    lone.cache_side = &model.sender.carrier;
    lone.client_side = &model.far_end;
    rte_eal_remote_launch(measure, NULL, lcore_of_worker(0));
    rte_eal_mp_wait_lcore();
    eal_stop();
    return EXIT_SUCCESS;
}
