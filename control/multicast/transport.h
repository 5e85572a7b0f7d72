/* The network under multicast, behind an interface so that tests can stand in for it: datagrams to
 * the announcement channel, and reliable objects to a channel's group. Nothing waits. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

/* One channel, at one of its ends. */
struct channel_session;

struct transport {
    void (*announce)(struct transport *transport, struct text bytes);
    /* `group` is in network order, and `sender` tells its pump from others. NULL if it fails. */
    struct channel_session *(*open)(struct transport *transport, uint32_t group, uint32_t sender,
                                    bool sends);
    void (*close)(struct channel_session *session);
    /* Whether it would take another object now. */
    bool (*is_ready)(struct transport *transport);
    /* If it returns true, it frees the bytes. */
    bool (*send)(struct channel_session *session, struct builder bytes);
    /* For all that is sent, repairs too. */
    void (*pace)(struct transport *transport, uint64_t bytes_per_second, tick_t now);
    void (*destroy)(struct transport *transport); /* once every session is closed */
};
