/* The members that look-ups have named, and how near and fast each has been. */
#pragma once

#include "control/overlay/messages.h"

#define HOLDERS_KNOWN_MAX 8192

struct holder {
    uint64_t id; /* 0 for an empty place */
    struct certificate certificate;
    struct endpoint endpoint;
    tick_t named_at, measured_at, probed_at; /* the last is 0 unless a probe is under way */
    tick_t absent_until, shunned_until;
    uint32_t rtt; /* microseconds */
    unsigned request_count;
    uint64_t awaited_bytes, fetched_bytes;
    struct {
        uint64_t bytes;
        tick_t span, at;
    } flow; /* lately, while it was sending */
};

struct holders {
    struct holder each[HOLDERS_KNOWN_MAX];
};

/* NULL if it is not known. A holder stays in its place for as long as it has a request. */
struct holder *holder_with_id(struct overlay *overlay, uint64_t id);
void holder_remember(struct overlay *overlay, const struct certificate *certificate,
                     const struct endpoint *endpoint);

bool holder_is_measured(const struct overlay *overlay, const struct holder *holder);

/* Neither absent, shunned nor revoked. */
bool holder_is_usable(const struct overlay *overlay, const struct holder *holder);

/* Whether one more request would make it faster. */
bool holder_has_room(const struct overlay *overlay, const struct holder *holder);

/* Bytes a second; 0 if it is not known. */
uint64_t holder_rate(const struct overlay *overlay, const struct holder *holder);

/* For each of its requests that was receiving since the last tick. */
void holder_note_flow(const struct overlay *overlay, struct holder *holder, uint64_t bytes);

void holder_shun(struct overlay *overlay, struct holder *holder, const char *why, struct text url);

/* Of all that have been measured lately; 0 if none has. */
uint32_t nearest_rtt(const struct overlay *overlay);
