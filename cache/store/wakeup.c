#include "cache/store/wakeup.h"

static void set_bit(uint64_t *word, unsigned bit) {
    __atomic_fetch_or(word, UINT64_C(1) << bit, __ATOMIC_SEQ_CST);
}

static uint64_t take_bits(uint64_t *word) {
    return load_relaxed(word) != 0 ? __atomic_exchange_n(word, 0, __ATOMIC_SEQ_CST) : 0;
}

static unsigned take_lowest(uint64_t *bits) {
    unsigned lowest = (unsigned)__builtin_ctzll(*bits);
    *bits &= *bits - 1;
    return lowest;
}

void wakeup_subscribe(struct store_handle *store, channel_t channel) {
    set_bit(&store->arena.shared->wakeups.subscribers[channel], store->thread_number);
}

/* If the control plane dies in here, some workers miss a post. So every wait for the control plane
 * has a deadline. */
void wakeup_post_fenced(struct shared_state *shared, channel_t channel) {
    for (uint64_t workers = take_bits(&shared->wakeups.subscribers[channel]); workers != 0;) {
        struct wakeup_inbox *inbox = &shared->wakeups.inboxes[take_lowest(&workers)];
        set_bit(&inbox->posted[channel / 64], channel % 64);
        set_bit(&inbox->summary, channel / 64);
    }
}

bool wakeup_next(struct store_handle *store, struct wakeup_batch *batch, channel_t *channel) {
    struct wakeup_inbox *inbox = &store->arena.shared->wakeups.inboxes[store->thread_number];
    while (batch->word == 0) {
        if (batch->summary == 0 && (batch->summary = take_bits(&inbox->summary)) == 0)
            return false;
        batch->word_at = take_lowest(&batch->summary);
        batch->word = take_bits(&inbox->posted[batch->word_at]);
    }
    *channel = batch->word_at * 64 + take_lowest(&batch->word);
    return true;
}
