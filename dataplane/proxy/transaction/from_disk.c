#include "dataplane/proxy/transaction/from_disk.h"

/* What has been found may be evicted again before its turn comes. */
#define PROMOTION_TRIES 3

static bool is_worth_asking(const struct arena *arena, const struct key *key,
                            uint64_t namespace_id) {
    if (load_acquire(&arena->disks->loading))
        return true;
    if (likely(disks_serving(arena) == 0))
        return false;
    struct disk_match seen = directories_look(arena, disks_serving(arena), key, namespace_id);
    return seen.count > 0 || seen.unsure;
}

static void set_waiting(struct transaction *transaction, bool is_waiting) {
    transaction->request->evicted &= ~(1U << RESOURCE_disk_reads);
    surcharge_set(transaction->proxy->ledger, &transaction->disk.surcharge,
                  &transaction->request->charge, RESOURCE_disk_reads, is_waiting);
}

static bool await(struct transaction *transaction, struct promotion promotion, enum step *step) {
    struct disk_state *disk = &transaction->disk;
    struct ledger *ledger = transaction->proxy->ledger;
    if (!fairness_admits(ledger, RESOURCE_disk_reads, transaction->request->charge.payer,
                         ledger_supply(ledger, RESOURCE_disk_reads)))
        return DROP(transaction->proxy->stats, disk_reads_refused);
    if (!promotion_post(&transaction->all->promotions, promotion, &disk->wait,
                        &transaction->timed.task))
        return false;
    set_waiting(transaction, true);
    disk->tries++;
    disk->resumes_in = transaction->state;
    *step = go(transaction, TRANSACTION_AWAIT_DISK);
    return true;
}

enum step on_await_disk(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct disk_state *disk = &transaction->disk;
    bool gives_way = is_evicted_from(transaction->request, RESOURCE_disk_reads);
    if (disk->wait.task != NULL && !gives_way &&
        !has_waited(transaction, transaction->request->settings->timeouts.disk))
        return park(transaction, transaction->request->settings->timeouts.disk);
    histogram_add(&proxy->stats->disk_delay, proxy->loop->now - transaction->since);
    proxy->stats->disk_timeouts += disk->wait.task != NULL && !gives_way;
    set_waiting(transaction, false);
    ticket_cancel(&transaction->all->promotions.tickets, &disk->wait);
    if (!disk->wait.found)
        disk->tries = PROMOTION_TRIES;
    return go(transaction, disk->resumes_in);
}

bool promote_object(struct transaction *transaction, enum step *step) {
    uint64_t namespace_id = transaction->request->namespace_id;
    return transaction->disk.tries < PROMOTION_TRIES &&
           is_worth_asking(&transaction->proxy->store->arena, &transaction->request->key,
                           namespace_id) &&
           await(transaction,
                 (struct promotion){.key = transaction->request->key, .namespace_id = namespace_id},
                 step);
}

bool await_whole_body(struct transaction *transaction, const struct object *object,
                      enum step *step) {
    if (transaction->disk.has_followed ||
        !reader_open_first(transaction->proxy->store, &transaction->reader, object))
        return false;
    transaction->disk.has_followed = true;
    *step = go(transaction, TRANSACTION_AWAIT_RESTORED);
    return true;
}

enum step on_await_restored(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    struct text bytes;
    enum read_result result;
    while ((result = reader_peek(proxy->store, &transaction->reader, &bytes)) == READ_BYTES) {
        transaction->reader.offset += bytes.len;
        transaction->since = proxy->loop->now;
    }
    tick_t limit = transaction->request->settings->timeouts.disk;
    return result == READ_WAIT && !has_waited(transaction, limit)
               ? await_body(transaction, transaction->since + limit)
               : go(transaction, TRANSACTION_LOOKUP);
}

static struct promotion promotion_of_slice(const struct object *object, uint64_t number) {
    return (struct promotion){.key = slice_key(object->body_id, number),
                              .partition = object->record.partition,
                              .is_slice = true};
}

bool promote_slice(struct transaction *transaction, enum step *step) {
    const struct arena *arena = &transaction->proxy->store->arena;
    const struct object *object = transaction->reader.object;
    struct disk_state *disk = &transaction->disk;
    uint64_t number = transaction->reader.offset / SLICE_BYTES;
    struct key key = lasting_slice_key(arena, object->body_id, number);
    disk->tries = disk->tried_at == transaction->reader.offset + 1 ? disk->tries : 0;
    disk->tried_at = transaction->reader.offset + 1;
    if (disk->tries == PROMOTION_TRIES || !is_worth_asking(arena, &key, ANY_NAMESPACE) ||
        !await(transaction, promotion_of_slice(object, number), step))
        return false;
    read_ahead_from_disk(transaction);
    return true;
}

/* All streams together keep to a quarter of memory. */
static uint64_t slices_ahead(const struct transaction *transaction) {
    const struct settings *settings = transaction->request->settings;
    uint64_t streams = (uint64_t)max_of(transaction->all->promotions.streams, 1) *
                       transaction->proxy->store->arena.worker_count;
    return min_of(min_of(settings->cache.read_ahead, settings->cache.memory / 4 / streams) /
                      SLICE_BYTES,
                  SLICES_AHEAD_MAX);
}

void read_ahead_from_disk(struct transaction *transaction) {
    struct proxy *proxy = transaction->proxy;
    const struct object *object = transaction->reader.object;
    struct disk_state *disk = &transaction->disk;
    uint64_t next = transaction->reader.offset / SLICE_BYTES + 1;
    if (disks_serving(&proxy->store->arena) == 0)
        return;
    uint64_t end = min_of(next + slices_ahead(transaction), slices_for(transaction->parts.stop_at));
    if (disk->asked_to < next || disk->asked_to > next + SLICES_AHEAD_MAX)
        disk->asked_to = next;
    for (; disk->asked_to < end; disk->asked_to++) {
        if (sparse_slice(proxy->store, object, disk->asked_to) != NULL ||
            !slice_is_on_disk(&proxy->store->arena, object->body_id, disk->asked_to))
            continue;
        promotion_post(&transaction->all->promotions, promotion_of_slice(object, disk->asked_to),
                       NULL, NULL);
        transaction->all->promotions.streams += !disk->is_streaming;
        disk->is_streaming = true;
    }
}

void leave_disks(struct transaction *transaction) {
    set_waiting(transaction, false);
    ticket_cancel(&transaction->all->promotions.tickets, &transaction->disk.wait);
    transaction->all->promotions.streams -= transaction->disk.is_streaming;
}
