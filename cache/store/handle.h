/* One thread's access to the store, and the rules that keep bytes valid without locks.
 *
 * A record found in the index is valid until the thread's next store_quiesce(). To keep bytes for
 * longer, pin their page. Pins are counted per thread, so a hit writes no line that another
 * worker writes. The control plane reuses a page only when no indexed record uses it, every worker
 * has quiesced since, and no thread pins it.
 *
 * Thread: only the one that a handle is for may use it, or its pins. */
#pragma once

#include "cache/store/index.h"

struct store_handle {
    struct arena arena;
    struct thread_area *area;
    uint32_t open_page, open_used; /* where the next record goes */
    uint32_t seen_read; /* how far the control plane was through our reports, when last we looked */
    uint32_t thread_number;
};

void store_attach(struct store_handle *store, const struct arena *arena, uint32_t thread_number);

/* Gives up the open page, for a thread that is leaving. */
void store_detach(struct store_handle *store);

/* An id that no other body in this arena has had. */
uint64_t store_name_body(struct store_handle *store);

/* Of a record that is filling. */
bool is_filled_by_control_plane(const struct arena *arena, const struct record *record);

/* Declares that the thread has let go of every record that it has not pinned. */
static inline void store_quiesce(struct store_handle *store) {
    uint64_t epoch = load_acquire(&store->arena.shared->epoch);
    if (epoch != store->area->seen_epoch)
        store_release(&store->area->seen_epoch, epoch);
}

typedef uint32_t pin_t;

static inline void pin_take(pin_t *pin) {
    store_relaxed(pin, *pin + 1);
}

static inline void pin_drop(pin_t *pin) {
    store_release(pin, *pin - 1);
}

static inline pin_t *store_pin_for(const struct store_handle *store, const void *inside) {
    return &store->area->pins[page_of(&store->arena, inside)];
}

/* Each covers the record's own page and all that it has taken so far. */
void store_pin_record(struct store_handle *store, const struct record *record);
void store_unpin_record(struct store_handle *store, const struct record *record);

/* While a body is held by any thread, the control plane leaves its slices in the index. */
static inline struct hold *hold_for(struct thread_area *area, uint64_t body_id) {
    return &area->holds[fold_product(body_id, 0x9e3779b97f4a7c15) % THREAD_HOLDS];
}

/* Over all threads. Bodies that share a counter make it too high, never too low. */
struct hold arena_holds_on(const struct arena *arena, uint64_t body_id);

static inline bool body_is_held(const struct arena *arena, uint64_t body_id) {
    struct hold holds = arena_holds_on(arena, body_id);
    return holds.readers > 0 || holds.fillers > 0;
}

/* The index is the truth; events spare the control plane from searching it. */
enum event_kind {
    EVENT_DISCARDED, /* it has been in the index, but was replaced before it was finished */
    EVENT_FINISHED,  /* the record will not grow again */
    EVENT_REMOVED,   /* from the index */
    EVENT_USED,
};

void store_report(struct store_handle *store, enum event_kind kind, const struct record *record);

/* An event is a ref, a kind, and the low bits of the record's `entry`. Those nearly always spare
 * the control plane a cache miss on a record that it need not touch. */
#define EVENT_ENTRY_SHIFT (REF_BITS + 2)

static inline enum event_kind event_kind(uint64_t event) {
    return (enum event_kind)(event >> REF_BITS & 3);
}
