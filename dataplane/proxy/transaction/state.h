/* The inside of a transaction: one request that takes more than one step. Each state is one
 * function, which moves on or parks the transaction until its task is next woken.
 *
 *     hit             LOOKUP > DELIVER
 *     otherwise       LOOKUP > AWAIT_FETCH
 *       stored        > DELIVER, while the fetch fills the store
 *       validated     > DELIVER
 *       not stored    > RELAY
 *     tunnel          AWAIT_FETCH > TUNNEL
 *
 * A transaction stays in LOOKUP while another's fetch is asking for the same thing. For what is on
 * a disk it goes to AWAIT_DISK and back.
 *
 * Where a sparse object lacks a slice, or a fill was given up, DELIVER goes to AWAIT_FETCH and
 * back. Bytes that cannot be stored then come through RELAY or RELAY_PART. */
#pragma once

#include "cache/disk/purge.h"
#include "dataplane/proxy/transaction/transactions.h"

enum transaction_state {
    TRANSACTION_LOOKUP,
    TRANSACTION_AWAIT_DISK,
    TRANSACTION_AWAIT_RESTORED,
    TRANSACTION_PURGE,
    TRANSACTION_AWAIT_DISK_PURGE,
    TRANSACTION_NEWS,
    TRANSACTION_AWAIT_FETCH,
    TRANSACTION_DELIVER,
    TRANSACTION_PREFETCH, /* in place of DELIVER, when there is no client */
    TRANSACTION_RELAY,
    TRANSACTION_RELAY_PART,
    TRANSACTION_TUNNEL,
    TRANSACTION_STATE_COUNT,
};

/* See lookup.c. */
struct lookup_state {
    struct route_hint hint;
    bool is_counted;  /* in the samples of demand */
    bool has_waited;  /* for another's fetch */
    bool was_brought; /* into the store by a router, for this request */
};

/* See respond.c. */
struct response_state {
    uint64_t body_bytes;   /* that have been queued */
    const char *forwarded; /* the reason, as Cache-Status puts it; NULL if it was not */
    bool is_admitted;      /* so the session may go on after it */
    bool is_from_cache;
    bool is_denied;        /* by a rule */
    bool echoes_namespace; /* a peer named one, and needs to know that we used it */
};

/* See slices.c. */
struct slice_tries {
    uint64_t offset; /* of the reader, when slices were last asked for */
    uint8_t count;   /* of the fetches that have started there */
};

/* See from_disk.c. */
struct disk_state {
    struct ticket wait;
    struct surcharge *surcharge; /* while it waits */
    enum transaction_state resumes_in;
    uint32_t tries;
    uint64_t tried_at; /* the reader's offset, counted from 1; 0 while `tries` are for the object */
    uint64_t asked_to; /* the slice up to which it has read ahead */
    bool is_streaming, has_followed;
};

/* See purge.c. */
struct purge_state {
    struct sweep sweep;
    struct receipt receipt;
    bool is_uncounted; /* how many objects it covers is not known */
};

/* See prefetch.c. */
struct prefetch_state {
    struct prefetch_order *order; /* NULL unless it is for umbelctl prefetch */
    uint64_t paid_bytes;
    bool has_succeeded;
};

/* See logging.c. */
struct log_state {
    bool has_url, is_skipped;
    uint16_t status;
    uint8_t result, type_len;
    char type[64];
};

/* Which bytes of a body the client is to get. The place in them is the reader's offset. */
struct parts {
    bool ranged;        /* if so, and there are no ranges, none could be satisfied */
    bool origin_ranged; /* so If-Range has been judged */
    uint32_t next;
    uint64_t length, stop_at; /* of the whole body, and where the current part ends */
    uint64_t boundary;
    struct ranges ranges;
};

struct transaction {
    struct timed_task timed;
    struct transactions *all;
    struct proxy *proxy;
    struct request *request;
    struct client_stream *stream; /* NULL for a prefetch */
    struct transport transport;   /* the stream's, or none */
    struct access_rights rights;
    enum transaction_state state;
    tick_t since; /* when the state was entered, or last made progress */

    struct link in_pinning;
    bool has_unpinned; /* its reader must not look at the body again until the client has room */
    struct waiter waiter;
    struct claim claim;
    struct reader reader;
    struct fetch *fetch; /* its latest, which it keeps until the next one or the end */
    struct fetch_waiter fetch_waiter;

    struct lookup_state lookup;
    struct response_state response;
    struct slice_tries slice_tries;
    struct disk_state disk;
    struct purge_state purge;
    struct prefetch_state prefetch;
    struct log_state log;
    struct parts parts; /* last, as its ranges are not zeroed */
};

/* A call that returns a step may have freed the transaction. */
typedef enum step transaction_step(struct transaction *transaction);

static inline void note_progress(struct transaction *transaction) {
    transaction->since = transaction->request->moved_at = transaction->proxy->loop->now;
}

static inline enum step go(struct transaction *transaction, enum transaction_state state) {
    transaction->state = state;
    note_progress(transaction);
    return STEP_AGAIN;
}

static inline bool has_waited(const struct transaction *transaction, tick_t limit) {
    return transaction->proxy->loop->now - transaction->since >= limit;
}

/* Until an event, or until `when` if that is not 0. */
static inline enum step park_until(struct transaction *transaction, tick_t when) {
    if (transaction->stream != NULL)
        transaction->stream->ops->wait(transaction->stream);
    timer_set(transaction->proxy->loop, &transaction->timed.timer, when);
    return STEP_STOP;
}

/* Until an event, or until `limit` has passed without progress. */
static inline enum step park(struct transaction *transaction, tick_t limit) {
    return park_until(transaction, transaction->since + limit);
}

static inline enum step look_later(struct transaction *transaction) {
    return park_until(transaction, next_look(transaction->proxy->loop->now, transaction->since));
}

/* Until something is posted to the channel, or until `when` if that is not 0. */
static inline enum step await_channel(struct transaction *transaction, channel_t channel,
                                      tick_t when) {
    return waiting_join(&transaction->proxy->waiting, &transaction->waiter, channel,
                        &transaction->timed.task)
               ? STEP_AGAIN
               : park_until(transaction, when);
}

/* Until more of the reader's body is there, or until `when` if that is not 0. */
static inline enum step await_body(struct transaction *transaction, tick_t when) {
    return await_channel(
        transaction, body_channel(&transaction->proxy->store->arena, transaction->reader.object),
        when);
}

/* Until the claim that another has is settled or lapses, but no longer than timeouts.collapse. */
static inline enum step await_claim(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct claim *claim = &transaction->claim;
    transaction->lookup.has_waited = true;
    waiting_join(&proxy->waiting, &transaction->waiter, claim_channel(claim),
                 &transaction->timed.task);
    if (claim_look(claim, proxy->loop->now) != CLAIM_BUSY)
        return STEP_AGAIN;
    return park_until(transaction, min_of(claim_lapses_at(claim, proxy->loop->now),
                                          transaction->since +
                                              transaction->request->settings->timeouts.collapse));
}

static inline bool is_filling_for_it(const struct transaction *transaction) {
    return transaction->fetch != NULL && fetch_is_filling(transaction->fetch);
}

static inline bool is_passing_to_it(const struct transaction *transaction) {
    return transaction->fetch != NULL && fetch_is_passing(transaction->fetch);
}
