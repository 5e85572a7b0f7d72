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

void wakeup_subscribe(struct view *view, channel_t channel) {
    set_bit(&view->arena.board->wakeups.subscribers[channel], view->lane_number);
}

/* If the control plane dies in here, some workers miss a post. So every wait for the control plane
 * has a deadline. */
void wakeup_post(struct board *board, channel_t channel) {
    full_fence();
    for (uint64_t workers = take_bits(&board->wakeups.subscribers[channel]); workers != 0;) {
        struct wakeup_inbox *inbox = &board->wakeups.inboxes[take_lowest(&workers)];
        set_bit(&inbox->posted[channel / 64], channel % 64);
        set_bit(&inbox->summary, channel / 64);
    }
}

bool wakeup_next(struct view *view, struct wakeup_batch *batch, channel_t *channel) {
    struct wakeup_inbox *inbox = &view->arena.board->wakeups.inboxes[view->lane_number];
    while (batch->word == 0) {
        if (batch->summary == 0 && (batch->summary = take_bits(&inbox->summary)) == 0)
            return false;
        batch->word_at = take_lowest(&batch->summary);
        batch->word = take_bits(&inbox->posted[batch->word_at]);
    }
    *channel = batch->word_at * 64 + take_lowest(&batch->word);
    return true;
}
