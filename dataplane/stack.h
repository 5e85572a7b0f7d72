/* TCP/IP for one thread, from frames in to frames out. A turn is stack_receive(), the tasks of
 * whatever runs on top, and stack_send(). */
#pragma once

#include "dataplane/tcp/tcp.h"

struct stack {
    struct loop loop;
    struct buffers buffers;
    struct ledger ledger;
    struct net net;
    struct tcp tcp;
    size_t datagram_count; /* this turn's, if `net.takes_udp` */
    struct packet datagrams[BURST];
    struct ledger_area unreported;
};

struct stack_setup {
    uint32_t number, count;          /* of this stack, and of all that share the ports */
    struct carrier *const *carriers; /* one for each port */
    struct seed flow_seed;           /* the same for all of them */
    const struct rss *rss;           /* likewise; NULL if no port has it */
    struct host_port *host;          /* likewise; NULL if there is none */
    struct ledger_area *ledger_area; /* its own; NULL if nobody reads its reports */
    uint8_t secret[16];              /* its own */
    tick_t now;
    wall_t wall;
};

/* `stack` starts zeroed. */
void stack_init(struct stack *stack, const struct stack_setup *setup,
                const struct settings *settings, struct stats *stats, struct tcp_service *service);
void stack_destroy(struct stack *stack);

/* Takes up the settings that may change while it runs. */
void stack_reconfigure(struct stack *stack, const struct settings *settings);

/* Takes up to BURST frames, which are read in place until stack_send(), and fires timers. The
 * caller has set the loop's time. */
void stack_receive(struct stack *stack, const struct rx_frame frames[], size_t count);

/* Returns whether it has more to do at once. */
bool stack_send(struct stack *stack);

/* Resets every connection, so that peers learn at once that we have gone. */
void stack_hang_up(struct stack *stack);
