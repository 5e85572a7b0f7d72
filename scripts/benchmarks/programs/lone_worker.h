/* One real worker with an arena and a reclaimer of its own, and no other process. Its clients are
 * only addresses, whose frames a program writes with client_send(). */
#pragma once

#include "control/config/config.h"
#include "control/replacement/reclaimer.h"
#include "dataplane/tcp/segment.h"
#include "dataplane/worker.h"

#define LONE_URL "http://origin.test/%u"
#define LONE_REQUEST "GET " LONE_URL " HTTP/1.1\r\nHost: origin.test\r\n\r\n"

struct lone_worker {
    struct settings_buffer config;
    struct arena arena;
    struct reclaimer reclaimer;
    struct worker *worker;
    struct carrier *cache_side, *client_side;
    struct net clients; /* only to write their frames */
    struct stats unread_stats;
    tick_t now;
};

/* The caller has set `config` and the carriers. It replaces any earlier worker. */
void lone_worker_start(struct lone_worker *lone);

/* Stores so many objects, numbered from 0. */
void lone_worker_fill(struct lone_worker *lone, uint32_t count, uint64_t bytes);

/* Queues the segment in `clients`, and fills in its ports. */
void client_send(struct lone_worker *lone, uint32_t client, struct segment *segment,
                 struct text data);

/* The number of the client that a packet is for. */
uint32_t client_of(const struct packet *packet);
