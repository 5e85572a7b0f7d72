#include "cache/store/space.h"

/* A shorter tail stays with its record, so that a small hit reads one run of memory. */
#define SPLIT_MIN (2 * KIB)

/* The page comes pinned: once it leaves the ring, only that shows that it is in use. */
static uint32_t take_page(struct store_handle *store) {
    struct thread_area *area = store->area;
    const uint32_t *slot = RING_OLDEST(&area->lent, area->pages);
    if (slot == NULL)
        return NO_PAGE;
    uint32_t page = *slot;
    pin_take(&area->pins[page]);
    ring_consume(&area->lent, 1);
    return page;
}

static void open_page(struct store_handle *store, uint32_t page, size_t used) {
    store_detach(store);
    store->open_page = page;
    store->open_used = (uint32_t)round_up(used, RECORD_ALIGNMENT);
}

static bool make_room(struct store_handle *store, size_t header_size, uint32_t tail) {
    size_t together = tail < SPLIT_MIN ? min_of(header_size + tail, PAGE_BYTES) : header_size;
    if (together <= PAGE_BYTES - store->open_used)
        return true;
    uint32_t page = take_page(store);
    if (page != NO_PAGE)
        open_page(store, page, 0);
    return page != NO_PAGE;
}

struct record *record_create(struct store_handle *store, enum record_kind kind,
                             const struct key *key, size_t header_size, uint32_t length) {
    ASSERT(header_size <= PAGE_BYTES);
    uint32_t tail = length % PAGE_BYTES, spill_page = NO_PAGE;
    if (!make_room(store, header_size, tail))
        return NULL;
    uint32_t inline_len = (uint32_t)min_of(tail, PAGE_BYTES - store->open_used - header_size);
    if (inline_len < tail && (spill_page = take_page(store)) == NO_PAGE)
        return NULL;

    struct record *record =
        (struct record *)(page_start(&store->arena, store->open_page) + store->open_used);
    *record = (struct record){
        .key = *key,
        .incarnation = load_relaxed(&store->arena.header->incarnation),
        .length = length,
        .inline_at = (uint32_t)header_size,
        .inline_len = inline_len,
        .kind = kind,
        .state = RECORD_FILLING,
    };
    uint32_t *pages = record_pages(record);
    for (uint32_t i = 0; i < record_page_count(record); i++)
        pages[i] = i == length / PAGE_BYTES ? spill_page : NO_PAGE;
    store_pin_record(store, record);

    store->open_used += record_size(record);
    if (spill_page != NO_PAGE)
        open_page(store, spill_page, tail - inline_len);
    prefetch_text(
        (struct text){page_start(&store->arena, store->open_page) + store->open_used,
                      min_of(PAGE_BYTES - store->open_used, SPLIT_MIN)}); /* for the next */
    return record;
}

size_t record_append(struct store_handle *store, struct record *record, struct text bytes) {
    size_t taken = 0;
    while (taken < bytes.len && record->filled < record->length) {
        if (record->filled < record_tail_start(record) && record->filled % PAGE_BYTES == 0) {
            uint32_t page = take_page(store);
            if (page == NO_PAGE)
                break;
            record_pages(record)[record->filled / PAGE_BYTES] = page;
        }
        struct text room = record_piece(&store->arena, record, record->filled);
        size_t len = min_of(room.len, bytes.len - taken);
        prefetch_text(
            text_first(text_after(room, len), len)); /* or the next copy would wait for memory */
        memcpy((char *)room.data, bytes.data + taken, len);
        store_release(&record->filled, record->filled + (uint32_t)len);
        taken += len;
    }
    return taken;
}

/* The report goes first: until the control plane has it, only our pins protect the pages. */
void record_finish(struct store_handle *store, struct record *record, enum record_state outcome) {
    store_release(&record->state, outcome);
    store_report(store, EVENT_FINISHED, record);
    store_unpin_record(store, record);
}

void record_discard(struct store_handle *store, struct record *record) {
    store_report(store, EVENT_DISCARDED, record);
    store_unpin_record(store, record);
}

void record_take_whole_pages(struct store_handle *store, struct record *record) {
    for (; record->filled < record_tail_start(record); record->filled += PAGE_BYTES) {
        uint32_t page = take_page(store);
        ASSERT(page != NO_PAGE);
        record_pages(record)[record->filled / PAGE_BYTES] = page;
    }
}

void record_copy_body(struct store_handle *store, struct record *copy,
                      const struct record *original) {
    for (; copy->filled < record_tail_start(copy); copy->filled += PAGE_BYTES) {
        uint32_t i = copy->filled / PAGE_BYTES, page = record_pages(original)[i];
        pin_take(&store->area->pins[page]);
        record_pages(copy)[i] = page;
    }
    while (copy->filled < copy->length)
        record_append(store, copy, record_piece(&store->arena, original, copy->filled));
}

struct record *record_move(struct store_handle *store, const struct record *record) {
    struct record *copy =
        record_create(store, record->kind, &record->key, record->inline_at, record->filled);
    if (copy == NULL)
        return NULL;
    if (record->kind == RECORD_OBJECT) {
        uint32_t spill_page = as_object(copy)->spill_page;
        memcpy(copy + 1, record + 1, record->inline_at - sizeof *record);
        as_object(copy)->spill_page = spill_page;
    }
    record_copy_body(store, copy, record);
    copy->state = record->state;
    copy->entry = record->entry;
    copy->is_replica = record->is_replica;
    copy->reached = record->reached;
    copy->fetch_time = record->fetch_time;
    copy->partition = record->partition;
    if (index_replace(&store->arena, record, copy))
        return copy;
    store_unpin_record(store, copy);
    return NULL;
}
