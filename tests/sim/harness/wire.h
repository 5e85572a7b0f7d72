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
