/* A request that takes more than one step. Each state is one function, which moves on or parks the
 * request until its client's task is next woken.
 *
 *     hit             READ_HEAD > LOOKUP > DELIVER
 *     otherwise       READ_HEAD > LOOKUP > ROUTE > RESOLVE > CONNECT > AWAIT_OPEN > AWAIT_HEAD
 *       validated     > DELIVER
 *       storable      > AWAIT_BODY > STORE > DELIVER, beside a filler
 *       not storable  > AWAIT_BODY > RELAY
 *     tunnel          READ_HEAD or READ_HELLO > ROUTE > RESOLVE > CONNECT > AWAIT_OPEN > TUNNEL
 *
 * ROUTE picks the next hop, perhaps after AWAIT_ICP or AWAIT_MIRROR. A peer needs no RESOLVE, and
 * if it fails, the request is back in ROUTE. What the overlay's holders have is brought into
 * the store: ROUTE > AWAIT_OVERLAY > LOOKUP, or DELIVER for a slice.
 *
 * What is on a disk: LOOKUP > AWAIT_DISK > LOOKUP, and for a slice DELIVER > AWAIT_DISK > DELIVER.
 * A purge or an invalidation waits in AWAIT_ERASURE until the disks have it.
 *
 * A request waits in LOOKUP while another asks the origin for its URL. Where a sparse object lacks
 * a slice: DELIVER > ROUTE ... AWAIT_HEAD > DELIVER, or RELAY_PART if it cannot be stored.
 *
 * If a fill is abandoned, its starter goes from DELIVER to RELAY on the same connection. Other
 * readers ask the origin again: DELIVER > ROUTE ... AWAIT_HEAD > CATCH_UP > RELAY.
 */
#pragma once

#include "cache/disk/erasure.h"
#include "cache/rules/ranges.h"
#include "cache/store/claim.h"
#include "cache/store/reader.h"
#include "dataplane/proxy/lookup.h"
#include "dataplane/proxy/proxy.h"

enum request_state {
    REQUEST_READ_HEAD,
    REQUEST_READ_HELLO,
    REQUEST_LOOKUP,
    REQUEST_AWAIT_DISK,
    REQUEST_AWAIT_RESTORED,
    REQUEST_PURGE,
    REQUEST_AWAIT_ERASURE,
    REQUEST_ROUTE,
    REQUEST_AWAIT_ICP,
    REQUEST_AWAIT_MIRROR,
    REQUEST_AWAIT_OVERLAY,
    REQUEST_RESOLVE,
    REQUEST_CONNECT,
    REQUEST_AWAIT_OPEN,
    REQUEST_AWAIT_HEAD,
    REQUEST_AWAIT_BODY,
    REQUEST_STORE,
    REQUEST_CATCH_UP,
    REQUEST_DELIVER,
    REQUEST_FOLLOW, /* in place of DELIVER, for a revalidation that has no client */
    REQUEST_WARM,   /* likewise, for umbelctl prefetch */
    REQUEST_RELAY,
    REQUEST_RELAY_PART,
    REQUEST_TUNNEL,
    REQUEST_STATE_COUNT,
};

/* Why the origin is asked. */
enum purpose {
    PURPOSE_FETCH,    /* `reader` may have a stale response, in case the origin fails */
    PURPOSE_VALIDATE, /* `reader` has the stored response */
    PURPOSE_RESUME,   /* `reader` has the bytes already sent, from a fill that was abandoned */
    PURPOSE_SLICES,   /* `reader` has a sparse object that lacks them */
    PURPOSE_TUNNEL,
};

/* Which bytes of a body the client is to get. The place in them is the reader's offset. */
struct parts {
    bool ranged; /* if so, and there are no ranges, none could be satisfied */
    uint32_t next;
    uint64_t length, stop_at; /* of the whole body, and where the current part ends */
    uint64_t boundary;
    struct ranges ranges;
};

struct overlay_use {
    struct ticket ticket;
    uint64_t pulse; /* the board's, when last we looked; and its session when we asked */
    uint32_t session;
    bool has_asked, has_found; /* the latter at any time in this request */
};

/* The search for a next hop. The sets are of peers. */
struct routing {
    enum hop hop;
    struct endpoint peer; /* unless the hop is direct */
    peer_set by_digest, tried, failed;
    bool probed;      /* `by_digest` is known */
    bool begun;       /* what is done once for each miss has been */
    bool shuns_peers; /* unless it must use a parent */
    enum { SCREENING_DUE, SCREENING_BEGUN, SCREENING_DONE } screening;
    bool relay_failed; /* through the community's parent */
    bool has_raced;
    struct tcp_conn *rival; /* to the root of the chain: see hop/cut_through.h */
    struct icp_query icp;
    struct inquiry inquiry;
    struct overlay_use overlay;
};

struct disk_use {
    struct ticket wait;
    enum request_state resumes_in;
    uint32_t tries;
    uint64_t tried_at; /* the reader's offset, counted from 1; 0 while `tries` are for the object */
    uint64_t asked_to; /* the slice up to which it has read ahead */
    bool is_streaming, has_followed;
};

/* What the access log is told. */
struct account {
    tick_t began;
    uint64_t bytes;
    uint32_t counted_to, head_bytes; /* the former is a sequence number */
    uint16_t status;
    uint8_t result, hop, type_len;
    struct address origin;
    char type[64];
};

struct request {
    struct proxy *proxy;
    struct client *client;
    enum request_state state;
    tick_t since; /* when the state was entered, or last made progress */

    struct kept_head asked;
    struct listener listener;    /* a copy, as a reload may come in mid-request */
    struct ruling ruling;        /* likewise */
    struct endpoint destination; /* that the client connected to */
    struct url url;
    struct key key;
    bool has_url, has_key, has_body, is_counted;
    bool names_realm; /* a peer did, and is told that we have heeded it */
    bool uncached;    /* the answer must not touch the store */

    struct claim claim;
    enum verdict verdict;
    bool waited;           /* for another's claim */
    const char *forwarded; /* the reason, as Cache-Status puts it; NULL if it was not */
    enum purpose purpose;
    struct range wanted; /* what the origin is asked for in place of the client's Range */
    bool asks_range, origin_ranged;

    struct routing routing;
    struct name_query name;
    uint16_t origin_port;
    uint32_t next_address, interim_count;
    enum tcp_error connect_error;
    bool reused, retried, uploaded;
    uint32_t purges; /* store_purge_count() when the origin was asked */
    tick_t fetch_began;
    wall_t requested, received;
    struct upstream upstream;
    struct tcp_conn *attempts[NAME_ADDRESSES_MAX]; /* that race to become it */
    struct kept_head answer;
    tick_t short_since;

    struct reader reader;
    struct filler *filler; /* the one that this request started, while it runs */
    uint64_t fetched_at;   /* the reader's offset when slices were last asked for */
    uint32_t fetches_there;
    struct disk_use disk;
    struct sweep sweep;
    struct receipt receipt;
    struct warming *warming; /* NULL unless it is for umbelctl prefetch */
    uint64_t paid_bytes;     /* of its body */
    bool is_warmed;
    bool responding, keep_alive, from_cache;
    enum framing framing; /* of the body that the client is sent */
    struct account account;
    struct parts parts;
};

/* In its first state, and not yet run. */
struct request *request_create(struct client *client);

/* Starts on the client's unread input. `key` may be NULL; if not, `claims` are the digests that
 * have it. */
void request_begin(struct client *client, const struct key *key, peer_set claims);
void request_run(struct request *request);

static inline struct task *request_task(struct request *request) {
    return &request->client->timed.task;
}

static inline bool is_background(const struct request *request) {
    return request->client->conn == &request->proxy->nowhere;
}
