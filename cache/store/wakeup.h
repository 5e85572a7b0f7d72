/* Telling workers that something in the store has changed, so that none has to poll.
 *
 * Whatever can be waited for has a channel, which it shares with other things. A worker subscribes,
 * and then looks once more at what it waits for. Whoever changes that posts afterwards. So either
 * the look sees the change, or the post sees the subscription. A post uses the subscription up.
 * Thread: any may post; only a worker may subscribe. */
#pragma once

#include "cache/base/random.h"
#include "cache/store/handle.h"

typedef uint32_t channel_t;

/* For more of an object's body, and for the end of its fill. */
static inline channel_t body_channel(const struct arena *arena, const struct object *object) {
    return scatter(object->body_id != 0 ? object->body_id : record_ref(arena, &object->record)) %
           WAKEUP_CHANNELS;
}

/* For a reader of a sliced body that comes to a new slice, or leaves. */
static inline channel_t readers_channel(const struct object *object) {
    return scatter(~object->body_id) % WAKEUP_CHANNELS;
}

void wakeup_subscribe(struct store_handle *store, channel_t channel);

/* For a change that was made by a compare-and-swap, which is a fence already. */
void wakeup_post_fenced(struct shared_state *shared, channel_t channel);

static inline void wakeup_post(struct shared_state *shared, channel_t channel) {
    full_fence();
    wakeup_post_fenced(shared, channel);
}

/* A post reads the channel's word behind a fence, so it pays to ask for that early. */
static inline void wakeup_prefetch(const struct shared_state *shared, channel_t channel) {
    prefetch(&shared->wakeups.subscribers[channel]);
}

/* They may be waiting for something else on that channel, or have stopped. */
static inline bool wakeup_has_subscribers(const struct shared_state *shared, channel_t channel) {
    return load_relaxed(&shared->wakeups.subscribers[channel]) != 0;
}

/* Starts zeroed. */
struct wakeup_batch {
    uint64_t summary, word;
    unsigned word_at;
};

/* Gives each channel that has been posted to this worker. Call until it returns false. */
bool wakeup_next(struct store_handle *store, struct wakeup_batch *batch, channel_t *channel);
