/* The network under multicast, behind an interface so that tests can stand in for it: datagrams to
 * the announcement channel, and reliable objects to a channel's group. Nothing waits. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"
#include "control/multicast/seal.h"

/* Our end of one channel, for sending or for receiving. */
struct channel_session;

struct channel_end {
    uint32_t group;  /* see group_address() */
    uint32_t sender; /* the pump's sender_number() */
    bool sends;
    const struct channel_key *key; /* NULL unless it is sealed */
};

struct multicast_transport {
    void (*announce)(struct multicast_transport *transport, struct text bytes);
    /* NULL on failure. */
    struct channel_session *(*open)(struct multicast_transport *transport, struct channel_end end);
    void (*close)(struct channel_session *session);
    /* Whether `send` would take an object of about that size now. */
    bool (*is_ready)(const struct channel_session *session, uint64_t bytes);
    /* Takes ownership of the bytes only if it returns true. */
    bool (*send)(struct channel_session *session, struct builder bytes);
    /* Limits the rate of all pushes together, repairs included. */
    void (*pace)(struct multicast_transport *transport, uint64_t bytes_per_second, tick_t now);
    void (*destroy)(struct multicast_transport *transport); /* close every session first */
};
