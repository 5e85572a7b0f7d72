/* One worker's HTTP proxy. Plain hits are answered a burst at a time (burst.c); everything else
 * becomes a request with a state machine (request.c), whose states are in intake.c, decide.c and:
 *
 *     hop/       choosing whom to ask
 *     upstream/  connecting, asking, and relaying the answer
 *     fill/      storing the answer
 *     stored/    answering from memory and disks
 *     services/  purges, tunnels, prefetches, and what peers ask
 *
 * reports/ tells the control plane of requests. Thread: that worker. */
#pragma once

#include "dataplane/community/community.h"
#include "dataplane/http/transfer.h"
#include "dataplane/peers/icp.h"
#include "dataplane/proxy/burst.h"
#include "dataplane/proxy/hop/courier.h"
#include "dataplane/proxy/stored/recalls.h"
#include "dataplane/proxy/upstream/origins.h"
#include "dataplane/proxy/upstream/resolver.h"

#define BACKGROUND_MAX 1024

struct proxy {
    struct tcp_service service;
    struct tcp *tcp;
    struct loop *loop;
    struct view *view;
    struct stats *stats;
    const struct settings *settings;

    uint32_t settings_version; /* also counts the changes of the community */
    struct hasher hasher;
    struct text cache_status; /* the field's name and ours, ready for the parameters */
    char cache_status_room[NODE_NAME_MAX + 32];
    /* A wait for pages timed out, so no fill waits again until one has been had. */
    bool starved;
    uint32_t starved_at_page;

    struct tcp_conn nowhere; /* the connection of a request that has no client: it discards all */
    uint32_t background_count, warmings_seen;
    tick_t warming_paid_until, cut_through_paid_until;
    struct rate demand_samples, referral_samples; /* 0 a second stands for none */
    uint32_t unsampled, overlay_skips;
    struct {
        uint32_t skips, skips_left;
        tick_t sampled_at;
    } hosts;
    bool is_draining; /* so each response ends its connection */
    struct pool clients, requests, fillers;
    struct head_buffers head_buffers;
    struct origins origins;
    struct resolver resolver;
    struct recalls recalls;
    struct tickets overlay_tickets;
    struct couriers couriers;
    struct peers peers;
    struct icp icp;
    struct community community;
    struct burst burst;
    /* Connections by a hash of the client. Those that share a counter share the limit. */
    uint32_t per_client[1 << 17];

    /* For building a message. Never holds anything from one call to the next. */
    char head_room[2 * (HEAD_MAX + 8 * KIB)];
    char url_room[1 + URL_MAX];
};

/* `settings` is the worker's own copy. Call proxy_reconfigure() next, and after each change. */
void proxy_init(struct proxy *proxy, struct tcp *tcp, struct view *view,
                const struct settings *settings);
void proxy_reconfigure(struct proxy *proxy, const struct settings *settings);
void proxy_destroy(struct proxy *proxy);

/* The URL that an object is stored under, built in `url_room`, and its key if that is wanted. */
struct text proxy_stored_url(struct proxy *proxy, const struct url *url,
                             const struct ruling *ruling, struct key *key);

/* How long to wait for a head, or for the next piece of a body, having waited so long already. Ask
 * again when that is up. */
tick_t upstream_patience(const struct proxy *proxy, const struct upstream *upstream, tick_t waited);

/* Counts a body that was broken off, garbled or let stall, against whoever was sending it. */
void note_cut_off(struct proxy *proxy, const struct upstream *upstream);

/* Runs every task that is ready, and those that they wake. Returns whether there were any. */
bool proxy_run(struct proxy *proxy);
