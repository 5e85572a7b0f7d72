/* What every layer of one worker's proxy uses. layers.h puts the layers together.
 * Thread: that worker. */
#pragma once

#include "cache/arena/site_slots.h"
#include "dataplane/http/head_buffer.h"
#include "dataplane/keys/hasher.h"
#include "dataplane/proxy/common/waiting.h"
#include "dataplane/transport/layer.h"

/* Of revalidations and prefetches, which have no client. */
#define BACKGROUND_MAX 1024

/* For two heads, or for one whose short lines have grown, with all that rules may add. */
#define HEAD_ROOM_BYTES (2 * (HEAD_MAX + 8 * KIB) + sizeof(struct field_line) * 4 * FIELD_EDITS_MAX)

struct proxy {
    struct loop *loop;
    struct store_handle *store;
    struct stats *stats;
    struct account *accounts; /* by the sites' slots */
    struct transports *transports;
    struct ledger *ledger;
    const struct settings *settings; /* the newest; a request has those that it began with */
    struct hasher hasher;
    struct head_buffers head_buffers;
    struct pool requests;
    struct waiting_lists waiting;
    struct {
        uint64_t bytes;
        tick_t read_at;
    } others_pins; /* see pinning.c */

    /* For building a message. They hold nothing from one step to the next. */
    char head_room[HEAD_ROOM_BYTES], edit_room[HEAD_ROOM_BYTES];
    char url_room[1 + URL_MAX];
};

/* The URL that an object is stored under, built in `url_room`, and its key if that is wanted. */
static inline struct text proxy_stored_url(struct proxy *proxy, const struct url *url,
                                           const struct ruling *ruling,
                                           const struct fields *request, struct key *key) {
    struct builder input = BUILDER_ON(proxy->url_room);
    put_key_input(&input, url, ruling, request);
    if (key != NULL)
        proxy->hasher.md5_of_one((struct text[]){built(&input)}, key, 1);
    return text_after(built(&input), 1);
}

static inline struct account *account_of(const struct proxy *proxy, const struct site *site) {
    return &proxy->accounts[site->slot];
}

/* Transactions and fetches are state machines. A step says whether to run the next one now. */
enum step { STEP_AGAIN, STEP_STOP };

/* When to look again at something that gives no sign, such as free buffers. The longer it has been,
 * the less often we look. */
static inline tick_t next_look(tick_t now, tick_t waiting_since) {
    return now + clamp((now - waiting_since) / 4, MILLISECOND, 16 * MILLISECOND);
}

#define OUT_OF_BUFFERS "workers.buffers is used up"
#define BROKEN_BODY "the origin's body is broken"
