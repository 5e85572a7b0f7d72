/* Proportional rate reduction (RFC 6937). During a recovery it sends in step with what arrives, so
 * that the flight falls evenly to the target, with no pause and no burst. */
#pragma once

#include "dataplane/tcp/congestion.h"

struct prr {
    uint32_t recover_flight; /* RecoverFS; 0 outside a recovery */
    uint32_t delivered, sent_before;
    uint32_t guessed; /* of `delivered`, from duplicates that have not yet been acknowledged */
};

static inline struct prr prr_begin(const struct tcp_conn *conn) {
    return (struct prr){.recover_flight = conn->snd_nxt - conn->snd_una,
                        .sent_before = conn->congestion->counts.sent};
}

static inline uint32_t prr_window(struct prr *prr, const struct tcp_conn *conn,
                                  const struct rate_sample *sample, uint32_t target) {
    uint32_t counted = (uint32_t)min_of(prr->guessed, sample->acked);
    uint32_t arrived =
        sample->is_duplicate
            ? (uint32_t)min_of(conn->mss, excess(prr->recover_flight, prr->delivered))
            : sample->acked - counted;
    prr->guessed += sample->is_duplicate ? arrived : -counted;
    prr->delivered += arrived;

    uint32_t pipe = conn->scoreboard.flight_bytes;
    uint32_t sent = conn->congestion->counts.sent - prr->sent_before;
    if (pipe > target) {
        uint64_t earned =
            ((uint64_t)prr->delivered * target + prr->recover_flight - 1) / prr->recover_flight;
        return pipe + (uint32_t)excess(earned, sent);
    }
    /* The slow-start reduction bound. */
    return (uint32_t)min_of(target,
                            pipe + max_of(excess(prr->delivered, sent), arrived) + conn->mss);
}
