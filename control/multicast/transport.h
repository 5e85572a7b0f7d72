/* The network under multicast, behind an interface so that tests can stand in for it: datagrams to
 * the announcement channel, and reliable objects to a channel's group. Nothing waits. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

/* Our end of one channel, for sending or for receiving. */
struct channel_session;

struct multicast_transport {
    void (*announce)(struct multicast_transport *transport, struct text bytes);
    /* `group` is in network order. `sender` is the pump's sender_number(). NULL on failure. */
    struct channel_session *(*open)(struct multicast_transport *transport, uint32_t group,
                                    uint32_t sender, bool sends);
    void (*close)(struct channel_session *session);
    /* Whether `send` would take another object now. */
    bool (*is_ready)(struct multicast_transport *transport);
    /* Takes ownership of the bytes only if it returns true. */
    bool (*send)(struct channel_session *session, struct builder bytes);
    /* Limits the rate of all pushes together, repairs included. */
    void (*pace)(struct multicast_transport *transport, uint64_t bytes_per_second, tick_t now);
    void (*destroy)(struct multicast_transport *transport); /* close every session first */
};
