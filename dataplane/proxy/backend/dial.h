/* From a server's addresses to an open connection. The addresses race, each with a head start on
 * the next (RFC 8305), so one that is dead, or a whole family that is, costs little. */
#pragma once

#include "dataplane/http/message.h"
#include "dataplane/proxy/backend/backends.h"

struct dial_target {
    const struct address *addresses; /* borrowed until the dial ends */
    uint32_t count;
    uint16_t port;
    bool is_origin;
    struct security security;
    struct payer payer;
};

/* Zeroed, it has no attempts. */
struct dial {
    uint32_t tried;
    enum transport_error error;
    struct transport attempts[NAME_ADDRESSES_MAX];
};

/* It has a transport, a failure, or a time to be asked again. */
struct dial_result {
    struct transport transport;
    struct refusal failure;
    tick_t wake_at;
    bool is_insecure; /* the failure is in TLS */
    uint32_t failed;  /* the addresses, from the first, that refused or were overtaken */
};

/* A connection to the first address that has been idle for under `idle_max`, if there is one, with
 * its permit. */
struct dial_result dial_reuse(struct backends *backends, struct dial_target target, tick_t idle_max,
                              struct task *owner, struct permit *permit);

/* Goes on with new connections. Unless it asks to be woken, the dial has ended. */
struct dial_result dial_continue(struct backends *backends, struct dial *dial,
                                 struct dial_target target, struct task *owner, tick_t began,
                                 tick_t limit);

/* Gives up every attempt. The dial can then begin again. */
void dial_cancel(struct dial *dial);
