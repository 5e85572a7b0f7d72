#include "dataplane/stack.h"

#include "dataplane/net/host_port.h"

void stack_init(struct stack *stack, const struct stack_setup *setup,
                const struct settings *settings, struct stats *stats, struct tcp_service *service) {
    loop_init(&stack->loop, setup->now, setup->wall);
    buffers_init(&stack->buffers, settings->workers.buffers);
    stack->net.loop = &stack->loop;
    stack->net.stats = stats;
    stack->net.seed = setup->flow_seed;
    stack->net.rss = setup->rss;
    stack->net.host = setup->host;
    stack->net.worker = setup->number;
    stack->net.worker_count = setup->count;
    net_init(&stack->net, settings, setup->carriers);
    ledger_init(&stack->ledger, &stack->net.seed, (uint32_t)settings->workers.connections,
                setup->ledger_area != NULL ? setup->ledger_area : &stack->unreported);
    tcp_init(&stack->tcp, &stack->net, &stack->buffers, &stack->ledger, service,
             (uint32_t)settings->workers.connections, setup->secret);
    stack_reconfigure(stack, settings);
}

void stack_destroy(struct stack *stack) {
    tcp_destroy(&stack->tcp);
    ledger_destroy(&stack->ledger);
    net_destroy(&stack->net);
    buffers_destroy(&stack->buffers);
}

void stack_reconfigure(struct stack *stack, const struct settings *settings) {
    stack->net.icmp_rate.per_second = settings->icmp.per_second;
    stack->net.host_rates[0].per_second = stack->net.host_rates[1].per_second =
        max_of(settings->host.frames_per_second / stack->net.worker_count, 1);
    stack->tcp.strays.neighbours = settings->service.neighbours;
    stack->tcp.stranger_rate.per_second = settings->tcp.resets_per_second;
    stack->tcp.mss_clamp = (uint16_t)settings->tcp.mss_clamp;
    stack->tcp.algorithm = (uint8_t)settings->tcp.congestion;
    stack->tcp.ecn_use = (uint8_t)settings->tcp.ecn;
    stack->tcp.stall_timeout = settings->timeouts.stall;
    stack->net.intercepted_count = 0;
    for (uint32_t i = 0; i < settings->listen.count; i++)
        if (settings->listen.each[i].mode == MODE_INTERCEPT)
            stack->net.intercepted[stack->net.intercepted_count++] =
                (uint16_t)settings->listen.each[i].port;
}

/* Returns how many packets are left. */
static size_t set_datagrams_aside(struct stack *stack, struct packet packets[], size_t count) {
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        if (packets[i].protocol == PROTOCOL_UDP)
            stack->datagrams[stack->datagram_count++] = packets[i];
        else if (kept++ != i)
            packets[kept - 1] = packets[i];
    }
    return kept;
}

void stack_receive(struct stack *stack, const struct rx_frame frames[], size_t count) {
    struct packet packets[BURST];
    stack->datagram_count = 0;
    count = net_receive(&stack->net, frames, count, packets);
    tcp_input(&stack->tcp, packets,
              stack->net.takes_udp ? set_datagrams_aside(stack, packets, count) : count);
    loop_fire_timers(&stack->loop);
}

bool stack_send(struct stack *stack) {
    tcp_keep_input(&stack->tcp);
    bool more = tcp_output(&stack->tcp);
    net_flush(&stack->net);
    more |= !list_empty(&stack->loop.ready);
    return (unlikely(stack->net.host != NULL) && host_port_send(&stack->net)) || more;
}

void stack_hang_up(struct stack *stack) {
    tcp_reset_all(&stack->tcp);
    net_flush(&stack->net);
}
