/* The control plane's part in a community: a node, with its settings, credentials, filter, socket
 * and clock. */
#pragma once

#include "control/community/node.h"
#include "control/community/own_filter.h"

struct event_base;

struct membership {
    struct node node;
    struct community_settings settings;
    struct credentials credentials;
    struct own_filter filter;
    uint32_t carrier; /* the port that others reach us on */
    struct event_base *events;
    struct event *readable; /* NULL while there is no socket */
};

/* Both must outlive it. It takes no part until it is configured. */
struct membership *membership_create(struct event_base *events, struct reclaimer *reclaimer);
void membership_destroy(struct membership *membership);

/* It copies the credentials. If it fails, nothing has changed. */
bool membership_configure(struct membership *membership, const struct settings *settings,
                          const struct credentials *credentials, struct error *error);

/* After the reclaimer's tick. Returns whether it has work in hand. */
bool membership_tick(struct membership *membership);
