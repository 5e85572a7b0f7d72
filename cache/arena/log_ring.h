/* Finished requests, on their way from a worker to the access log. A worker never waits for it. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/ring.h"

#define LOG_RING_BYTES (2 * MIB)
#define LOG_RING_TEXT_MAX (17 * KIB)

/* With Squid's names. */
#define RESULTS(X)                          \
    X(NONE, "NONE_NONE")                    \
    X(HIT, "TCP_MEM_HIT")                   \
    X(DISK_HIT, "TCP_HIT")                  \
    X(IMS_HIT, "TCP_IMS_HIT")               \
    X(INM_HIT, "TCP_INM_HIT")               \
    X(COLLAPSED, "TCP_CF_HIT")              \
    X(STALE_HIT, "TCP_STALE_HIT")           \
    X(MISS, "TCP_MISS")                     \
    X(UNMODIFIED, "TCP_REFRESH_UNMODIFIED") \
    X(MODIFIED, "TCP_REFRESH_MODIFIED")     \
    X(FAILED_OLD, "TCP_REFRESH_FAIL_OLD")   \
    X(FAILED_ERROR, "TCP_REFRESH_FAIL_ERR") \
    X(DENIED, "TCP_DENIED")                 \
    X(TUNNEL, "TCP_TUNNEL")

#define AS_RESULT_ID(id, name) RESULT_##id,
enum cache_result { RESULTS(AS_RESULT_ID) };

/* How the next hop was chosen, with Squid's names. */
#define HOPS(X)                                \
    X(DIRECT, "HIER_DIRECT")                   \
    X(SIBLING_BY_DIGEST, "CD_SIBLING_HIT")     \
    X(SIBLING_BY_ICP, "SIBLING_HIT")           \
    X(SIBLING_BY_MIRROR, "MIRROR_SIBLING_HIT") \
    X(COMMUNITY_PARENT, "COMMUNITY_PARENT")    \
    X(PARENT_BY_DIGEST, "CD_PARENT_HIT")       \
    X(PARENT_BY_ICP, "PARENT_HIT")             \
    X(PARENT, "CLOSEST_PARENT")                \
    X(ROOT, "CUT_THROUGH_PARENT")              \
    X(OVERLAY, "OVERLAY_HIT")                  \
    X(POOL, "POOL_OWNER")

#define AS_HOP_ID(id, name) HOP_##id,
enum hop { HOPS(AS_HOP_ID) };

static inline bool is_sibling(enum hop hop) {
    return hop == HOP_SIBLING_BY_DIGEST || hop == HOP_SIBLING_BY_ICP ||
           hop == HOP_SIBLING_BY_MIRROR;
}

static inline bool is_in_community(enum hop hop) {
    return hop == HOP_SIBLING_BY_MIRROR || hop == HOP_COMMUNITY_PARENT;
}

enum { SAID_METHOD, SAID_URL, SAID_TYPE, SAID_REFERER, SAID_AGENT, SAID_SITE, SAID_COUNT };

struct access {
    wall_t ended;
    uint64_t bytes, body_bytes;
    struct address client, origin; /* `origin` is all 0 if none was reached */
    uint64_t goodput;              /* bytes a second, of the client's connection; or 0 */
    uint32_t elapsed_ms, rtt;
    uint16_t status; /* 0 if none was sent */
    uint8_t result, hop;
    uint8_t version; /* of HTTP, times ten */
    bool aborted;
    uint16_t lens[SAID_COUNT]; /* of the texts, which follow it in the ring */
};

struct log_ring {
    struct ring ring; /* counts bytes */
    char bytes[LOG_RING_BYTES];
};

/* For the thread area's worker. False if it is full. Texts are cut at LOG_RING_TEXT_MAX. */
bool log_ring_write(struct log_ring *log_ring, struct access *access,
                    const struct text said[SAID_COUNT]);

/* Reads the records that the ring had when it was opened, without touching the cursors that the
 * worker uses. Thread: one for each ring. */
struct log_cursor {
    struct log_ring *log_ring;
    uint32_t at, end;
};

static inline struct log_cursor log_cursor_open(struct log_ring *log_ring) {
    return (struct log_cursor){log_ring, log_ring->ring.consumed,
                               load_acquire(&log_ring->ring.produced)};
}

/* False if there are no more. The texts are in the ring, but for one that wraps around its end,
 * which is put in `room`. */
bool log_cursor_next(struct log_cursor *cursor, struct access *access, struct text said[SAID_COUNT],
                     char room[LOG_RING_TEXT_MAX]);

/* Gives the worker back the space of those that have been read. */
static inline void log_cursor_close(const struct log_cursor *cursor) {
    store_release(&cursor->log_ring->ring.consumed, cursor->at);
}
