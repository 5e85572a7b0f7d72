#include "load/generator.h"

/* Connections start a few at a time, so as not to overrun a server's backlog. */
#define OPENING_AT_ONCE 128

static uint64_t share_of(const struct generator *generator, uint64_t total) {
    const struct net *net = &generator->stack.net;
    return total / net->worker_count + (net->worker < total % net->worker_count);
}

static void enter(struct generator *generator, enum phase phase) {
    if (phase == PHASE_MEASURING) {
        memset(&generator->tally, 0, sizeof generator->tally);
        generator->origin.requests = generator->origin.bytes = generator->stats.busy_cycles = 0;
        generator->stats.tls_origin_resumed = 0;
    }
    if (phase <= PHASE_MEASURING) {
        generator->began_at = generator->stack.loop.now;
        generator->issued = 0;
    }
    store_release(&generator->phase, phase);
}

/* The threads take every so many of one sequence. */
static uint64_t nth_of_ours(const struct generator *generator, uint64_t n) {
    return n * generator->stack.net.worker_count + generator->stack.net.worker;
}

static uint64_t next_object(struct generator *generator) {
    const struct plan *plan = generator->plan;
    if (plan->zipf != NULL) {
        if (generator->drawn_count == 0)
            for (; generator->drawn_count < BURST; generator->drawn_count++)
                generator->drawn[generator->drawn_count] =
                    zipf_draw(plan->zipf, &generator->random);
        return generator->drawn[--generator->drawn_count];
    }
    uint64_t place = nth_of_ours(generator, generator->sequence++);
    if (plan->trace != NULL)
        return plan->trace->requests[place % plan->trace->request_count];
    return plan->object_count != 0 ? place % plan->object_count : plan->first_number + place;
}

static const struct request_options *next_options(const struct generator *generator) {
    const struct trace *trace = generator->plan->trace;
    if (trace == NULL || trace->options == NULL)
        return &generator->plan->usual;
    return &trace->options[nth_of_ours(generator, generator->sequence) % trace->request_count];
}

/* One that can make the next request, which holds up those after it until there is. */
static struct caller *idle_caller(const struct generator *generator) {
    return LIST_HEAD_ITEM(&generator->idle[next_options(generator)->by_h2], struct caller, link);
}

static void open_connections(struct generator *generator) {
    uint64_t settled = generator->settled_count;
    bool hopeless = settled > 0 && generator->tally.connections == 0;
    while (!hopeless && generator->issued <
                            min_of(generator->caller_count,
                                   settled + OPENING_AT_ONCE * max_of(generator->plan->streams, 1)))
        caller_open(&generator->callers[generator->issued++]);
    if (!list_empty(&generator->busy))
        return;
    if (hopeless)
        enter(generator, PHASE_UNREACHABLE);
    else if (settled >= generator->caller_count)
        enter(generator, PHASE_PRIMING);
}

static void prime(struct generator *generator) {
    uint64_t count = share_of(generator, generator->plan->priming);
    for (unsigned i = 0;
         i < generator->caller_count && generator->issued < count && idle_caller(generator) != NULL;
         i++)
        caller_ask(idle_caller(generator), nth_of_ours(generator, generator->issued++),
                   &generator->plan->usual, generator->stack.loop.now);
    if (generator->issued == count && list_empty(&generator->busy))
        enter(generator, generator->plan->warm_up > 0 ? PHASE_WARMING : PHASE_MEASURING);
}

/* At a fixed rate the timetable stands, however late the server makes us. */
static tick_t next_due(const struct generator *generator) {
    uint64_t rate = generator->plan->rate;
    return rate == 0
               ? generator->stack.loop.now
               : generator->began_at + nth_of_ours(generator, generator->issued) * SECOND / rate;
}

/* Bounded, as a caller that cannot even dial is idle again at once. */
static void issue(struct generator *generator, uint64_t most) {
    for (unsigned i = 0;
         i < generator->caller_count && generator->issued < most &&
         idle_caller(generator) != NULL && next_due(generator) <= generator->stack.loop.now;
         i++) {
        struct caller *caller = idle_caller(generator);
        const struct request_options *options = next_options(generator);
        caller_ask(caller, next_object(generator), options, next_due(generator));
        generator->issued++;
    }
}

static uint64_t quota(const struct generator *generator) {
    return generator->plan->requests != 0 ? share_of(generator, generator->plan->requests)
                                          : UINT64_MAX;
}

/* What has waited is at least that late, and counts so. */
static void abandon_overdue(struct generator *generator) {
    tick_t now = generator->stack.loop.now;
    tick_t end = generator->plan->duration != 0
                     ? min_of(now, generator->began_at + generator->plan->duration)
                     : now;
    for (; generator->issued < quota(generator) && next_due(generator) < end &&
           generator->plan->rate != 0;
         generator->issued++) {
        latencies_add(&generator->tally.latency, now - next_due(generator));
        generator->tally.unsent++;
    }
}

void generator_wind_up(struct generator *generator) {
    if (generator->phase < PHASE_MEASURING)
        enter(generator, PHASE_INTERRUPTED);
    if (generator->phase == PHASE_MEASURING) {
        generator->tally.elapsed = generator->stack.loop.now - generator->began_at;
        abandon_overdue(generator);
        enter(generator, PHASE_DRAINING);
    }
}

static void measure(struct generator *generator) {
    tick_t duration = generator->plan->duration;
    bool over = duration != 0 && generator->stack.loop.now - generator->began_at >= duration;
    if (!over)
        issue(generator, quota(generator));
    if (over || generator->issued == quota(generator))
        generator_wind_up(generator);
}

static void advance(struct generator *generator) {
    switch (generator->phase) {
    case PHASE_OPENING:
        open_connections(generator);
        break;
    case PHASE_PRIMING:
        prime(generator);
        break;
    case PHASE_WARMING:
        if (generator->stack.loop.now - generator->began_at < generator->plan->warm_up)
            issue(generator, UINT64_MAX);
        else if (list_empty(&generator->busy))
            enter(generator, PHASE_MEASURING);
        break;
    case PHASE_MEASURING:
        measure(generator);
        break;
    case PHASE_DRAINING:
        if (list_empty(&generator->busy))
            enter(generator, PHASE_DONE);
        break;
    default:
        break;
    }
}

static void time_out(struct generator *generator) {
    struct caller *oldest;
    while ((oldest = LIST_HEAD_ITEM(&generator->busy, struct caller, link)) != NULL &&
           generator->stack.loop.now - oldest->busy_since >= generator->plan->timeout)
        caller_give_up(oldest);
}

static bool exchange_handshakes(struct generator *generator) {
    return generator->plan->handshakes != NULL && handshakes_exchange(&generator->handshakes);
}

bool generator_turn(struct generator *generator, const struct rx_frame frames[], size_t count,
                    tick_t now, wall_t wall) {
    struct stack *stack = &generator->stack;
    uint64_t sent_before = generator->tally.sent;
    stack->loop.now = now;
    stack->loop.wall = wall;
    stack_receive(stack, frames, count);
    exchange_handshakes(generator);
    loop_run_tasks(&stack->loop);
    time_out(generator);
    advance(generator);
    bool is_busy = loop_run_tasks(&stack->loop); /* those of new connections */
    is_busy |= exchange_handshakes(generator);
    generator->tally.resumed = generator->stats.tls_origin_resumed;
    generator->tally.origin_requests = generator->origin.requests;
    generator->tally.origin_bytes = generator->origin.bytes;
    return stack_send(stack) || is_busy || count > 0 || generator->tally.sent != sent_before;
}

void generator_init(struct generator *generator, const struct plan *plan,
                    const struct settings *settings, const struct stack_setup *setup) {
    uint32_t table = (uint32_t)settings->workers.connections;
    stack_init(&generator->stack, setup, settings, &generator->stats, &generator->origin.service);
    head_buffers_init(&generator->head_buffers, &generator->stack.ledger, table);
    origin_init(&generator->origin, plan, &generator->stack.loop, &generator->head_buffers, table);
    if (plan->handshakes != NULL) {
        tls_ciphers_init();
        handshakes_init(&generator->handshakes, &generator->stack.tcp, plan->handshakes,
                        setup->number);
    }
    generator->plan = plan;
    generator->random.state = scatter(setup->number + 1);
    list_init(&generator->idle[false]);
    list_init(&generator->idle[true]);
    list_init(&generator->busy);
    uint32_t h1_count = (uint32_t)share_of(generator, plan->connections - plan->h2_connections);
    uint32_t h2_count = (uint32_t)(share_of(generator, plan->h2_connections) * plan->streams);
    generator->caller_count = h1_count + h2_count;
    generator->callers = memory_reserve((generator->caller_count + 1) * sizeof(struct caller));
    for (uint32_t i = 0; i < generator->caller_count; i++)
        generator->callers[i].generator = generator;
    h1_callers_init(generator->callers, h1_count);
    if (plan->h2_connections > 0)
        h2_callers_init(generator, generator->callers + h1_count, h2_count);
}

void generator_destroy(struct generator *generator) {
    if (generator->plan->h2_connections > 0)
        h2_callers_destroy(generator);
    memory_release(generator->callers, (generator->caller_count + 1) * sizeof(struct caller));
    if (generator->plan->handshakes != NULL)
        handshakes_destroy(&generator->handshakes);
    origin_destroy(&generator->origin);
    head_buffers_destroy(&generator->head_buffers);
    stack_destroy(&generator->stack);
}
