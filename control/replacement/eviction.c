#include "control/replacement/eviction.h"

#include "cache/store/reader.h"

#define LOOKS_AT_ONCE 256
#define IDLE_AFTER_MS 200
/* For those who have waited for a replica to come and read it. */
#define REPLICA_GRACE_MS 50
#define SLICES_LOOKED_FOR 1024

/* Whether a reader is in it, or is coming to a slice that was fetched ahead for it. */
static bool sparse_slice_is_wanted(const struct arena *arena, const struct record *slice,
                                   uint64_t slices_ahead) {
    uint64_t body_id = slice_body_id(slice), number = slice_number(slice);
    if (arena_holds_on(arena, body_id).sparse_readers == 0)
        return false;
    uint64_t ahead = load_relaxed(&slice->reached) ? 0 : min_of(slices_ahead, number);
    for (uint64_t back = 0; back <= ahead; back++)
        if (arena_holds_on(arena, slice_hold_id(body_id, number - back)).slice_readers > 0)
            return true;
    return false;
}

static bool is_in_use(const struct arena *arena, const struct record *record,
                      uint64_t slices_ahead) {
    if (record->kind == RECORD_SLICE)
        return body_is_held(arena, slice_body_id(record)) ||
               sparse_slice_is_wanted(arena, record, slices_ahead);
    /* A body inside its object is sent from pinned pages, and needs no place in the index. */
    if (as_object(record)->body_id == 0)
        return false;
    struct hold holds = arena_holds_on(arena, as_object(record)->body_id);
    return holds.readers + holds.fillers + holds.sparse_readers > 0;
}

/* A sparse object's head is small, and would take all of its slices with it. So it goes last. Of a
 * huge one's slices, only some are looked for. */
static bool has_ranked_slices(const struct arena *arena, const struct record *record) {
    const struct object *object = as_object(record);
    uint64_t count =
        record->kind == RECORD_OBJECT && object->sparse ? slices_for(object->available) : 0;
    for (uint64_t number = 0; number < count; number += count / SLICES_LOOKED_FOR + 1)
        if (index_find_slice(arena, object->body_id, number) != NULL)
            return true;
    return false;
}

/* The other half of the handshake in reader.c. */
static bool doom_unless_held(const struct arena *arena, struct record *slice) {
    store_release(&slice->doomed, true);
    full_fence();
    if (!body_is_held(arena, slice_body_id(slice)))
        return true;
    store_release(&slice->doomed, false);
    return false;
}

static bool try_evict(struct inventory *inventory, struct entry *entry, uint64_t slices_ahead) {
    const struct arena *arena = &inventory->arena;
    struct record *record = entry->record;
    if (inventory_is_needed(inventory, entry) || is_in_use(arena, record, slices_ahead) ||
        has_ranked_slices(arena, record) ||
        (record->kind == RECORD_SLICE && !doom_unless_held(arena, record)))
        return false;
    inventory_forget(inventory, entry, index_remove(arena, record));
    return true;
}

bool evict_victim(struct inventory *inventory, struct partition *partition, uint64_t slices_ahead) {
    struct item *victim = ranking_victim(&partition->ranking);
    if (victim == NULL)
        return false;
    if (try_evict(inventory, CONTAINER_OF(victim, struct entry, item), slices_ahead)) {
        partition->evictions++;
        return true;
    }
    ranking_set_aside(&partition->ranking, victim);
    list_append(&inventory->set_aside, &victim->link);
    return false;
}

/* Takes some from the front of a list, so that each is looked at once whatever becomes of it. */
static void take_some(struct list *taken, struct list *from) {
    list_init(taken);
    for (unsigned count = 0; count < LOOKS_AT_ONCE && !list_empty(from); count++)
        list_move_to_end(taken, from->ends.next);
}

static bool can_be_spared(struct inventory *inventory, const struct entry *entry) {
    if (entry->record->kind != RECORD_SLICE ||
        inventory->now / MILLISECOND - entry->item.used_at < IDLE_AFTER_MS)
        return false;
    LIST_EACH(watcher, &inventory->watchers, struct watcher, link)
        if (watcher->has_copy != NULL && watcher->has_copy(watcher, entry))
            return !inventory_is_needed(inventory, entry);
    return false;
}

unsigned evict_idle_slices(struct inventory *inventory) {
    struct list some;
    unsigned evicted = 0;
    take_some(&some, &inventory->set_aside);
    LIST_EACH(entry, &some, struct entry, item.link)
        if (pages_short(&inventory->pages) && can_be_spared(inventory, entry)) {
            inventory_forget(inventory, entry, index_remove(&inventory->arena, entry->record));
            evicted++;
        }
    list_splice(&inventory->set_aside, &some);
    return evicted;
}

unsigned evict_orphans(struct inventory *inventory) {
    struct list some;
    unsigned evicted = 0;
    take_some(&some, &inventory->orphans);
    LIST_EACH(entry, &some, struct entry, item.link)
        evicted += try_evict(inventory, entry, 0);
    list_splice(&inventory->orphans, &some);
    return evicted;
}

unsigned drop_cold_replicas(struct inventory *inventory, uint64_t slices_ahead, unsigned most) {
    uint64_t now = inventory->now / MILLISECOND;
    uint64_t grace = pages_short(&inventory->pages) ? 1 : REPLICA_GRACE_MS;
    unsigned dropped = 0;
    for (struct entry *entry; most > 0; most--) {
        entry = LIST_HEAD_ITEM(&inventory->cold_replicas, struct entry, item.link);
        if (entry == NULL || now - entry->item.used_at < grace)
            break;
        entry->item.used_at = now;
        list_move_to_end(&inventory->cold_replicas, &entry->item.link);
        dropped += try_evict(inventory, entry, slices_ahead);
    }
    return dropped;
}

void review_waiting(struct inventory *inventory, uint64_t slices_ahead) {
    struct list some;
    take_some(&some, &inventory->set_aside);
    LIST_EACH(entry, &some, struct entry, item.link) {
        if (inventory_is_needed(inventory, entry) ||
            is_in_use(&inventory->arena, entry->record, slices_ahead))
            continue;
        list_remove(&entry->item.link);
        ranking_put_back(&partition_of(inventory, entry)->ranking, &entry->item, inventory->now);
    }
    list_splice(&inventory->set_aside, &some);

    /* A fill reports its end before it lets go, so an object would have claimed these by now. */
    list_splice(&inventory->orphans, &inventory->suspects);
    take_some(&some, &inventory->loose);
    LIST_EACH(entry, &some, struct entry, item.link)
        if (arena_holds_on(&inventory->arena, slice_body_id(entry->record)).fillers == 0)
            list_move_to_end(&inventory->suspects, &entry->item.link);
    list_splice(&inventory->loose, &some);
}
