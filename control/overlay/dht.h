/* What the overlay wants of a distributed hash table. No call blocks, and all results come later as
 * events. Thread: the control plane's. */
#pragma once

#include "cache/base/address.h"
#include "cache/base/log.h"

#define DHT_VALUE_MAX 2560
#define DHT_VALUE_LASTS_MS 600000 /* until then, a value cannot be changed or removed */

struct group_name {
    uint8_t bytes[20];
};

static inline bool group_name_equal(const struct group_name *a, const struct group_name *b) {
    return memcmp(a, b, sizeof *a) == 0;
}

/* Names are hashes already. */
static inline uint64_t group_name_hash(const struct group_name *name) {
    return word_at((const char *)name->bytes);
}

struct dht_event {
    enum {
        DHT_FOUND,
        DHT_GET_ENDED,
        DHT_PUT_ENDED,
        DHT_PING_ENDED,
        DHT_HEARD,
        DHT_RESTARTED, /* the DHT has lost its neighbours and its values */
    } kind;
    bool succeeded; /* for the _ENDED kinds: another node answered */
    struct group_name name;
    uint64_t tag;
    struct text value; /* untrusted; valid until the next event */
};

/* `get` and `put` return false if too many are running. Otherwise each ends with one event. */
struct dht {
    bool (*get)(struct dht *dht, const struct group_name *name);
    bool (*put)(struct dht *dht, const struct group_name *name, struct text value, uint64_t tag);
    void (*ping)(struct dht *dht, const struct endpoint *node);
    bool (*next)(struct dht *dht, struct dht_event *event, tick_t now);
    void (*destroy)(struct dht *dht);
};

struct dht_setup {
    uint16_t port;           /* a UDP port of the kernel's stack */
    uint32_t network;        /* nodes of other networks are ignored */
    struct group_name node;  /* our own name */
    struct group_name topic; /* every value put under this name comes as DHT_HEARD */
    uint32_t operations_before_renewal;
};
