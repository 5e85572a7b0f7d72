/* A request that takes more than one step. Each state is one function, which moves on or parks the
 * request until its client's task is next woken.
 *
 *     hit          READ_HEAD > LOOKUP > DELIVER
 *     otherwise    READ_HEAD > LOOKUP > RESOLVE > CONNECT > AWAIT_OPEN > AWAIT_HEAD, and then
 *       validated      DELIVER
 *       storable       AWAIT_BODY > STORE > DELIVER, beside a filler
 *       not storable   AWAIT_BODY > RELAY
 *
 * If a fill is abandoned, its starter goes from DELIVER to RELAY on the same connection. Other
 * readers ask the origin again: DELIVER > RESOLVE ... AWAIT_HEAD > CATCH_UP > RELAY.
 */
#pragma once

#include "cache/store/reader.h"
#include "dataplane/proxy/lookup.h"
#include "dataplane/proxy/proxy.h"

enum request_state {
    REQUEST_READ_HEAD,
    REQUEST_LOOKUP,
    REQUEST_RESOLVE,
    REQUEST_CONNECT,
    REQUEST_AWAIT_OPEN,
    REQUEST_AWAIT_HEAD,
    REQUEST_AWAIT_BODY,
    REQUEST_STORE,
    REQUEST_CATCH_UP,
    REQUEST_DELIVER,
    REQUEST_RELAY,
    REQUEST_STATE_COUNT,
};

/* Why the origin is asked. */
enum purpose {
    PURPOSE_FETCH,
    PURPOSE_VALIDATE, /* `reader` has the stored response */
    PURPOSE_RESUME,   /* `reader` has the bytes already sent, from a fill that was abandoned */
};

struct request {
    struct proxy *proxy;
    struct client *client;
    enum request_state state;
    tick_t since; /* when the state was entered, or last made progress */

    struct kept_head asked;
    struct listener listener; /* a copy, as a reload may come in mid-request */
    struct url url;
    struct key key;
    bool has_key, has_body;
    const char *forwarded; /* the reason, as Cache-Status puts it; NULL if it was not */

    enum purpose purpose;
    struct name_query name;
    uint16_t origin_port;
    uint32_t next_address, interim_count;
    enum tcp_error connect_error;
    bool reused, retried, uploaded;
    uint32_t purges; /* store_purge_count() when the origin was asked */
    wall_t requested, received;
    struct upstream upstream;
    struct tcp_conn *attempts[NAME_ADDRESSES_MAX]; /* that race to become it */
    struct kept_head answer;
    tick_t short_since;

    struct reader reader;
    struct filler *filler; /* the one that this request started, while it runs */
    uint64_t resume_at;
    bool responding, keep_alive, from_cache;
    enum framing framing; /* of the body that the client is sent */
};

/* Starts on the client's unread input. `key` may be NULL. */
void request_begin(struct client *client, const struct key *key);
void request_run(struct request *request);

static inline struct task *request_task(struct request *request) {
    return &request->client->timed.task;
}
