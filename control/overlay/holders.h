/* The table of holders that lookups have found, with the round trip and speed of each. */
#pragma once

#include "control/overlay/messages.h"

#define HOLDERS_KNOWN_MAX 8192

struct holder {
    uint64_t id; /* 0 for an empty slot */
    struct certificate certificate;
    struct endpoint endpoint;
    tick_t named_at, measured_at, probed_at; /* probed_at is 0 unless a probe is running */
    tick_t absent_until, shunned_until;
    uint32_t rtt; /* microseconds */
    unsigned request_count;
    uint64_t awaited_bytes, fetched_bytes;
    struct {
        uint64_t bytes;
        tick_t span, at;
    } flow; /* recent throughput, counted only while it sends */
};

struct holders {
    struct holder each[HOLDERS_KNOWN_MAX];
};

/* NULL if it is not known. The pointer stays valid while the holder has a request. */
struct holder *holder_with_id(struct overlay *overlay, uint64_t id);
void holder_remember(struct overlay *overlay, const struct certificate *certificate,
                     const struct endpoint *endpoint);

bool holder_is_measured(const struct overlay *overlay, const struct holder *holder);

/* Neither absent, shunned nor revoked. */
bool holder_is_usable(const struct overlay *overlay, const struct holder *holder);

/* Whether one more parallel request would raise the holder's throughput. */
bool holder_has_room(const struct overlay *overlay, const struct holder *holder);

/* Bytes a second; 0 if it is not known. */
uint64_t holder_rate(const struct overlay *overlay, const struct holder *holder);

/* Call it each tick, for each of the holder's requests that is receiving. */
void holder_note_flow(const struct overlay *overlay, struct holder *holder, uint64_t bytes);

void holder_shun(struct overlay *overlay, struct holder *holder, const char *why, struct text url);

/* The shortest round trip measured lately; 0 if there is none. */
uint32_t nearest_rtt(const struct overlay *overlay);
