/* Signs a node's messages, and checks those of others: that the sender is one of ours, and that the
 * message has not been seen before. Thread: one. */
#pragma once

#include "control/trust/credentials.h"

#define CLOCKS_DIFFER_MAX_MS 60000
#define SENDERS_REMEMBERED 2048

/* What follows a signed message. The signature covers all that is before it. */
struct PACKED endorsement {
    uint64_t stamp; /* microseconds since 1970, and above that of the sender's last message */
    struct certificate sender;
    struct signature signature;
};

/* Zeroed to begin with, but for `credentials`. */
struct notary {
    const struct credentials *credentials;
    uint64_t last_stamp;
    struct sender_memory {
        uint64_t id, stamp;
    } senders[SENDERS_REMEMBERED];
};

void put_endorsement(struct builder *message, struct notary *notary, const char *purpose,
                     wall_t now);

enum finding {
    FOUND_SOUND,
    FOUND_MALFORMED,
    FOUND_STRANGER, /* its certificate is not our operator's */
    FOUND_REVOKED,
    FOUND_FORGED, /* or signed for another purpose */
    FOUND_UNTIMELY,
    FOUND_REPLAYED,
};

/* For the counters. Any other that is not sound is malformed. */
static inline bool is_found_unsigned(enum finding finding) {
    return finding == FOUND_STRANGER || finding == FOUND_REVOKED || finding == FOUND_FORGED;
}

static inline bool is_found_replayed(enum finding finding) {
    return finding == FOUND_UNTIMELY || finding == FOUND_REPLAYED;
}

/* The message is long enough to have one. */
static inline const struct endorsement *endorsement_of(struct text message) {
    return (const struct endorsement *)text_end(message) - 1;
}

/* Only who has signed it, and not when: for what is stored, and read again and again. */
enum finding endorsement_check(const struct credentials *credentials, const char *purpose,
                               struct text message);

/* If it is sound, the message loses its endorsement, which `*sender` borrows from. */
enum finding notary_check(struct notary *notary, const char *purpose, struct text *message,
                          const struct certificate **sender, wall_t now);
