/* A simulated link: frames wait in a queue ordered by when they arrive, and may come to harm. */
#pragma once

#include "dataplane/net/frame.h"
#include "tests/support/random.h"

/* Chances are per thousand frames. */
struct faults {
    unsigned loss, duplication, corruption, reordering, stalls;
    tick_t delay;
    uint16_t mtu; /* if not 0, larger packets vanish without a word */
};

/* An access line, for TCP's frames. Zeroed, it has no effect. */
struct bottleneck {
    uint64_t rate;       /* bytes a second */
    uint64_t buffer;     /* bytes that may queue; or for a policer, its bucket */
    uint64_t mark_above; /* if not 0, a longer queue marks packets that are capable of ECN */
    bool polices;        /* it drops what is over the rate, and delays nothing */
    tick_t jitter;       /* each frame is up to this much late, and so some overtake */
    tick_t bunching;     /* frames arrive only at multiples of this */
    bool thins;          /* and of like ones in a bunch, only the last */

    uint64_t busy_until;               /* nanoseconds */
    uint64_t carried, dropped, waited; /* frames, and the microseconds that they queued */
    struct parcel *latest;
    tick_t latest_arrives;
};

struct parcel {
    tick_t arrives;
    uint64_t serial;
    uint16_t len;
    uint8_t data[];
};

/* One direction. Frames go in through `carrier`. */
struct wire {
    struct carrier carrier;
    struct faults faults;
    struct bottleneck bottleneck;
    struct random random;
    const tick_t *now;
    /* If set, sees each frame first. It may change it, or return false to drop it. */
    bool (*tap)(struct parcel *parcel, void *context);
    void *tap_context;
    tick_t stalled_until;
    uint64_t sent, segmented;
    size_t count, capacity;
    struct parcel **heap;
};

void wire_init(struct wire *wire, struct mac mac, const tick_t *now, uint64_t seed);
void wire_destroy(struct wire *wire);

/* Puts raw bytes on the wire. */
void wire_inject(struct wire *wire, struct text frame);

/* Makes the IP and transport checksums of a frame right, in place. */
void wire_mend_checksums(struct text frame);

/* 0 if the wire is empty. */
tick_t wire_next_arrival(const struct wire *wire);

/* The next frame that has arrived, which the caller frees; or NULL. */
struct parcel *wire_take(struct wire *wire);
