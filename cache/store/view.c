#include "cache/store/view.h"

/* A body's id is the incarnation, the lane and a serial number, so none is ever used twice. */
#define ID_SERIAL_BITS 37
#define ID_LANE_BITS 7
_Static_assert(WORKERS_MAX < 1 << ID_LANE_BITS, "a body's id must hold any lane's number");

void view_init(struct view *view, const struct arena *arena, uint32_t lane_number) {
    *view = (struct view){
        .arena = *arena,
        .lane = arena_lane(arena, lane_number),
        .seen_read = load_acquire(&arena_lane(arena, lane_number)->reported.consumed),
        .open_page = NO_PAGE,
        .open_used = PAGE_BYTES,
        .lane_number = lane_number,
    };
}

uint64_t view_name_body(struct view *view) {
    uint64_t incarnation = load_acquire(&view->arena.header->incarnation);
    uint64_t serial = ++view->lane->bodies_named % (UINT64_C(1) << ID_SERIAL_BITS);
    return ((incarnation << ID_LANE_BITS | view->lane_number) << ID_SERIAL_BITS | serial) &
           ~LASTING_ID;
}

bool is_filled_by_control_plane(const struct arena *arena, const struct record *record) {
    const struct object *object = as_object(record);
    if (record->kind == RECORD_OBJECT &&
        (record->partition == NEVER_EVICTED || is_being_restored(object)))
        return true;
    uint64_t body_id = record->kind == RECORD_OBJECT ? object->body_id : slice_body_id(record);
    return !(body_id & LASTING_ID) &&
           (body_id >> ID_SERIAL_BITS & ((1 << ID_LANE_BITS) - 1)) == arena->worker_count;
}

void view_close(struct view *view) {
    if (view->open_page != NO_PAGE)
        pin_drop(&view->lane->pins[view->open_page]);
    view->open_page = NO_PAGE;
    view->open_used = PAGE_BYTES;
}

static inline void each_pin(struct view *view, const struct record *record, void (*act)(pin_t *)) {
    const uint32_t *pages = record_pages(record);
    for (uint32_t i = 0; i < record_page_count(record); i++)
        if (pages[i] != NO_PAGE)
            act(&view->lane->pins[pages[i]]);
    act(view_pin_for(view, record));
}

void view_pin_record(struct view *view, const struct record *record) {
    each_pin(view, record, pin_take);
}

void view_unpin_record(struct view *view, const struct record *record) {
    each_pin(view, record, pin_drop);
}

struct hold arena_holds_on(const struct arena *arena, uint64_t body_id) {
    struct hold total = {0};
    for (uint32_t i = 0; i < arena_lane_count(arena); i++) {
        const struct hold *hold = lane_hold_for(arena_lane(arena, i), body_id);
        total.fillers += load_acquire(&hold->fillers);
        total.readers += load_acquire(&hold->readers);
        total.visitors += load_acquire(&hold->visitors);
        total.stayers += load_acquire(&hold->stayers);
    }
    return total;
}

void view_report(struct view *view, enum event_kind kind, const struct record *record) {
    struct lane *lane = view->lane;
    /* Uses are only advice, so they leave room for the events that keep the books. */
    uint32_t limit = kind == EVENT_USED ? LANE_EVENTS / 4 * 3 : LANE_EVENTS;
    if (unlikely(lane->reported.produced - view->seen_read >= limit))
        view->seen_read = load_acquire(&lane->reported.consumed);
    if (unlikely(lane->reported.produced - view->seen_read >= limit)) {
        lane->stats.store_events_dropped++;
        if (kind != EVENT_USED)
            store_release(&view->arena.board->survey_wanted, true);
        return;
    }
    *RING_AT(lane->events, lane->reported.produced) =
        (uint64_t)load_relaxed(&record->entry) << EVENT_ENTRY_SHIFT | (uint64_t)kind << REF_BITS |
        record_ref(&view->arena, record);
    ring_produce(&lane->reported);
}
