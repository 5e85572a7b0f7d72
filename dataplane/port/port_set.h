/* The configured ports, opened, with each polling thread's queues on them. */
#pragma once

#include "dataplane/net/rss.h"
#include "dataplane/port/receiver.h"
#include "dataplane/port/sender.h"
#include "dataplane/stack.h"

/* The memory that pinned bytes lie in, which the ports read in place if they can. */
struct payload_memory {
    void *start;
    size_t size, page_size;
};

struct port_set {
    const struct settings *settings;
    struct port ports[PORTS_MAX];
    struct rss rss; /* of the first port that has it */
    bool has_rss;
    struct seed flow_seed;
    struct handoff handoff;
    struct host_port *host; /* NULL if there is none */
    struct sender senders[WORKERS_MAX][PORTS_MAX];
    struct carrier *carriers[WORKERS_MAX][PORTS_MAX];
};

/* Starts DPDK and the ports, and allocates all that they will need. `set` starts zeroed, and keeps
 * `settings`. A failure leaves nothing open. */
bool port_set_open(struct port_set *set, const struct settings *settings, bool is_restart,
                   struct payload_memory memory, struct error *error);
void port_set_close(struct port_set *set);

/* What thread `number` needs for its stack, which must count in `stats`. */
struct stack_setup port_set_join(struct port_set *set, uint32_t number, struct stats *stats);

static inline struct receiver port_set_receiver(const struct port_set *set, struct net *net) {
    return (struct receiver){.ports = set->ports, .handoff = &set->handoff, .net = net};
}
