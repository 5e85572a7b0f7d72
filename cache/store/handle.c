#include "cache/store/handle.h"

/* A body's id is the incarnation, the thread area and a serial number, so none is ever used twice.
 */
#define ID_SERIAL_BITS 37
#define ID_THREAD_BITS 7
_Static_assert(WORKERS_MAX < 1 << ID_THREAD_BITS, "a body's id must hold any thread's number");

void store_attach(struct store_handle *store, const struct arena *arena, uint32_t thread_number) {
    *store = (struct store_handle){
        .arena = *arena,
        .area = arena_thread_area(arena, thread_number),
        .seen_read = load_acquire(&arena_thread_area(arena, thread_number)->reported.consumed),
        .open_page = NO_PAGE,
        .open_used = PAGE_BYTES,
        .thread_number = thread_number,
    };
}

uint64_t store_name_body(struct store_handle *store) {
    uint64_t incarnation = load_acquire(&store->arena.header->incarnation);
    uint64_t serial = ++store->area->bodies_named % (UINT64_C(1) << ID_SERIAL_BITS);
    return ((incarnation << ID_THREAD_BITS | store->thread_number) << ID_SERIAL_BITS | serial) &
           ~LASTING_ID;
}

bool is_filled_by_control_plane(const struct arena *arena, const struct record *record) {
    const struct object *object = as_object(record);
    if (record->kind == RECORD_OBJECT &&
        (record->partition == NEVER_EVICTED || is_being_restored(object)))
        return true;
    uint64_t body_id = record->kind == RECORD_OBJECT ? object->body_id : slice_body_id(record);
    return !(body_id & LASTING_ID) &&
           (body_id >> ID_SERIAL_BITS & ((1 << ID_THREAD_BITS) - 1)) == arena->worker_count;
}

void store_detach(struct store_handle *store) {
    if (store->open_page != NO_PAGE)
        pin_drop(&store->area->pins[store->open_page]);
    store->open_page = NO_PAGE;
    store->open_used = PAGE_BYTES;
}

static inline void each_pin(struct store_handle *store, const struct record *record,
                            void (*act)(pin_t *)) {
    const uint32_t *pages = record_pages(record);
    for (uint32_t i = 0; i < record_page_count(record); i++)
        if (pages[i] != NO_PAGE)
            act(&store->area->pins[pages[i]]);
    act(store_pin_for(store, record));
}

void store_pin_record(struct store_handle *store, const struct record *record) {
    each_pin(store, record, pin_take);
}

void store_unpin_record(struct store_handle *store, const struct record *record) {
    each_pin(store, record, pin_drop);
}

struct hold arena_holds_on(const struct arena *arena, uint64_t body_id) {
    struct hold total = {0};
    for (uint32_t i = 0; i < arena_thread_count(arena); i++) {
        const struct hold *hold = hold_for(arena_thread_area(arena, i), body_id);
        total.fillers += load_acquire(&hold->fillers);
        total.readers += load_acquire(&hold->readers);
        total.sparse_readers += load_acquire(&hold->sparse_readers);
        total.slice_readers += load_acquire(&hold->slice_readers);
    }
    return total;
}

void store_report(struct store_handle *store, enum event_kind kind, const struct record *record) {
    struct thread_area *area = store->area;
    /* Uses are only advice, so they leave room for the events that keep the books. */
    uint32_t limit = kind == EVENT_USED ? THREAD_EVENTS / 4 * 3 : THREAD_EVENTS;
    if (unlikely(area->reported.produced - store->seen_read >= limit))
        store->seen_read = load_acquire(&area->reported.consumed);
    if (unlikely(area->reported.produced - store->seen_read >= limit)) {
        area->stats.store_events_dropped++;
        if (kind != EVENT_USED)
            store_release(&store->arena.shared->rescan_wanted, true);
        return;
    }
    *RING_AT(area->events, area->reported.produced) =
        (uint64_t)load_relaxed(&record->entry) << EVENT_ENTRY_SHIFT | (uint64_t)kind << REF_BITS |
        record_ref(&store->arena, record);
    ring_produce(&area->reported);
}
