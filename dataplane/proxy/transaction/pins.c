#include "dataplane/proxy/transaction/pins.h"

#include "dataplane/proxy/common/pinning.h"

#define REVIEW_EVERY (10 * MILLISECOND)
#define RECOUNTS_AT_ONCE 128

static uint64_t part_of_whole_body(const struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    uint64_t bytes = max_of(load_acquire(&object->available),
                            is_filling_for_it(transaction) ? fetch_length(transaction->fetch) : 0);
    return bytes /
           max_of(arena_holds_on(&transaction->proxy->store->arena, object->body_id).readers, 1);
}

/* The slice that it is in, and those that have been fetched or read ahead for it. */
static uint64_t part_of_sparse_body(const struct transaction *transaction) {
    const struct reader *reader = &transaction->reader;
    if (reader->staying == 0)
        return 0;
    uint64_t hold_id = slice_hold_id(reader->object->body_id, reader->staying - 1);
    uint64_t ahead_to = max_of(transaction->fetch != NULL ? fetch_position(transaction->fetch) : 0,
                               transaction->disk.asked_to * SLICE_BYTES);
    return (SLICE_BYTES + min_of(excess(ahead_to, reader->staying * SLICE_BYTES),
                                 transaction->request->settings->cache.read_ahead)) /
           max_of(arena_holds_on(&transaction->proxy->store->arena, hold_id).slice_readers, 1);
}

static void recount(struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    bool is_sliced = object != NULL && object->body_id != 0;
    transaction->request->can_unpin = is_sliced && object->sparse;
    request_set_pinned(transaction->request, !is_sliced       ? 0
                                             : object->sparse ? part_of_sparse_body(transaction)
                                                              : part_of_whole_body(transaction));
    list_move_to_end(&transaction->all->pinning, &transaction->in_pinning);
}

void pins_follow(struct transaction *transaction) {
    if (transaction->reader.object != NULL && transaction->reader.object->body_id != 0)
        recount(transaction);
}

void pins_forget(struct transaction *transaction) {
    list_remove(&transaction->in_pinning);
    request_set_pinned(transaction->request, 0);
}

/* One that others are reading costs no more for another reader. */
bool may_hold_body(const struct transaction *transaction) {
    const struct object *object = transaction->reader.object;
    const struct request *request = transaction->request;
    return object->body_id == 0 || object->sparse || request->http.method != METHOD_GET ||
           is_only_if_cached(request) ||
           arena_holds_on(&request->proxy->store->arena, object->body_id).readers > 1 ||
           may_pin_for_hit(request, load_acquire(&object->available));
}

bool pins_let_go(struct transaction *transaction) {
    if (!transaction->request->can_unpin)
        return false;
    if (transaction->reader.object != NULL)
        reader_leave_slice(transaction->proxy->store, &transaction->reader);
    request_set_pinned(transaction->request, 0);
    transaction->has_unpinned = true;
    return true;
}

void pins_review(struct transactions *all) {
    struct proxy *proxy = all->proxy;
    if (likely(proxy->loop->now < all->pins_due))
        return;
    all->pins_due = proxy->loop->now + REVIEW_EVERY;
    const struct link *last = all->pinning.ends.prev, *link = NULL;
    for (unsigned i = 0; i < RECOUNTS_AT_ONCE && link != last && !list_empty(&all->pinning); i++) {
        link = all->pinning.ends.next;
        recount(CONTAINER_OF(link, struct transaction, in_pinning));
    }
    pins_win_back(proxy);
}
