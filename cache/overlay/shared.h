/* All that the planes share about the overlay. The control plane decides everything. Workers put
 * queries to it, and tell it what pages refer to.
 *
 * It lies beside the arena and lasts as long. Only what is used is backed by memory. */
#pragma once

#include "cache/arena/answer.h"
#include "cache/rules/ranges.h"
#include "cache/rules/verdict.h"
#include "cache/store/handle.h"

#include <math.h>

#define OVERLAY_URL_MAX 2048
#define OVERLAY_VARIANT_MAX KIB

/* What a holder's workers are asked for. The rest of the path is a stored URL after its scheme,
 * or a group's name in hexadecimal. */
#define OVERLAY_PATH "/umbel-overlay/"
#define OBJECT_PATH OVERLAY_PATH "object/"
#define HTTPS_OBJECT_PATH OVERLAY_PATH "https-object/"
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

/* How long an origin is expected to take. */
struct origin_speed {
    uint32_t rtt;        /* microseconds */
    uint32_t ns_per_kib; /* beyond the round trips; 0 if it is not to be raced */
};

/* The round trips that TCP takes for a request and its body, as its window doubles. */
static inline tick_t time_in_round_trips(uint32_t rtt, uint64_t bytes, uint64_t first_window) {
    return (tick_t)(rtt * log2(2 + 2 * (double)bytes / (double)first_window));
}

/* Asks for an object to be brought into the store, as far as the first slice that is wanted. */
struct overlay_query {
    uint64_t namespace_id;
    uint64_t body_id;    /* of the sparse object that lacks the slices; 0 if none is stored */
    struct range wanted; /* as in a Range field */
    uint32_t rtt_limit;  /* microseconds, past which a holder is farther than the origin */
    struct origin_speed origin;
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

struct overlay_shared {
    alignas(CACHE_LINE) uint32_t is_open; /* to queries */
    uint32_t session;                     /* changes when queries have been forgotten */
    uint32_t nearest_rtt;                 /* of any holder; 0 if none is measured */
    alignas(CACHE_LINE) uint64_t pulse;   /* changes for as long as the control plane runs */

    /* By a hash of the origin: half of that, and a field of its speed. Any worker writes any. */
    alignas(CACHE_LINE) uint64_t origin_rtts[16384], origin_paces[16384];

    uint64_t invalidations_done[16384]; /* hashes, so that the next control plane repeats none */

    struct overlay_orders orders[]; /* for each worker */
};

static inline size_t overlay_shared_size(uint32_t worker_count) {
    return sizeof(struct overlay_shared) + worker_count * sizeof(struct overlay_orders);
}

static inline struct overlay_orders *overlay_orders_of(const struct store_handle *store) {
    return &store->arena.overlay->orders[store->thread_number];
}
