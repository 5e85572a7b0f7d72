/* How a node's messages go out and are checked as they come in. It has no socket and no clock. */
#pragma once

#include "cache/arena/stats.h"
#include "cache/base/rate.h"
#include "cache/base/ring.h"
#include "control/community/messages.h"
#include "control/trust/notary.h"

/* What IPv6 always carries in one packet. */
#define DATAGRAM_BYTES_MAX 1232

/* A parent is its own child, at this address. */
#define OURSELVES ((struct endpoint){0})

static inline bool is_ourselves(const struct endpoint *endpoint) {
    return endpoint->port == 0;
}

/* Zeroed to begin with, but for the first two and `notary.credentials`. */
struct post {
    void (*send)(struct post *post, const struct endpoint *to, struct text bytes); /* may lose it */
    struct stats *stats;
    struct notary notary;
    char purpose[128];
    struct candidacy candidacy; /* our own */
    tick_t now;
    wall_t wall;

    struct error trouble; /* the last, for the operator */
    tick_t trouble_at, trouble_logged_at;
    struct rate letters;
    struct ring looped;
    struct datagram {
        size_t len;
        char bytes[DATAGRAM_BYTES_MAX];
    } loop[64];
};

/* One end of a child's link to its parent. */
struct signed_session {
    struct endpoint to;
    uint16_t slot;
    struct seal_key sending, receiving;
    struct lookup_keys lookups;
    uint64_t serial;
    struct replay_window window;
    tick_t heard_at;
};

struct offer_pair {
    struct offer public;
    uint8_t secret[crypto_kx_SECRETKEYBYTES];
};

struct offer_pair offer_create(void);

/* Sets its keys. False if the other's offer is no usable key. */
bool session_agree(struct signed_session *session, bool as_parent, const struct offer_pair *own,
                   const struct offer *other);

static inline struct letter letter_of(const struct post *post, enum message_type type) {
    return (struct letter){COMMUNITY_VERSION, (uint8_t)type, post->candidacy};
}

void send_letter(struct post *post, const struct endpoint *to, struct text message);
void send_sealed(struct post *post, struct signed_session *session, enum message_type type,
                 struct text body, struct text more);

/* Each counts what it refuses, and otherwise leaves only the message proper, or the body. `session`
 * may be NULL. */
bool open_letter(struct post *post, const struct endpoint *from, struct text *message,
                 const struct certificate **sender);
bool open_sealed(struct post *post, struct signed_session *session, struct text *message);

/* Is logged, but at most once in ten seconds. */
void note_trouble(struct post *post, const char *format, ...) PRINTF_LIKE(2);
