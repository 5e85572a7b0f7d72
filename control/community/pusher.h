/* Sends a child's filter to its parent, and then its changes. Patches are numbered. The parent
 * takes only the next, so after a loss all from that one on are sent again. */
#pragma once

#include "cache/bloom/patch.h"
#include "control/community/post.h"

#define PATCHES_IN_FLIGHT_MAX 32

/* Zeroed to begin with. */
struct pusher {
    struct unsent unsent; /* has no mask while there is no filter to send */
    bool pushing;         /* a pass over the filter is under way */
    uint32_t made, sent, acked, window;
    tick_t patience, progress_at;
    struct made_patch {
        size_t len;
        char bytes[PATCH_BYTES_MAX];
    } patches[PATCHES_IN_FLIGHT_MAX];
};

/* For a new session, to which all of the filter is unsent. */
void pusher_restart(struct pusher *pusher);

/* A new filter, or NULL. It is borrowed, and its changes must go to unsent_note(). */
void pusher_show(struct pusher *pusher, const uint8_t *mask, struct filter_shape shape);
void pusher_resend_all(struct pusher *pusher);

/* Begins a pass. False if it must wait for the last, or for a filter. */
bool pusher_push(struct pusher *pusher);

void pusher_take_ack(struct pusher *pusher, uint32_t next_patch, tick_t now);
void pusher_tick(struct pusher *pusher, struct post *post, struct signed_session *session);

static inline bool pusher_is_busy(const struct pusher *pusher) {
    return pusher->pushing || pusher->acked != pusher->made;
}
