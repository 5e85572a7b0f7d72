/* A client's connection, between requests. It is small, as most connections are idle. */
#pragma once

#include "dataplane/tcp/tcp.h"

struct proxy;
struct request;

struct client {
    struct timed_task timed;
    struct proxy *proxy;
    struct tcp_conn *conn;
    struct request *request;         /* NULL between requests, and throughout a plain hit */
    const struct listener *listener; /* NULL if it has been taken out of the configuration */
    uint32_t settings_version;       /* under which `listener` and `permitted` were found */
    bool permitted, in_burst;
    bool is_member; /* of the community, and so a peer too */
    bool is_peer;   /* then it may ask for the digest and for hits, also if it is not permitted */
};

/* The new client's task, or NULL if there is no room for it. */
struct task *client_accept(struct proxy *proxy, struct tcp_conn *conn);

/* One with no connection, for a request of our own. NULL if there are too many. */
struct client *client_in_background(struct proxy *proxy);

enum sequel {
    SEQUEL_KEEP,  /* wait for the next request */
    SEQUEL_CLOSE, /* once all that is queued has gone */
    SEQUEL_RESET,
};

/* Ends a request. The client may be freed. */
void client_continue(struct client *client, enum sequel sequel);
