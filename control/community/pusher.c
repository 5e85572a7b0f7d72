#include "control/community/pusher.h"

#define WINDOW_FIRST 4
#define PATIENCE_FIRST (200 * MILLISECOND)
#define PATIENCE_MAX SECOND

_Static_assert(sizeof(struct sealed_header) + sizeof(uint32_t) + PATCH_BYTES_MAX + SEAL_BYTES <=
                   DATAGRAM_BYTES_MAX,
               "a patch must fit");

void pusher_show(struct pusher *pusher, const uint8_t *mask, struct filter_shape shape) {
    if (mask != NULL)
        unsent_reset(&pusher->unsent, mask, shape);
    else
        unsent_release(&pusher->unsent);
    pusher->pushing = mask != NULL;
}

void pusher_resend_all(struct pusher *pusher) {
    pusher_show(pusher, (const uint8_t *)pusher->unsent.mask, pusher->unsent.shape);
}

void pusher_restart(struct pusher *pusher) {
    pusher->made = pusher->sent = pusher->acked = 0;
    pusher->window = WINDOW_FIRST;
    pusher->patience = PATIENCE_FIRST;
    pusher_resend_all(pusher);
}

bool pusher_push(struct pusher *pusher) {
    if (pusher->pushing || pusher->unsent.mask == NULL)
        return false;
    pusher->pushing = true;
    return true;
}

void pusher_take_ack(struct pusher *pusher, uint32_t next_patch, tick_t now) {
    uint32_t taken = next_patch - pusher->acked;
    if (taken == 0 || taken > pusher->made - pusher->acked)
        return;
    if (taken > pusher->sent - pusher->acked) /* they were only late */
        pusher->sent = next_patch;
    pusher->acked = next_patch;
    pusher->window = (uint32_t)min_of(pusher->window + 1, PATCHES_IN_FLIGHT_MAX);
    pusher->patience = PATIENCE_FIRST;
    pusher->progress_at = now;
}

static bool make_patch(struct pusher *pusher) {
    struct made_patch *patch = RING_AT(pusher->patches, pusher->made);
    struct builder out = BUILDER_ON(patch->bytes);
    pusher->pushing = pusher->pushing && put_patch(&out, &pusher->unsent);
    patch->len = out.len;
    pusher->made += pusher->pushing;
    return pusher->pushing;
}

void pusher_tick(struct pusher *pusher, struct post *post, struct signed_session *session) {
    if (pusher->acked == pusher->made) {
        pusher->progress_at = post->now;
    } else if (post->now - pusher->progress_at >= pusher->patience) {
        pusher->sent = pusher->acked;
        pusher->window = (uint32_t)max_of(pusher->window / 2, WINDOW_FIRST);
        pusher->patience = min_of(2 * pusher->patience, PATIENCE_MAX);
        pusher->progress_at = post->now;
    }
    while (pusher->sent - pusher->acked < pusher->window &&
           (pusher->sent != pusher->made || make_patch(pusher))) {
        const struct made_patch *patch = RING_AT(pusher->patches, pusher->sent);
        send_sealed(post, session, MESSAGE_PATCH, BYTES_OF(&pusher->sent),
                    (struct text){patch->bytes, patch->len});
        pusher->sent++;
    }
}
