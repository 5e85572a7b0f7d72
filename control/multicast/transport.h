/* The network under multicast, behind an interface so that tests can stand in for it: datagrams to
 * the announcement channel, and reliable objects to a channel's group. Nothing waits. */
#pragma once

#include "cache/arena/settings.h"
#include "cache/base/log.h"

struct event_base;
struct multicast_node;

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

/* UDP, and NORM (RFC 5740). It calls multicast_hear() and intake_receive(). NULL if it fails. */
struct transport *transport_open(struct event_base *events,
                                 const struct multicast_settings *settings,
                                 struct multicast_node *node, struct error *error);

/* The first of the range, in network order. */
uint32_t announcement_group(const struct multicast_settings *settings);
