/* All that the planes share about the overlay. The control plane decides everything. Workers put
 * queries to it, tell it what pages refer to, and run its requests to holders.
 *
 * It lies beside the arena and lasts as long. Only what is used is backed by memory. */
#pragma once

#include "cache/arena/answer.h"
#include "cache/rules/ranges.h"
#include "cache/rules/verdict.h"
#include "cache/store/handle.h"

#define OVERLAY_URL_MAX 2048
#define OVERLAY_VARIANT_MAX KIB
#define TRANSFER_SLOTS 128

/* What a holder's workers are asked for. The rest of the path is a stored URL after its scheme,
 * or a group's name in hexadecimal. */
#define OVERLAY_PATH "/umbel-overlay/"
#define OBJECT_PATH OVERLAY_PATH "object/"
#define MANIFEST_PATH OVERLAY_PATH "manifest/"
#define MANIFEST_URL "umbel:manifest/"

/* As it is stored. */
struct short_url {
    uint16_t len;
    char text[OVERLAY_URL_MAX];
};

static inline struct text short_url_text(const struct short_url *url) {
    return (struct text){url->text, url->len};
}

/* The text fits. */
static inline void short_url_set(struct short_url *url, struct text text) {
    url->len = (uint16_t)text.len;
    memcpy(url->text, text.data, text.len);
}

/* Asks for an object to be brought into the store, as far as the first slice that is wanted. */
struct overlay_query {
    uint64_t namespace_id;
    uint64_t body_id;    /* of the sparse object that lacks the slices; 0 if none is stored */
    struct range wanted; /* as in a Range field */
    uint32_t rtt_limit;  /* microseconds, past which a holder is farther than the origin */
    bool wants_answer;
    uint16_t fields_len;
    char fields[OVERLAY_VARIANT_MAX]; /* a start line, and those that may choose a variant */
    struct short_url url, page;       /* the latter is empty unless a page has referred to it */
};

struct page_referral {
    uint64_t namespace_id;
    struct short_url page, resource;
};

/* What the origin said to a request that had to check. */
struct check_report {
    struct key key;
    uint16_t status; /* 0 if it said nothing */
    enum verdict verdict;
};

/* A thread area's. */
struct overlay_orders {
    struct ring asked, referred, reported;
    struct ticket_answers answers;
    struct overlay_query queries[512];
    struct page_referral referrals[512];
    struct check_report reports[256];
};

/* The control plane owns a transfer slot while it is idle or done, and a worker in between. That
 * worker's number is added to TRANSFER_ORDERED. */
enum transfer_state { TRANSFER_IDLE, TRANSFER_DONE, TRANSFER_RUNNING, TRANSFER_ORDERED };

/* One request to a holder, and its response. Nothing in that has been verified. */
struct transfer_slot {
    alignas(CACHE_LINE) uint32_t state;
    uint32_t incarnation; /* of the data plane that runs it */
    bool cancelled;       /* the control plane may set it at any time */
    struct endpoint holder;
    uint32_t request_len; /* 0 only to open a connection, and so measure the round trip */

    uint32_t rtt;      /* microseconds; 0 if no connection was opened */
    uint32_t received; /* of the body, so far */
    uint32_t age;
    uint16_t status; /* 0 unless the response has come whole */
    uint16_t head_len;
    char head[512]; /* its validators, after a start line */
    char request[OVERLAY_URL_MAX + 2 * OVERLAY_VARIANT_MAX + 512];
};

struct overlay_shared {
    alignas(CACHE_LINE) uint32_t transfers_changed; /* counts orders and cancellations */
    uint32_t is_open;                               /* to queries */
    uint32_t session;                               /* changes when queries have been forgotten */
    uint32_t nearest_rtt;                           /* of any holder; 0 if none is measured */
    alignas(CACHE_LINE) uint64_t pulse; /* changes for as long as the control plane runs */

    /* By a hash of the origin: half of that, and the round trip. Any worker writes any. */
    alignas(CACHE_LINE) uint64_t origin_rtts[16384];

    uint64_t invalidations_done[16384]; /* hashes, so that the next control plane repeats none */

    struct transfer_slot transfer_slots[TRANSFER_SLOTS];
    char bodies[TRANSFER_SLOTS][SLICE_BYTES];
    struct overlay_orders orders[]; /* for each worker */
};

static inline size_t overlay_shared_size(uint32_t worker_count) {
    return sizeof(struct overlay_shared) + worker_count * sizeof(struct overlay_orders);
}

static inline struct overlay_orders *overlay_orders_of(const struct store_handle *store) {
    return &store->arena.overlay->orders[store->thread_number];
}
