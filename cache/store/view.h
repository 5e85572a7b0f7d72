/* One thread's access to the store, and the rules that keep bytes valid without locks.
 *
 * A record found in the index is valid until the thread's next view_quiesce(). To keep bytes for
 * longer, pin their page. Pins are counted per lane, so a hit writes no line that another worker
 * writes. The control plane reuses a page only when no indexed record uses it, every worker has
 * quiesced since, and no lane pins it.
 *
 * Thread: every call on a view, and on its pins, is made by the thread that owns the lane. */
#pragma once

#include "cache/store/index.h"

struct view {
    struct arena arena;
    struct lane *lane;
    uint32_t open_page, open_used; /* where the next record goes */
    uint32_t seen_read; /* how far the control plane was through our reports, when last we looked */
    uint32_t lane_number;
};

void view_init(struct view *view, const struct arena *arena, uint32_t lane_number);

/* Gives up the open page, for a thread that is leaving. */
void view_close(struct view *view);

/* An id that no other body in this arena has had. */
uint64_t view_name_body(struct view *view);

/* Of a record that is filling. */
bool is_filled_by_control_plane(const struct arena *arena, const struct record *record);

/* Declares that the thread has let go of every record that it has not pinned. */
static inline void view_quiesce(struct view *view) {
    uint64_t epoch = load_acquire(&view->arena.board->epoch);
    if (epoch != view->lane->seen_epoch)
        store_release(&view->lane->seen_epoch, epoch);
}

typedef uint32_t pin_t;

static inline void pin_take(pin_t *pin) {
    store_relaxed(pin, *pin + 1);
}

static inline void pin_drop(pin_t *pin) {
    store_release(pin, *pin - 1);
}

static inline pin_t *view_pin_for(const struct view *view, const void *inside) {
    return &view->lane->pins[page_of(&view->arena, inside)];
}

/* Each covers the record's own page and all that it has taken so far. */
void view_pin_record(struct view *view, const struct record *record);
void view_unpin_record(struct view *view, const struct record *record);

/* While a body is held in any lane, the control plane leaves its slices in the index. */
static inline struct hold *lane_hold_for(struct lane *lane, uint64_t body_id) {
    return &lane->holds[fold_product(body_id, 0x9e3779b97f4a7c15) % LANE_HOLDS];
}

/* Over all lanes. Bodies that share a counter make it too high, never too low. */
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

void view_report(struct view *view, enum event_kind kind, const struct record *record);

/* An event is a ref, a kind, and the low bits of the record's `entry`. Those nearly always spare
 * the control plane a cache miss on a record that it need not touch. */
#define EVENT_ENTRY_SHIFT (REF_BITS + 2)

static inline enum event_kind event_kind(uint64_t event) {
    return (enum event_kind)(event >> REF_BITS & 3);
}
